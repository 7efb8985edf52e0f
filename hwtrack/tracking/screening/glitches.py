"""The outliers and steps of one series, from the sharpest to the faintest."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.compiled import in_parallel
from calibration.pieces import pieces
from hwtrack.tracking.events import EventKind
from hwtrack.tracking.screening.jumps import JUMP_SIGMAS
from hwtrack.tracking.screening.scale import robust_sigma
from hwtrack.tracking.screening.search import Glitch, jump_search
from hwtrack.tracking.screening.steps import Step, subtract

_FEWEST_BLOCKS = 40
_BLOCK_GROWTH = 4
_PIECE_POINTS, _PIECES_AT_ONCE = 1 << 18, 2  # each needs about 20 MB


@dataclass(frozen=True)
class Outlier:
    """A run of stray points from `start`, with the size of its worst."""

    start: int
    size: float


class GlitchRemover:
    """Mends `series` in place. `origins` flags new segments, and `turn` is the size of a cycle."""

    def __init__(self, series: Floats, origins: Flags, turn: float | None = None) -> None:
        self.series, self.origins, self.turn = series, origins, turn
        self.resolution = _resolution(series)
        self.outliers: list[Outlier] = []
        self.steps: list[Step] = []
        self._taken_out: list[Step] = []

    def remove_sharp(self) -> None:
        """Those that show from one point to the next."""
        # Lone outliers go first, so that they do not blur the lines that measure steps.
        glitches = self._glitches(1)
        lone = [g for g in glitches if g.stop - g.start == 1 and not _step(g, 1, self.turn)]
        self._remove(lone, 1)
        self._remove(self._glitches(1) if lone else glitches, 1)

    def remove_gradual(self) -> None:
        """Those that show only in means of 4, 16, ... points."""
        block = _BLOCK_GROWTH
        while block * _FEWEST_BLOCKS <= len(self.series):
            self._remove(self._glitches(block), block)
            block *= _BLOCK_GROWTH

    def take_out(self, changes: Sequence[Step]) -> None:
        subtract(self.series, changes)
        self._taken_out += map(replace, changes)

    def in_pieces(self, work: Callable[["GlitchRemover"], None]) -> None:
        """Give `work`, which needs much memory for a point, a remover for each part of the series.

        What they `take_out`, and the `steps` that they add, count for the whole at the end.
        """
        if len(self.series) <= _PIECE_POINTS:
            work(self)
            return
        parts = pieces(len(self.series), _PIECE_POINTS)
        inside = [
            [step for step in self.steps if part.start < step.start and step.stop + 2 < part.stop]
            for part in parts
        ]

        def on_piece(number: int) -> tuple[list[Step], list[Step]]:
            part, known, piece = parts[number], inside[number], copy(self)
            piece.series, piece.origins = self.series[part].copy(), self.origins[part]
            piece.steps, piece._taken_out = known.copy(), []
            _move(known, -part.start)
            work(piece)
            _move(piece.steps + piece._taken_out, part.start)
            return piece.steps[len(known) :], piece._taken_out

        done = in_parallel(on_piece, range(len(parts)), most=_PIECES_AT_ONCE)
        self.steps += [step for found, _ in done for step in found]
        subtract(self.series, [change for _, changes in done for change in changes])

    def _glitches(self, block: int) -> list[Glitch]:
        with jump_search(self.series, self.origins, block, self.resolution) as search:
            return list(search.glitches())

    def _remove(self, glitches: list[Glitch], block: int) -> None:
        found = []
        for glitch in glitches:
            self.series[glitch.strays] = np.nan
            step = _step(glitch, block, self.turn)
            if step:
                found.append(step)
            if not (step and _is_halfway(glitch, step)):
                self.outliers += _outliers(glitch)
        subtract(self.series, found)
        self.steps = _merged(self.steps, found, self.turn)


def _move(steps: Iterable[Step], points: int) -> None:
    for step in steps:
        step.start, step.stop = step.start + points, step.stop + points


def _resolution(series: Floats) -> float:
    """Rounding, or for a log too coarse to show its noise, half of its last digit."""
    # Not from the largest value, which may be an instrument's placeholder such as 9.9e37.
    typical = robust_sigma(series[:: (1 + len(series) // 4000) | 1])
    rounding = 64 * float(np.spacing(typical))
    curvature = np.abs(np.diff(series[:100_000], 2))
    changes = curvature[curvature > rounding]
    if len(changes) < 16 or np.count_nonzero(curvature <= rounding) < len(changes):
        return rounding
    return float(changes.min()) / 2


def _whole_turns(size: float, sigma: float, turn: float | None) -> float:
    """The nearest whole number of turns, if `size` is clearly that; otherwise zero."""
    if turn is None or sigma > turn / 8:
        return 0.0
    nearest = turn * round(size / turn)
    return nearest if abs(size - nearest) < min(5 * sigma, turn / 4) else 0.0


def _step(glitch: Glitch, block: int, turn: float | None) -> Step | None:
    phase, slope = glitch.phase, glitch.slope
    if not (slope.is_clear or phase.is_clear):
        return None
    if slope.is_clear:
        size, slope_size = phase.size, slope.size
    else:
        size, slope_size = _whole_turns(phase.size, phase.sigma, turn) or phase.size, 0.0
    step = Step(glitch.start, glitch.stop, size, phase.sigma, slope_size, block)
    step.slope_sigma = slope.sigma
    step.kind = _kind(step, turn)
    return step


def _kind(step: Step, turn: float | None) -> EventKind | None:
    # A frequency step placed a little early or late looks like a phase step too.
    explained = abs(step.slope) * (step.blur + step.stop - step.start) + JUMP_SIGMAS * step.sigma
    if step.slope and abs(step.size) <= explained:
        return None
    return "cycle slip" if _whole_turns(step.size, step.sigma, turn) else "phase step"


def _is_halfway(glitch: Glitch, step: Step) -> bool:
    """Whether the only stray point was caught partway up the step, and so belongs to it."""
    sizes = np.abs(glitch.stray_sizes)
    return len(sizes) == 1 and bool(sizes[0] < abs(step.size) + abs(step.slope))


def _merged(steps: list[Step], found: list[Step], turn: float | None) -> list[Step]:
    """A step found again at a longer scale is only what was left of it."""
    fresh, centres = [], np.array([old.centre for old in steps])
    for step in found:
        near = np.flatnonzero(np.abs(centres - step.centre) <= step.blur)
        if len(near):
            same = steps[near[0]]
            same.size += step.size + step.slope * (same.centre - step.centre)
            same.slope += step.slope
            same.slope_sigma = max(same.slope_sigma, step.slope_sigma)
            if same.kind != "gain step":
                same.kind = _kind(same, turn)
        else:
            fresh.append(step)
    return steps + fresh


def _outliers(glitch: Glitch) -> list[Outlier]:
    firsts = np.flatnonzero(np.diff(glitch.strays, prepend=-2) > 1)
    runs = np.split(glitch.stray_sizes, firsts)[1:]
    return [
        Outlier(int(glitch.strays[first]), float(sizes[np.argmax(np.abs(sizes))]))
        for first, sizes in zip(firsts, runs, strict=True)
    ]
