"""Telling outliers, cycle slips, phase steps and frequency steps apart, and mending them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord
from hwtrack.tracking.events import Event, EventKind
from hwtrack.tracking.screening.jumps import JUMP_SIGMAS
from hwtrack.tracking.screening.scale import robust_sigma
from hwtrack.tracking.screening.search import Glitch, JumpSearch

_FEWEST_POINTS = 24
_FEWEST_BLOCKS = 40
_BLOCK_GROWTH = 4


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The record without its outliers, which become NaN, and with its steps subtracted."""

    record: PhaseRecord
    events: tuple[Event, ...]


@dataclass
class _Step:
    """`size` is the jump of phase at `centre`, in points. `sigma` is that size's uncertainty."""

    start: int
    stop: int
    centre: float
    size: float
    sigma: float
    slope: float
    blur: int  # how many points `start` may be off


def clean(record: PhaseRecord) -> Cleaned:
    """Find the record's events, from the sharpest to the faintest, and take them out.

    It looks at both sides of an event, so it is for fitting; a tracker must use its own gate.
    """
    phase = np.where(np.isfinite(record.phase), record.phase, np.nan)
    if np.count_nonzero(~np.isnan(phase)) < _FEWEST_POINTS:
        return Cleaned(record, ())
    origins = np.zeros(len(phase), bool)
    origins[record.breaks] = True
    resolution, turn = _resolution(phase), _turn(record)
    events: list[Event] = []
    # Lone outliers go first, so that they do not blur the lines that measure steps.
    glitches = list(JumpSearch(phase, origins, 1, resolution).glitches())
    for glitch in glitches:
        if glitch.stop - glitch.start == 1 and not _step(glitch, 1, turn):
            phase[glitch.strays] = np.nan
            events += _outliers(record, glitch)
    steps: list[_Step] = []
    for block in _blocks(len(phase))[0 if glitches else 1 :]:
        found = []
        for glitch in list(JumpSearch(phase, origins, block, resolution).glitches()):
            phase[glitch.strays] = np.nan
            step = _step(glitch, block, turn)
            if step:
                found.append(step)
            if not (step and _is_halfway(glitch, step)):
                events += _outliers(record, glitch)
        _subtract(phase, found)
        steps = _merged(steps, found)
    events += [event for step in steps for event in _step_events(record, step, turn)]
    if not events:
        return Cleaned(record, ())
    return Cleaned(replace(record, phase=phase), tuple(sorted(events, key=lambda e: e.time_s)))


def _blocks(points: int) -> list[int]:
    longest = max(1, points // _FEWEST_BLOCKS)
    return [_BLOCK_GROWTH**k for k in range(1 + int(math.log(longest, _BLOCK_GROWTH)))]


def _resolution(phase: Floats) -> float:
    """Rounding, or for a log too coarse to show its noise, half of its last digit."""
    # Not from the largest value, which may be an instrument's placeholder such as 9.9e37.
    typical = robust_sigma(phase[~np.isnan(phase)][:: 1 + len(phase) // 1000])
    rounding = 64 * float(np.spacing(typical))
    curvature = np.abs(np.diff(phase[:100_000], 2))
    changes = curvature[curvature > rounding]
    if len(changes) < 16 or np.count_nonzero(curvature <= rounding) < len(changes):
        return rounding
    return float(changes.min()) / 2


def _turn(record: PhaseRecord) -> float | None:
    if record.unit == "rad":
        return math.tau
    return 1 / record.carrier_hz if record.carrier_hz else None


def _step(glitch: Glitch, block: int, turn: float | None) -> _Step | None:
    phase, slope = glitch.phase, glitch.slope
    if not (slope.is_clear or phase.is_clear):
        return None
    if slope.is_clear:
        size, slope_size = phase.size, slope.size
    else:
        size, slope_size = _whole_turns(phase.size, phase.sigma, turn) or phase.size, 0.0
    centre = (glitch.start + glitch.stop - 1) / 2
    return _Step(glitch.start, glitch.stop, centre, size, phase.sigma, slope_size, block)


def _whole_turns(size: float, sigma: float, turn: float | None) -> float:
    """The nearest whole number of turns, if `size` is clearly that; otherwise zero."""
    if turn is None or sigma > turn / 8:
        return 0.0
    nearest = turn * round(size / turn)
    return nearest if abs(size - nearest) < min(5 * sigma, turn / 4) else 0.0


def _is_halfway(glitch: Glitch, step: _Step) -> bool:
    """Whether the only stray point was caught partway up the step, and so belongs to it."""
    sizes = np.abs(glitch.stray_sizes)
    return len(sizes) == 1 and bool(sizes[0] < abs(step.size) + abs(step.slope))


def _subtract(phase: Floats, steps: list[_Step]) -> None:
    """Take the steps out. Where a step's place is uncertain, the points under it go too."""
    if not steps:
        return
    jumps, slopes = np.zeros((2, len(phase)))
    for step in steps:
        phase[step.start : step.stop] = np.nan
        jumps[step.stop] += step.size + step.slope * (step.stop - step.centre - 1)
        slopes[step.stop] += step.slope
    phase -= np.cumsum(jumps + np.cumsum(slopes))


def _merged(steps: list[_Step], found: list[_Step]) -> list[_Step]:
    """A step found again at a longer scale is only what was left of it."""
    fresh = []
    for step in found:
        same = next((old for old in steps if abs(old.centre - step.centre) <= step.blur), None)
        if same is None:
            fresh.append(step)
        else:
            same.size += step.size + step.slope * (same.centre - step.centre)
            same.slope += step.slope
    return steps + fresh


def _event(record: PhaseRecord, kind: EventKind, index: int, size: float) -> Event:
    time_s = record.start_s + record.period_s * int(index)
    if kind != "frequency step":
        return Event(kind, time_s, float(size), record.unit)
    if record.unit == "rad":
        return Event(kind, time_s, float(size) / (math.tau * record.period_s), "Hz")
    return Event(kind, time_s, float(size) / record.period_s, "s/s")


def _outliers(record: PhaseRecord, glitch: Glitch) -> list[Event]:
    """One event for each run of stray points, with the size of its worst."""
    firsts = np.flatnonzero(np.diff(glitch.strays, prepend=-2) > 1)
    runs = np.split(glitch.stray_sizes, firsts)[1:]
    return [
        _event(record, "outlier", glitch.strays[first], sizes[np.argmax(np.abs(sizes))])
        for first, sizes in zip(firsts, runs, strict=True)
    ]


def _step_events(record: PhaseRecord, step: _Step, turn: float | None) -> list[Event]:
    events = []
    # A frequency step placed a little early or late looks like a phase step too.
    explained = abs(step.slope) * (step.blur + step.stop - step.start) + JUMP_SIGMAS * step.sigma
    if not step.slope or abs(step.size) > explained:
        slipped = _whole_turns(step.size, step.sigma, turn)
        kind: EventKind = "cycle slip" if slipped else "phase step"
        events.append(_event(record, kind, step.start, step.size))
    if step.slope:
        events.append(_event(record, "frequency step", step.start, step.slope))
    return events
