"""A record's frequency in a few hundred blocks, and the modes in which their noise is independent.

The modes make white and random-walk frequency noise diagonal exactly, and the other power laws
nearly. Generalized least squares then costs no more than weighted least squares.
"""

import math
from collections.abc import Callable

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.record import PhaseRecord

FEWEST_BLOCKS = 24
_EVEN_BLOCKS = 256
# The first blocks are shorter, so that a warm-up of minutes shows in a record of days.
_FINEST_SHARE, _GROWTH = 2.0**-16, 1.125
_MOST_SPLITTING_BREAKS = 64
RANDOM_WALK = 3  # its row in `shapes`


class Blocks:
    """Times count from the record's first point. No phase difference spans a break.

    `frequency` is in the record's unit for each second. `shapes` has each mode's variance under
    white phase noise, and under white, flicker and random-walk frequency noise. The slowest
    mode comes last.
    """

    def __init__(self, record: PhaseRecord) -> None:
        first, last, self._block = _pieces(record)
        self._first_s, self._last_s = first * record.period_s, last * record.period_s
        self.duration_s = np.bincount(self._block, self._last_s - self._first_s)
        if len(self.duration_s) < FEWEST_BLOCKS:
            raise ValueError(
                f"The record is too short, or too broken, for a trend: it needs {FEWEST_BLOCKS} "
                f"readings of frequency, and has {len(self.duration_s)}."
            )
        self.span_s = float(self._last_s[-1])
        self.frequency = self._means(record.phase[last] - record.phase[first])
        if not np.ptp(self.frequency):
            raise ValueError("The record's frequency never changes, so it has no trend.")
        self.time_s = self.mean_of(lambda time_s: time_s**2 / 2)
        opens = np.flatnonzero(np.diff(self._block, prepend=-1))
        self.start_s = self._first_s[opens]
        self.stop_s = self._last_s[np.append(opens[1:], len(first)) - 1]
        self._basis, self.shapes = self._modes()

    def mean_of(self, integral: Callable[[Floats], Floats]) -> Floats:
        """The mean in each block of the function of time that has this integral."""
        both = integral(np.concatenate([self._first_s, self._last_s])).reshape(2, -1)
        return self._means(both[1] - both[0])

    def in_modes(self, values: Floats) -> Floats:
        """A constant is in none of them."""
        return self._basis @ (values - values[-1])

    def _means(self, rises: Floats) -> Floats:
        return np.bincount(self._block, rises) / self.duration_s

    def _modes(self) -> tuple[Floats, Floats]:
        start, stop = self.start_s / self.span_s, self.stop_s / self.span_s
        share, middle = self.duration_s / self.span_s, (start + stop) / 2
        walk = -np.abs(np.subtract.outer(middle, middle)) / 2 - np.diag(stop - start) / 6
        root = np.sqrt(share)
        varying = np.diag(root) - np.outer(root, share) / share.sum()
        strengths, vectors = np.linalg.eigh(varying @ walk @ varying.T)
        basis, strengths = vectors[:, 1:].T @ varying, strengths[1:]
        joined = (start[1:] == stop[:-1]) / (share[1:] * share[:-1])
        white_phase = basis**2 @ (2 * np.bincount(self._block) / share**2)
        white_phase -= 2 * (basis[:, 1:] * basis[:, :-1]) @ joined
        flicker = np.einsum("ij,ij->i", basis @ _flicker_covariance(start, stop), basis)
        shapes = np.array([white_phase, np.ones(len(basis)), flicker, strengths])
        return basis, np.abs(shapes)


def _flicker_covariance(start: Floats, stop: Floats) -> Floats:
    """Of mean frequencies, but for a constant, from the phase's generalized covariance d²·ln d."""

    def of_phase(one: Floats, other: Floats) -> Floats:
        squared = np.subtract.outer(one, other) ** 2
        return squared * np.log(np.where(squared > 0, squared, 1.0))

    across = of_phase(start, stop)
    rises = of_phase(start, start) + of_phase(stop, stop) - across - across.T
    return rises / np.outer(stop - start, stop - start)


def _pieces(record: PhaseRecord) -> tuple[Indices, Indices, Indices]:
    """The first and last point of each unbroken piece, and the number of its block."""
    known, points = np.flatnonzero(~np.isnan(record.phase)), len(record) - 1
    if len(known) < 2:
        return known[:0], known[:0], known[:0]
    early = _FINEST_SHARE * _GROWTH ** np.arange(-math.log(_FINEST_SHARE, _GROWTH))
    early = np.cumsum(early[early < 1 / _EVEN_BLOCKS])
    even = np.linspace(early[-1], 1, round(_EVEN_BLOCKS * (1 - early[-1])) + 1)
    marks = np.rint(np.concatenate([[0], early, even]) * points).astype(np.int64)
    if len(record.breaks) <= _MOST_SPLITTING_BREAKS:
        marks = np.append(marks, record.breaks)
    knots, after = np.unique(np.searchsorted(known, marks)), np.searchsorted(known, record.breaks)
    places = np.concatenate([knots, after, after - 1, [len(known) - 1]])
    cuts = np.unique(places.clip(0, len(known) - 1))
    first, last = known[cuts[:-1]], known[cuts[1:]]
    block = np.searchsorted(knots, cuts[:-1], side="right")
    kept = np.diff(np.searchsorted(record.breaks, known[cuts], side="right")) == 0
    kept &= np.bincount(block, (last - first) * kept)[block] >= _FINEST_SHARE * points / 2
    return first[kept], last[kept], np.unique(block[kept], return_inverse=True)[1]
