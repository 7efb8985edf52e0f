"""The mean frequency offset of a phase record."""

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord

_STRAIGHT_RAD = 1.0


def mean_slope(record: PhaseRecord) -> float:
    """The phase's mean rise for each second, in the record's unit. Breaks do not count.

    A mean frequency is the rise from end to end. Where phase stays within a radian of a straight
    line, that line's slope is the same thing with less measurement noise.
    """
    rise = length = covariance = spread = scatter = points = 0.0
    for segment in record.segments():
        phase = record.phase[segment]
        at = np.flatnonzero(~np.isnan(phase))
        if len(at) > 1:
            rise += phase[at[-1]] - phase[at[0]]
            length += at[-1] - at[0]
            sums = _line_sums(at - at.mean(), phase[at])
            covariance, spread, scatter = covariance + sums[0], spread + sums[1], scatter + sums[2]
            points += len(at)
    if not length:
        return 0.0
    to_rad = record.radians_per_second if record.unit == "s" and record.carrier_hz else 1.0
    straight = scatter / points * to_rad**2 < _STRAIGHT_RAD**2
    return float(covariance / spread if straight else rise / length) / record.period_s


def _line_sums(from_middle: Floats, phase: Floats) -> tuple[float, float, float]:
    phase = phase - phase.mean()
    covariance, spread = float(from_middle @ phase), float(from_middle @ from_middle)
    phase -= covariance / spread * from_middle
    return covariance, spread, float(phase @ phase)
