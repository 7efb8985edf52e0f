"""The outliers and steps of one series, from the sharpest to the faintest."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Flags, Floats
from hwtrack.tracking.screening.scale import robust_sigma
from hwtrack.tracking.screening.search import Glitch, JumpSearch
from hwtrack.tracking.screening.steps import Step, subtract

_FEWEST_BLOCKS = 40
_BLOCK_GROWTH = 4


@dataclass(frozen=True)
class Outlier:
    """A run of stray points from `start`, with the size of its worst."""

    start: int
    size: float


def remove_glitches(
    series: Floats, origins: Flags, resolution: float, turn: float | None = None
) -> tuple[list[Outlier], list[Step]]:
    """Mend `series` in place. `origins` flags new segments, and `turn` is the size of a cycle."""
    outliers: list[Outlier] = []
    # Lone outliers go first, so that they do not blur the lines that measure steps.
    glitches = list(JumpSearch(series, origins, 1, resolution).glitches())
    for glitch in glitches:
        if glitch.stop - glitch.start == 1 and not _step(glitch, 1, turn):
            series[glitch.strays] = np.nan
            outliers += _outliers(glitch)
    steps: list[Step] = []
    for block in _blocks(len(series))[0 if glitches else 1 :]:
        found = []
        for glitch in list(JumpSearch(series, origins, block, resolution).glitches()):
            series[glitch.strays] = np.nan
            step = _step(glitch, block, turn)
            if step:
                found.append(step)
            if not (step and _is_halfway(glitch, step)):
                outliers += _outliers(glitch)
        subtract(series, found)
        steps = _merged(steps, found)
    return outliers, steps


def resolution_of(series: Floats) -> float:
    """Rounding, or for a log too coarse to show its noise, half of its last digit."""
    # Not from the largest value, which may be an instrument's placeholder such as 9.9e37.
    typical = robust_sigma(series[~np.isnan(series)][:: 1 + len(series) // 1000])
    rounding = 64 * float(np.spacing(typical))
    curvature = np.abs(np.diff(series[:100_000], 2))
    changes = curvature[curvature > rounding]
    if len(changes) < 16 or np.count_nonzero(curvature <= rounding) < len(changes):
        return rounding
    return float(changes.min()) / 2


def whole_turns(size: float, sigma: float, turn: float | None) -> float:
    """The nearest whole number of turns, if `size` is clearly that; otherwise zero."""
    if turn is None or sigma > turn / 8:
        return 0.0
    nearest = turn * round(size / turn)
    return nearest if abs(size - nearest) < min(5 * sigma, turn / 4) else 0.0


def _blocks(points: int) -> list[int]:
    longest = max(1, points // _FEWEST_BLOCKS)
    return [_BLOCK_GROWTH**k for k in range(1 + int(math.log(longest, _BLOCK_GROWTH)))]


def _step(glitch: Glitch, block: int, turn: float | None) -> Step | None:
    phase, slope = glitch.phase, glitch.slope
    if not (slope.is_clear or phase.is_clear):
        return None
    if slope.is_clear:
        size, slope_size = phase.size, slope.size
    else:
        size, slope_size = whole_turns(phase.size, phase.sigma, turn) or phase.size, 0.0
    return Step(glitch.start, glitch.stop, size, phase.sigma, slope_size, block)


def _is_halfway(glitch: Glitch, step: Step) -> bool:
    """Whether the only stray point was caught partway up the step, and so belongs to it."""
    sizes = np.abs(glitch.stray_sizes)
    return len(sizes) == 1 and bool(sizes[0] < abs(step.size) + abs(step.slope))


def _merged(steps: list[Step], found: list[Step]) -> list[Step]:
    """A step found again at a longer scale is only what was left of it."""
    fresh, centres = [], np.array([old.centre for old in steps])
    for step in found:
        near = np.flatnonzero(np.abs(centres - step.centre) <= step.blur)
        if len(near):
            same = steps[near[0]]
            same.size += step.size + step.slope * (same.centre - step.centre)
            same.slope += step.slope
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
