"""Finding outliers and steps at one time scale.

Every kind of glitch shows in second differences: of points, or for a small step, of block means.
Lines fitted before and after it then tell which points are stray and what has jumped.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Flags, Floats, Indices
from calibration.pieces import bridge, pieces, runs
from hwtrack.tracking.screening.jumps import Jump, JumpMeter
from hwtrack.tracking.screening.scale import QUANTILE, QUANTILE_SIGMAS, robust_sigma

GLITCH_SIGMAS = 7.0
_STRAY_SIGMAS = 3.0  # of a second difference, which is 2.4 times as large as white noise
_MOOD_BLOCKS = 64
_WORST_MOOD = 8.0  # a stretch this much noisier than the rest is damage, not a mood
_NO_JUMP = Jump(0.0, np.inf)


@dataclass(frozen=True, eq=False)
class Glitch:
    """The phase is ordinary before `start` and from `stop`; `strays` lie between."""

    start: int
    stop: int
    strays: Indices
    stray_sizes: Floats
    phase: Jump
    slope: Jump


@contextmanager
def jump_search(
    phase: Floats, origins: Flags, block: int, resolution: float
) -> Iterator["JumpSearch"]:
    """Looks at means of `block` points. `origins` flags the points that begin a new segment.

    While it lasts, `phase` has lines across its gaps.
    """
    missing = np.isnan(phase)
    bridge(phase, missing)
    try:
        yield JumpSearch(
            phase, missing, _barred(missing, origins, max(2, block)), block, resolution
        )
    finally:
        phase[missing] = np.nan


class JumpSearch:
    """No line is fitted across a `barred` point."""

    def __init__(
        self, phase: Floats, missing: Flags, barred: Flags, block: int, resolution: float
    ) -> None:
        self._phase, self._missing, self._barred = phase, missing, barred
        self._block, self._resolution = block, resolution
        self._meter = JumpMeter(phase, resolution, 64 * block)

    def glitches(self) -> Iterator[Glitch]:
        suspects = self._suspects()
        if not suspects:
            return
        barred = self._barred.copy()
        for start, stop, _, _ in suspects:
            barred[start:stop] = True
        walls = np.concatenate([[-1], np.flatnonzero(barred), [len(barred)]])
        for start, stop, sigma, mood in suspects:
            first = int(walls[np.searchsorted(walls, start) - 1]) + 1
            end = int(walls[np.searchsorted(walls, stop)])
            if min(start - first, end - stop) >= max(2, self._block):
                yield self._examine(first, start, stop, end, sigma, mood)
            elif self._block == 1 and max(start - first, end - stop) >= 2:
                yield self._examine_edge(first, start, stop, end, sigma)

    def lasts(self, start: int, stop: int, slope: float) -> bool:
        """Whether a change of slope that was found otherwise is more than wander."""
        walls = np.concatenate([[-1], np.flatnonzero(self._barred), [len(self._barred)]])
        after = np.searchsorted(walls, start)
        room = int(min(start - walls[after - 1] - 1, walls[after] - stop))
        return room >= 2 and self._meter.lasts(start, stop, room, slope)

    def _suspects(self) -> list[tuple[int, int, float, float]]:
        """Stretches with wild second differences, each with the noise near it and its mood."""
        block, blocks = self._block, len(self._phase) // self._block
        means, spoiled = self._phase, self._barred
        if block > 1:
            means = means[: blocks * block].reshape(blocks, block) @ np.full(block, 1 / block)
            spoiled = np.zeros(blocks, bool)
            spoiled[np.minimum(np.flatnonzero(self._barred) // block, blocks - 1)] = True
        threes = [(means[k : blocks - 2 + k], spoiled[k : blocks - 2 + k]) for k in range(3)]

        def curvature(at: slice | Indices) -> Floats:
            (a, b, c), barred = zip(*((mean[at], bar[at]) for mean, bar in threes), strict=True)
            bends = (c - b) - (b - a)
            bends[barred[0] | barred[1] | barred[2]] = np.nan
            return bends

        sample = curvature(slice(None, None, 1 + blocks // 50_000))
        if len(sample := sample[~np.isnan(sample)]) < 16:
            return []
        usual = np.median(sample)
        sigma = max(robust_sigma(sample - usual), self._resolution)
        wild = np.concatenate(
            [
                part.start + np.flatnonzero(np.abs(curvature(part) - usual) > GLITCH_SIGMAS * sigma)
                for part in pieces(blocks - 2)
            ]
        )
        if not len(wild):
            return []
        nearby = np.clip(wild - _MOOD_BLOCKS // 2, 0, max(0, blocks - 2 - _MOOD_BLOCKS))
        around = np.abs(
            curvature(nearby[:, None] + np.arange(min(_MOOD_BLOCKS, blocks - 2))) - usual
        )
        local = np.quantile(np.nan_to_num(around), QUANTILE, axis=1) / QUANTILE_SIGMAS
        moods = np.clip(local / sigma, 1.0, _WORST_MOOD)
        confirmed = np.abs(curvature(wild) - usual) > GLITCH_SIGMAS * sigma * moods
        wild, moods = wild[confirmed] + 1, moods[confirmed]

        firsts = np.flatnonzero(np.diff(wild, prepend=-9) > 3)
        lasts = np.flatnonzero(np.diff(wild, append=blocks + 9) > 3)
        return [
            (int(wild[i]) * block, int(wild[j] + 1) * block, sigma * moods[i], moods[i])
            for i, j in zip(firsts, lasts, strict=True)
            # What is spread over many blocks is no step.
            if block == 1 or wild[j] - wild[i] < 3
        ]

    def _examine(
        self, first: int, start: int, stop: int, end: int, sigma: float, mood: float
    ) -> Glitch:
        """Give each point from `start` to `stop` to the line before, the line after, or neither."""
        length = self._meter.best_length(stop - start, min(start - first, end - stop))
        places = np.arange(start, stop)
        off_before = self._phase[start:stop] - self._meter.line(start - length, length, places)
        off_after = self._phase[start:stop] - self._meter.line(stop, length, places)
        limit = _STRAY_SIGMAS * sigma if self._block == 1 else np.inf
        cost = np.minimum(off_before**2, limit**2) - np.minimum(off_after**2, limit**2)
        onset = start + int(np.argmin(np.append(0.0, np.cumsum(cost))))
        offsets = np.where(places < onset, off_before, off_after)
        stray = np.abs(offsets) > limit
        if stray.any():
            start, stop = int(places[stray][0]), int(places[stray][-1]) + 1
            # With a step as well, it may lie beside the strays and not under them.
            if abs(off_before[0] - off_after[0]) > 2 * limit:
                start, stop = min(start, onset), max(stop, onset)
        else:
            start = stop = onset
        # A bridge over a step is a ramp, which must stay out of the lines.
        while start > first + 2 and self._missing[start - 1]:
            start -= 1
        while stop < end - 2 and self._missing[stop]:
            stop += 1
        room = min(start - first, end - stop)
        jumps = self._meter.measure(start, stop, room)
        phase, slope = (Jump(jump.size, jump.sigma * mood) for jump in jumps)
        if slope.is_clear and not self._meter.lasts(start, stop, room, slope.size):
            phase = slope = _NO_JUMP
        stray &= ~self._missing[places]
        return Glitch(start, stop, places[stray], offsets[stray], phase, slope)

    def _examine_edge(self, first: int, start: int, stop: int, end: int, sigma: float) -> Glitch:
        """At the end of a segment there is one line only, and whatever leaves it is stray."""
        if start - first >= 2:
            length = self._meter.best_length(0, start - first)
            places, line_from = np.arange(start, end), start - length
        else:
            length = self._meter.best_length(0, end - stop)
            places, line_from = np.arange(first, stop), stop
        offsets = self._phase[places] - self._meter.line(line_from, length, places)
        stray = (np.abs(offsets) > _STRAY_SIGMAS * sigma) & ~self._missing[places]
        return Glitch(start, stop, places[stray], offsets[stray], _NO_JUMP, _NO_JUMP)


def _barred(missing: Flags, origins: Flags, longest_gap: int) -> Flags:
    """The `origins`, and the gaps that are too long, lie at an end, or have a break in them."""
    first, end = runs(missing)
    if not len(first):
        return origins
    breaks = np.flatnonzero(origins)
    is_wall = (end - first > longest_gap) | (first == 0) | (end == len(missing))
    is_wall |= np.searchsorted(breaks, first) < np.searchsorted(breaks, end, "right")
    barred = origins.copy()
    barred[missing] |= np.repeat(is_wall, end - first)
    return barred
