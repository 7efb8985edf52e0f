"""Finding outliers and steps at one time scale.

Every kind of glitch shows in second differences: of points, or for a small step, of block means.
Lines fitted before and after it then tell which points are stray and what has jumped.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Flags, Floats, Indices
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


class JumpSearch:
    """Looks at means of `block` points. `origins` flags the points that begin a new segment."""

    def __init__(self, phase: Floats, origins: Flags, block: int, resolution: float) -> None:
        self._block, self._present = block, ~np.isnan(phase)
        self._phase, self._barred = _bridged(phase, self._present, origins, max(2, block))
        self._barred |= origins
        self._resolution = resolution
        self._meter = JumpMeter(self._phase, resolution, 64 * block)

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
        means = self._phase[: blocks * block].reshape(blocks, block) @ np.full(block, 1 / block)
        means[np.minimum(np.flatnonzero(self._barred) // block, blocks - 1)] = np.nan
        curvature = np.diff(means, 2)
        sample = curvature[:: 1 + blocks // 50_000]
        if np.count_nonzero(~np.isnan(sample)) < 16:
            return []
        usual = np.nanmedian(sample)
        sigma = max(robust_sigma(sample - usual), self._resolution)
        sizes = np.abs(curvature - usual)
        wild = np.flatnonzero(sizes > GLITCH_SIGMAS * sigma)
        nearby = np.clip(wild - _MOOD_BLOCKS // 2, 0, max(0, len(sizes) - _MOOD_BLOCKS))
        around = sizes[nearby[:, None] + np.arange(min(_MOOD_BLOCKS, len(sizes)))]
        local = np.quantile(np.nan_to_num(around), QUANTILE, axis=1) / QUANTILE_SIGMAS
        moods = np.clip(local / sigma, 1.0, _WORST_MOOD)
        confirmed = sizes[wild] > GLITCH_SIGMAS * sigma * moods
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
        while start > first + 2 and not self._present[start - 1]:
            start -= 1
        while stop < end - 2 and not self._present[stop]:
            stop += 1
        room = min(start - first, end - stop)
        jumps = self._meter.measure(start, stop, room)
        phase, slope = (Jump(jump.size, jump.sigma * mood) for jump in jumps)
        if slope.is_clear and not self._meter.lasts(start, stop, room, slope.size):
            phase = slope = _NO_JUMP
        stray &= self._present[places]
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
        stray = (np.abs(offsets) > _STRAY_SIGMAS * sigma) & self._present[places]
        return Glitch(start, stop, places[stray], offsets[stray], _NO_JUMP, _NO_JUMP)


def _bridged(
    phase: Floats, present: Flags, origins: Flags, longest_gap: int
) -> tuple[Floats, Flags]:
    """The phase with lines across its gaps, and flags on those too long or with a break in them."""
    barred = np.zeros(len(phase), bool)
    if present.all():
        return phase, barred
    known, missing = np.flatnonzero(present), np.flatnonzero(~present)
    edges = np.concatenate([[-len(phase)], known, [2 * len(phase)]])
    after = np.searchsorted(edges, missing)
    barred[missing] = edges[after] - edges[after - 1] - 1 > longest_gap
    barred[missing] |= np.isin(after, np.searchsorted(edges, np.flatnonzero(origins)))
    filled = phase.copy()
    filled[missing] = np.interp(missing, known, phase[known])
    return filled, barred
