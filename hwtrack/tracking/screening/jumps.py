"""Measuring a jump of phase or frequency, by straight lines fitted on its two sides.

How long the lines should be depends on the noise. So the same measurement is made at many
ordinary places, which gives the best length, and the scatter against which a jump is judged.
"""

import functools
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats, Indices
from hwtrack.tracking.screening.scale import robust_sigma

JUMP_SIGMAS = 6.0
_ORDINARY_PLACES = 192
_LONGEST_LINE = 1 << 13


@dataclass(frozen=True)
class Jump:
    """A change across some points, with its scatter elsewhere. Slopes are per point."""

    size: float
    sigma: float

    @property
    def is_clear(self) -> bool:
        return abs(self.size) > JUMP_SIGMAS * self.sigma


class JumpMeter:
    """Measures in `phase`, which has no NaN. No scatter is taken to be below `resolution`."""

    def __init__(self, phase: Floats, resolution: float, longest_line: int) -> None:
        self._phase, self._resolution = phase, resolution
        longest = min(longest_line, _LONGEST_LINE, max(2, len(phase) // 24))
        self._lengths = [2 << k for k in range(longest.bit_length() - 1)]
        self._ordinary: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    def measure(self, start: int, stop: int, room: int) -> tuple[Jump, Jump]:
        """The jumps of phase and slope across `start` to `stop`, with `room` points each side.

        The phase's is taken at the middle.
        """
        jumps = []
        for which in (0, 1):
            length = self.best_length(stop - start, room, which)
            usual, sigma = self._elsewhere(stop - start, length)
            size = self._jumps(np.array([start]), stop - start, length)[which, 0] - usual[which]
            jumps.append(Jump(float(size), float(sigma[which])))
        return jumps[0], jumps[1]

    def lasts(self, start: int, stop: int, room: int, slope: float) -> bool:
        """Whether a change of slope is the same for much longer lines, unlike wander."""
        longest = min(room, 16 * self.best_length(stop - start, room, 1))
        length = max(length for length in self._lengths if length <= longest)
        usual = self._elsewhere(stop - start, length)[0][1]
        return bool(
            0.6 < (self._jumps(np.array([start]), stop - start, length)[1, 0] - usual) / slope < 1.6
        )

    def best_length(self, width: int, room: int, which: int = 0) -> int:
        fitting = [length for length in self._lengths if length <= room]
        return min(fitting, key=lambda length: self._elsewhere(width, length)[1][which])

    def line(self, first: int, length: int, places: Indices) -> Floats:
        """The line through `length` points from `first`, at `places`."""
        points = self._phase[first : first + length]
        level, slope = _line_weights(length) @ (points - points[0])
        return points[0] + level + slope * (places - first - (length - 1) / 2)

    def _jumps(self, starts: Indices, width: int, length: int) -> Floats:
        offsets, origin = starts[:, None] + np.arange(length), self._phase[starts - 1, None]
        before = _line_weights(length) @ (self._phase[offsets - length] - origin).T
        after = _line_weights(length) @ (self._phase[offsets + width] - origin).T
        expected = (before[1] + after[1]) / 2 * (length + width)
        return np.array([after[0] - before[0] - expected, after[1] - before[1]])

    def _elsewhere(self, width: int, length: int) -> tuple[Floats, Floats]:
        """The median and scatter of both jumps at ordinary places; drift makes the median."""
        if (width, length) not in self._ordinary:
            last = max(length, len(self._phase) - width - length)
            places = min(_ORDINARY_PLACES, max(32, 4 * len(self._phase) // length))
            jumps = self._jumps(np.linspace(length, last, places).astype(int), width, length)
            usual = np.median(jumps, axis=1)
            sigma = [robust_sigma(row) for row in jumps - usual[:, None]]
            floor = self._resolution * np.array([1 + width / length, 1 / length])
            self._ordinary[width, length] = usual, np.maximum(sigma, floor)
        return self._ordinary[width, length]


@functools.cache
def _line_weights(length: int) -> Floats:
    """Rows that give the least-squares line's value at its centre, and its slope."""
    places = np.arange(length) - (length - 1) / 2
    return np.array([np.full(length, 1 / length), places / (places @ places)])
