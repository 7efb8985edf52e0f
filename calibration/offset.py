"""The mean frequency offset of a phase record."""

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord

_STRAIGHT_RAD = 1.0
_WHITE_EXCESS = 1.5


def mean_slope(record: PhaseRecord) -> float:
    """The phase's mean rise for each second, in the record's unit. Breaks do not count.

    A mean frequency is the rise from end to end. Where phase stays close to a straight line,
    that line's slope is the same thing with less measurement noise. Close is within a radian, or
    for time error within its own white noise. Summed frequency readings give their mean.
    """
    if record.summed:
        steps = np.diff(record.phase)
        steps[record.breaks - 1] = np.nan
        steps = steps[~np.isnan(steps)]
        return float(steps.mean()) / record.period_s if len(steps) else 0.0
    rise = length = covariance = spread = scatter = white = points = 0.0
    for segment in record.segments():
        phase = record.phase[segment]
        at = np.flatnonzero(~np.isnan(phase))
        if len(at) > 1:
            rise += phase[at[-1]] - phase[at[0]]
            length += at[-1] - at[0]
            sums = _line_sums(at - at.mean(), phase[at])
            covariance, spread, scatter = covariance + sums[0], spread + sums[1], scatter + sums[2]
            white += sums[3]
            points += len(at)
    if not length:
        return 0.0
    straight = scatter < (
        _WHITE_EXCESS * white if record.unit == "s" else points * _STRAIGHT_RAD**2
    )
    return float(covariance / spread if straight else rise / length) / record.period_s


def _line_sums(from_middle: Floats, phase: Floats) -> tuple[float, float, float, float]:
    """Those of a fitted line, the scatter about it, and the part of that which is white."""
    phase = phase - phase.mean()
    covariance, spread = float(from_middle @ phase), float(from_middle @ from_middle)
    phase -= covariance / spread * from_middle
    steps = np.diff(phase)
    return covariance, spread, float(phase @ phase), float(steps @ steps) / 2
