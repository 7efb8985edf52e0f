"""Steps that only the matched filter shows, and closer sizes for those already found."""

import math
from collections.abc import Callable
from functools import partial
from statistics import NormalDist

import numpy as np

from calibration.arrays import Floats
from hwtrack.tracking.screening.glitches import GlitchRemover
from hwtrack.tracking.screening.jumps import JUMP_SIGMAS
from hwtrack.tracking.screening.matched import WIDEST_GAP, StepFilter, rises_of
from hwtrack.tracking.screening.search import GLITCH_SIGMAS, jump_search
from hwtrack.tracking.screening.steps import Step, subtract

_MOST_PASSES = 3
_BEND_BLOCK = 16
_FEWEST_RECURRING, _FALSE_SHARE = 5, 0.01
_AGREEMENT_SIGMAS = 4.0
_CALM_POINTS, _CALM_SIGMAS = 12, 1.8


def remove_faint_steps(remover: GlitchRemover, of_means: bool) -> None:
    """Go on where the remover's own search ended. Points `of_means` can lie halfway up a step."""
    _remove(remover.series, remover, remover.steps, remover.take_out, of_means)


def remove_faint_bends(remover: GlitchRemover) -> None:
    """A step of frequency is a step in the phase's rises, so the same search finds it."""
    rises = rises_of(remover.series, remover.origins)
    bent = [step for step in remover.steps if step.slope]
    in_rises = [
        Step(step.start, step.stop + 1, step.slope, step.slope_sigma, blur=step.blur)
        for step in bent
    ]
    _remove(rises, remover, in_rises, partial(subtract, rises), of_means=False)
    changes = []
    for step, measured in zip(bent, in_rises, strict=False):
        changes.append(Step(step.start, step.stop, 0.0, 0.0, measured.size - step.slope))
        step.slope = measured.size
    found = [
        Step(new.start, new.stop - 1, 0.0, 0.0, new.size, kind=None, slope_sigma=new.sigma)
        for new in in_rises[len(bent) :]
    ]
    if 0 < len(found) < _FEWEST_RECURRING - len(bent):
        with jump_search(remover.series, remover.origins, _BEND_BLOCK, remover.resolution) as lines:
            found = [step for step in found if lines.lasts(step.start, step.stop, step.slope)]
    remover.take_out(changes + found)
    remover.steps += found


def _remove(
    series: Floats,
    remover: GlitchRemover,
    steps: list[Step],
    take_out: Callable[[list[Step]], None],
    of_means: bool,
) -> None:
    """Mend `series` with `take_out`, and add to `steps`, which are out of it already.

    Steps spoil the spectrum that the filter is made from, so it is made again without them.
    """
    for _ in range(_MOST_PASSES):
        matched = StepFilter.matched_to(series, remover.origins, remover.resolution)
        if matched is None:
            break
        corrections = [_corrected(matched, step, of_means) for step in steps if _is_open(step)]
        found = _search(matched, steps)
        take_out([*filter(None, corrections), *found])
        steps += found
        if len(found) < _FEWEST_RECURRING:
            break


def _is_open(step: Step) -> bool:
    return step.kind == "phase step" and not step.slope and step.stop - step.start <= WIDEST_GAP


def _corrected(matched: StepFilter, step: Step, of_means: bool) -> Step | None:
    """Improve the step's size. Returns what is still to be subtracted."""
    start, stop = step.start, step.stop
    if of_means and start == stop and 1 < start < len(matched.response) - 1:
        before, after = np.abs(np.diff(matched.response[start - 1 : start + 2]))
        start, stop = (start - 1, stop) if before > after else (start, stop + 1)
    left = matched.measure(start, stop)
    if left.sigma > 2 * step.sigma or abs(left.size) > _AGREEMENT_SIGMAS * step.sigma:
        return None
    matched.take_out(start, stop)
    step.start, step.stop, step.size, step.sigma = start, stop, step.size + left.size, left.sigma
    return Step(start, stop, left.size, left.sigma)


def _search(matched: StepFilter, known: list[Step]) -> list[Step]:
    """Real noise has long tails, so a lone step must be clearer than one whose size recurs."""
    points = len(matched.response)
    found = _steps_beyond(matched, max(JUMP_SIGMAS, _sigmas_for(1e-3 / points)), known)
    sizes = np.abs([step.size for step in known + found if _is_open(step)])
    usual = float(np.median(sizes)) if len(sizes) else 0.0
    alike = int(np.count_nonzero(np.abs(sizes - usual) < usual / 4))
    if alike < max(_FEWEST_RECURRING, len(sizes) * 2 // 3):
        return [step for step in found if abs(step.size) > GLITCH_SIGMAS * step.sigma]
    sigmas = _sigmas_for(_FALSE_SHARE * alike / points)
    return found + _steps_beyond(matched, sigmas, known + found, usual)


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
        near = 1 + step.blur + 8 * bool(step.slope)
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
