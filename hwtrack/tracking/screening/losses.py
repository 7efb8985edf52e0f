"""Telling the steps that lost samples make: n of them turn a tone at f by 2π·n·f/rate.

Phase shows n only modulo a cycle of the tone, and a noisy step fits many. So the counts that
recorders usually lose are tried first, and a match that chance could give is marked as doubtful.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats, wrap_rad
from calibration.pieces import pieces
from calibration.record import PhaseRecord
from hwtrack.tracking.screening.glitches import GlitchRemover
from hwtrack.tracking.screening.matched import StepFilter
from hwtrack.tracking.screening.steps import Step, subtract

_FEW = 8
_N210_PACKET = 363
_USUAL = [
    *range(1, _FEW + 1),
    *(_N210_PACKET * packets for packets in (1, 2, 3, 4)),
    *(2**power for power in range(4, 17)),
]
_OTHERS = [*range(_FEW + 1, 2048), *(_N210_PACKET * packets for packets in range(6, 65))]
_COUNTS = np.array(list(dict.fromkeys(_USUAL + _OTHERS)))
_MATCH_SIGMAS, _LOOSEST_RAD = 3.5, 0.3
# An odd count lands anywhere on the circle, and so is a poor reason for a step smaller than this.
_SMALL_RAD = 0.3
_SURE_CHANCE, _FEWEST_RECURRING = 0.05, 3
_SLOPE_POINTS = 16
_PIECE_POINTS, _PIECE_MARGIN = 1 << 18, 1 << 11
_LONGEST_HOLE = 3  # points that a step can spoil, since they mix the phases before and after it


@dataclass(frozen=True)
class _Match:
    """`chance` is that of so good a match for a step that has nothing to do with samples."""

    samples: int
    misfit_rad: float
    is_exact: bool
    chance: float


def mark_losses(record: PhaseRecord, remover: GlitchRemover) -> None:
    """Rename the phase steps that lost samples explain, and add those that made a break."""
    if not record.sample_rate_hz or record.unit != "rad":
        return
    jumps = [step for step in remover.steps if step.kind == "phase step"]
    at_breaks = _steps_at_breaks(record, remover)
    matches = {step: match for step in jumps + at_breaks if (match := _match(record, step))}
    recurring = Counter(match.samples for match in matches.values())
    changes = []
    for step, match in matches.items():
        step.kind, step.lost_samples = "lost samples", match.samples
        recurs = match.samples in _USUAL and recurring[match.samples] >= _FEWEST_RECURRING
        step.is_doubtful = bool(match.chance > _SURE_CHANCE and not recurs)
        if step in at_breaks:
            changes.append(Step(step.start, step.stop, step.size, step.sigma))
        elif match.is_exact and not step.is_doubtful:
            changes.append(Step(step.start, step.stop, -match.misfit_rad, step.sigma))
            step.size -= match.misfit_rad
    subtract(remover.series, changes)
    remover.steps += [step for step in at_breaks if step in matches]


def _steps_at_breaks(record: PhaseRecord, remover: GlitchRemover) -> list[Step]:
    """A large step cancels the tone in its point, and the cycles across that hole are in doubt."""
    phase, holes = remover.series, []
    for stop in record.breaks.tolist():
        before = np.flatnonzero(
            ~np.isnan(record.phase[max(0, stop - _LONGEST_HOLE - 1) : stop][::-1])
        )
        if len(before) and before[0] > 0:
            holes.append((stop - int(before[0]), stop))
    steps = []
    for part in pieces(len(phase), _PIECE_POINTS) if holes else ():
        first, end = max(part.start - _PIECE_MARGIN, 0), part.stop + _PIECE_MARGIN
        inside = [(start, stop) for start, stop in holes if part.start <= start < part.stop]
        near = phase[first:end], remover.origins[first:end], remover.resolution
        if not (inside and (matched := StepFilter.matched_to(*near))):
            continue
        for start, stop in inside:
            left = matched.measure(start - first, stop - first)
            guessed = matched.rises.values[start - first : stop - first + 1].sum()
            size = float(phase[stop] - phase[start - 1] - guessed + left.size)
            if abs(wrap_rad(size)) > max(2 * _MATCH_SIGMAS * left.sigma, _SMALL_RAD):
                steps.append(Step(start, stop, size, left.sigma))
    return steps


def _match(record: PhaseRecord, step: Step) -> _Match | None:
    assert record.sample_rate_hz
    rise_rad, rise_error_rad = _rise_near(record.phase, step)
    rise_rad += math.tau * record.tone_offset_hz * record.period_s
    lost_points = _COUNTS / (record.sample_rate_hz * record.period_s)
    unseen_rad = np.hypot(step.sigma * np.sqrt(lost_points), rise_error_rad * lost_points)
    tolerance_rad = _MATCH_SIGMAS * np.hypot(step.sigma, unseen_rad)
    misfit_rad = wrap_rad(step.size - rise_rad * lost_points)
    tried = tolerance_rad < max(_LOOSEST_RAD, 2 * _MATCH_SIGMAS * step.sigma)
    if step.slope:  # the frequency needs time to wander
        tried &= lost_points > 1
    if abs(wrap_rad(step.size)) < _SMALL_RAD:
        tried[len(_USUAL) :] &= np.abs(rise_rad * lost_points[len(_USUAL) :]) < math.pi
    fitting = np.flatnonzero(tried & (np.abs(misfit_rad) < tolerance_rad))
    if not len(fitting):
        return None
    best = int(fitting[0])
    if best < _FEW:
        few = fitting[fitting < _FEW]
        best = int(few[np.argmin(np.abs(misfit_rad[few]))])
    chance = float(np.sum((tried * tolerance_rad)[: best + 1])) / math.pi
    if abs(rise_rad * lost_points[best]) < math.pi:  # a real step is as likely to be this small
        chance = max(chance, 2 * tolerance_rad[best] / max(abs(rise_rad * lost_points[0]), 1e-300))
    is_exact = unseen_rad[best] < step.sigma / 2
    return _Match(int(_COUNTS[best]), float(misfit_rad[best]), bool(is_exact), chance)


def _rise_near(phase: Floats, step: Step) -> tuple[float, float]:
    """The phase's rise for each point, beside the step, and how far that may be off."""
    sides = []
    for part in phase[max(0, step.start - _SLOPE_POINTS) : step.start], phase[step.stop :]:
        rises = np.diff(part[:_SLOPE_POINTS])
        if len(rises := rises[~np.isnan(rises)]):
            # The mean is closer than the median, unless another step is in it.
            usual = np.median(rises)
            off = np.abs(rises - usual)
            sides.append(float(rises[off <= 6 * np.median(off)].mean()))
    if not sides:
        return 0.0, math.inf
    return sum(sides) / len(sides), max(abs(sides[0] - sides[-1]) / 2, step.sigma / 4)
