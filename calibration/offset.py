"""The mean frequency offset of a phase record."""

from collections.abc import Iterator

import numpy as np

from calibration.arrays import Floats
from calibration.pieces import pieces, without_missing_ends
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
        phase = phase[without_missing_ends(phase)]
        if len(phase) > 1:
            rise += phase[-1] - phase[0]
            length += len(phase) - 1
            sums = _line_sums(phase)
            covariance, spread, scatter = covariance + sums[0], spread + sums[1], scatter + sums[2]
            white, points = white + sums[3], points + sums[4]
    if not length:
        return 0.0
    straight = scatter < (
        _WHITE_EXCESS * white if record.unit == "s" else points * _STRAIGHT_RAD**2
    )
    return float(covariance / spread if straight else rise / length) / record.period_s


def _line_sums(phase: Floats) -> tuple[float, float, float, float, float]:
    """Those of a fitted line, the scatter about it, the white part of that, and the points."""
    moments = np.zeros(5)
    for at, values in _known(phase):
        moments += np.array([len(at), at.sum(), values.sum(), at @ values, at @ at])
    points, middle, mean = moments[0], moments[1] / moments[0], moments[2] / moments[0]
    covariance, spread = moments[3] - points * middle * mean, moments[4] - points * middle**2
    scatter = white = 0.0
    for at, values in _known(phase):
        left = values - mean - covariance / spread * (at - middle)
        steps = np.diff(left)
        scatter, white = scatter + left @ left, white + steps @ steps / 2
    return covariance, spread, scatter, white, points


def _known(phase: Floats) -> Iterator[tuple[Floats, Floats]]:
    """In pieces: places from the middle, and the rise there from the first point."""
    for part in pieces(len(phase)):
        at, rise = np.arange(part.start, part.stop) - len(phase) / 2, phase[part] - phase[0]
        known = ~np.isnan(phase[part])
        yield (at, rise) if known.all() else (at[known], rise[known])
