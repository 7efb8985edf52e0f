"""Phase steps that only the matched filter shows, and closer sizes for those already found."""

import math
from statistics import NormalDist

import numpy as np

from calibration.arrays import Flags, Floats
from hwtrack.tracking.screening.jumps import JUMP_SIGMAS
from hwtrack.tracking.screening.matched import WIDEST_GAP, StepFilter
from hwtrack.tracking.screening.steps import Step, subtract

_MOST_PASSES = 3
_FEWEST_RECURRING, _FALSE_SHARE = 5, 0.01
_AGREEMENT_SIGMAS = 4.0
_CALM_POINTS, _CALM_SIGMAS = 12, 1.8


def remove_faint_steps(phase: Floats, origins: Flags, resolution: float, steps: list[Step]) -> None:
    """Mend `phase` in place, and add to `steps`, which are out of it already.

    Steps spoil the spectrum that the filter is made from, so it is made again without them.
    """
    for _ in range(_MOST_PASSES):
        matched = StepFilter.matched_to(phase, origins, resolution)
        if matched is None:
            break
        corrections = [_corrected(matched, step) for step in steps if _is_open(step)]
        found = _search(matched, steps)
        subtract(phase, [*filter(None, corrections), *found])
        steps += found
        if len(found) < _FEWEST_RECURRING:
            break


def _is_open(step: Step) -> bool:
    return step.kind == "phase step" and not step.slope and step.stop - step.start <= WIDEST_GAP


def _corrected(matched: StepFilter, step: Step) -> Step | None:
    """Improve the step's size. Returns what is still to be subtracted."""
    left = matched.measure(step.start, step.stop)
    if left.sigma > 1.5 * step.sigma or abs(left.size) > _AGREEMENT_SIGMAS * step.sigma:
        return None
    matched.take_out(step.start, step.stop)
    step.size, step.sigma = step.size + left.size, left.sigma
    return Step(step.start, step.stop, left.size, left.sigma)


def _search(matched: StepFilter, known: list[Step]) -> list[Step]:
    """Where steps of one size recur, fainter signs of that size are believed too."""
    points = len(matched.response)
    found = _steps_beyond(matched, max(JUMP_SIGMAS, _sigmas_for(1e-3 / points)), known)
    sizes = np.abs([step.size for step in known + found if _is_open(step)])
    if len(sizes) >= _FEWEST_RECURRING:
        usual = float(np.median(sizes))
        alike = np.count_nonzero(np.abs(sizes - usual) < usual / 3)
        if alike >= _FEWEST_RECURRING:
            sigmas = _sigmas_for(_FALSE_SHARE * alike / points)
            found += _steps_beyond(matched, sigmas, known + found, usual)
    return found


def _sigmas_for(chance: float) -> float:
    """Each point offers two places for a step, of either sign."""
    return -NormalDist().inv_cdf(chance / 4)


def _steps_beyond(
    matched: StepFilter, sigmas: float, known: list[Step], size: float | None = None
) -> list[Step]:
    response, margin = matched.response, matched.reach + WIDEST_GAP + 2
    # A step in the middle of a point is shared by two rises, and stands less high in each.
    suspects = np.flatnonzero(np.abs(response) > 0.7 * sigmas * matched.sigma)
    suspects = suspects[matched.rises.are_clear(suspects - margin, suspects + margin + 1)]
    taken = np.zeros(len(response), bool)
    for step in known:
        near = 2 + (step.blur + 8 if step.slope else 0)
        taken[max(0, step.start - near) : step.stop + near + 1] = True
    found = []
    for at in suspects[np.argsort(-np.abs(response[suspects]))].tolist():
        if taken[at] or abs(response[at]) < 0.7 * sigmas * matched.sigma * matched.mood(at):
            continue
        taken[at - 1 : at + 2] = True
        new = _step_at(matched, at, sigmas)
        if new and (size is None or math.isclose(abs(new.size), size, abs_tol=3 * new.sigma)):
            matched.take_out(new.start, new.stop)
            found.append(new)
    return found


def _step_at(matched: StepFilter, at: int, sigmas: float) -> Step | None:
    """None unless it is clear, stays, and has ordinary noise beside it."""
    known = matched.rises.known
    start = stop = at
    while not known[start] and not known[start - 1]:
        start -= 1
    while not known[stop] and not known[stop + 1]:
        stop += 1
    spans = [(start, stop), (start - 1, stop), (start, stop + 1)]
    jumps = [matched.measure(*span) for span in spans]
    scores = [abs(jump.size) / jump.sigma for jump in jumps]
    if max(scores) < sigmas:
        return None
    best = max((1, 2), key=lambda k: abs(jumps[k].size))
    (start, stop), jump = spans[best], jumps[best]
    # An outlier is a step there and back.
    if not 0.5 < matched.measure(start - 2, stop + 2).size / jump.size < 2:
        return None
    beside = matched.response_without(start, stop, _CALM_POINTS)
    if np.sqrt(np.mean(beside**2)) > _CALM_SIGMAS * matched.sigma * matched.mood(at):
        return None
    return Step(start, stop, jump.size, jump.sigma)
