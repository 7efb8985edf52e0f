"""The Allan deviation of what two simultaneous records share."""

from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.stability.bounds import chi_squared_bounds
from calibration.stability.deviation import Deviation, deviation

_MOST_POINTS = 1 << 19
_DETECTED_SIGMAS = 2.0


class PairedPoints:
    """Two records that grow together. Past `most_points`, neighbours are averaged in pairs."""

    def __init__(self, period_s: float, most_points: int = _MOST_POINTS) -> None:
        self._period_s, self._most_points = period_s, most_points
        # The third row numbers the segment.
        self._parts = [np.empty((3, 0))]
        self._unmerged = np.empty((3, 0))
        self._count = self._segment = 0
        self._merged = 1

    @property
    def period_s(self) -> float:
        return self._period_s * self._merged

    def add(self, points: Floats, broken: bool = False) -> None:
        """`points` has two rows; NaN is missing. With `broken`, they start a new segment."""
        self._segment += broken
        numbered = np.vstack([points, np.full(points.shape[1], self._segment)])
        merged, self._unmerged = _means(np.hstack([self._unmerged, numbered]), self._merged)
        self._parts.append(merged)
        self._count += merged.shape[1]
        while self._count > self._most_points:
            halved, odd = _means(np.hstack(self._parts), 2)
            self._unmerged = np.hstack([odd.repeat(self._merged, axis=1), self._unmerged])
            self._parts, self._count, self._merged = [halved], halved.shape[1], 2 * self._merged

    def cross_deviation(self, seconds_per_unit: float) -> Deviation:
        first, second, segment = np.hstack(self._parts)
        breaks = 1 + np.flatnonzero(np.diff(segment))
        scale = seconds_per_unit
        return cross_deviation(first * scale, second * scale, self.period_s, breaks.tolist())


def _means(rows: Floats, width: int) -> tuple[Floats, Floats]:
    """The means of whole groups of columns, and the columns left over."""
    whole = rows.shape[1] - rows.shape[1] % width
    return rows[:, :whole].reshape(len(rows), -1, width).mean(axis=2), rows[:, whole:]


def cross_deviation(
    first_s: Floats, second_s: Floats, period_s: float, breaks: list[int] | None = None
) -> Deviation:
    """The root of the overlapping Allan covariance of two records of time error, at the octaves.

    Within two standard errors of zero, or below it, `low` is 0 and `high` is an upper bound.
    """
    mean, half_difference = (
        deviation((first_s + sign * second_s) / 2, period_s, breaks=np.array(breaks or [], int))
        for sign in (1, -1)
    )
    covariance = mean.value**2 - half_difference.value**2
    # The two are independent for like channels, and each has a kind of noise of its own.
    own_scatter = 2 * half_difference.value**4 / np.fmax(half_difference.freedom, 1)
    scatter = np.sqrt(2 * mean.value**4 / mean.freedom + own_scatter)
    detected = covariance > _DETECTED_SIGMAS * np.sqrt(2 * own_scatter)
    value = np.sqrt(covariance.clip(0))
    freedom = (2 * covariance**2 / scatter.clip(1e-300) ** 2).clip(1)
    low, high = chi_squared_bounds(value, freedom)
    bound = np.sqrt(value**2 + _DETECTED_SIGMAS * scatter)
    low, high = np.where(detected, low, 0), np.where(detected, high, bound)
    return replace(mean, value=value, low=low, high=high, freedom=freedom)
