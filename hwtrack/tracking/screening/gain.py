"""Steps of gain. The amplitude shows exactly where they are, however little they turn the phase."""

import math
from functools import partial

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.record import PhaseRecord
from hwtrack.tracking.screening.faint import remove_faint_steps
from hwtrack.tracking.screening.glitches import GlitchRemover
from hwtrack.tracking.screening.matched import StepFilter
from hwtrack.tracking.screening.steps import Step

_SMALLEST_DB = 0.1  # retuning the extractor's filter can move the amplitude by less
_SETTLING_POINTS = 64  # and by more, while it follows a step of frequency
_SIGNIFICANT_SIGMAS = 3.0


def level_steps(record: PhaseRecord, origins: Flags) -> list[Step]:
    """The steps of the amplitude, with their sizes in dB."""
    if (amplitude := record.amplitude) is None:
        return []
    usable = np.isfinite(amplitude) & (amplitude > 0) & np.isfinite(record.phase)
    if np.count_nonzero(usable) < 24:
        return []
    level_db = amplitude.astype(float)
    level_db[~usable] = np.nan
    np.log(level_db, out=level_db)  # twice as fast as log10
    level_db *= 20 / math.log(10)
    levels = GlitchRemover(level_db, origins)
    levels.remove_sharp()
    levels.remove_gradual()
    if levels.steps:
        levels.in_pieces(partial(remove_faint_steps, of_means=True))
    return [step for step in levels.steps if step.kind and abs(step.size) >= _SMALLEST_DB]


def remove_gain_steps(remover: GlitchRemover, levels: list[Step]) -> None:
    """Name the known steps that come with one of gain, and take out the phase of the others."""
    unseen, known = [], list(remover.steps)
    starts = np.array([step.start for step in known])
    stops = np.array([step.stop + _SETTLING_POINTS * bool(step.slope) for step in known])
    for level in levels:
        near = np.flatnonzero(
            (starts <= level.stop + level.blur) & (stops >= level.start - level.blur)
        )
        if not len(near):
            unseen.append(Step(level.start, level.stop, 0.0, math.inf, blur=level.blur))
            unseen[-1].kind, unseen[-1].gain_db = "gain step", level.size
        elif known[near[0]].kind == "phase step":
            step = known[near[0]]
            step.kind, step.gain_db = "gain step", level.size
            if level.blur == 1:
                step.start, step.stop = min(step.start, level.start), max(step.stop, level.stop)
    remover.steps += unseen
    if levels:
        remover.in_pieces(_measure_gain_steps)


def _measure_gain_steps(remover: GlitchRemover) -> None:
    gain_steps = [step for step in remover.steps if step.kind == "gain step"]
    # The second filter is made from a spectrum that the steps no longer spoil.
    for _ in range(2 * bool(gain_steps)):
        matched = StepFilter.matched_to(remover.series, remover.origins, remover.resolution)
        if matched is None or not _resize(gain_steps, matched, remover):
            break


def _resize(steps: list[Step], matched: StepFilter, remover: GlitchRemover) -> bool:
    """Take out the phase that the steps are now believed to have. Returns whether any has some."""
    left = [matched.measure(step.start, step.stop) for step in steps]
    gains_db = np.array([step.gain_db for step in steps])
    # A keyed tone is weak on one side of each step, and its phase is noisier there than usual.
    sigmas = 10 ** (np.abs(gains_db) / 40) * [jump.sigma for jump in left]
    measured = np.array([step.size + jump.size for step, jump in zip(steps, left, strict=True)])
    sizes = _pooled(measured, sigmas, gains_db)
    changes = []
    for step, size, sigma in zip(steps, sizes.tolist(), sigmas.tolist(), strict=True):
        if size != step.size:
            changes.append(Step(step.start, step.stop, size - step.size, sigma))
        step.size, step.sigma = size, sigma
    remover.take_out(changes)
    return bool(changes)


def _pooled(measured: Floats, sigmas: Floats, gains_db: Floats) -> Floats:
    """Sizes in proportion to the gain, as far as the measurements agree with that.

    Subtracting each step's own measurement would put that measurement's noise into the record.
    """
    alike = np.ones(len(measured), bool)
    if len(measured) > 2:
        typical = np.median(measured / gains_db) * gains_db
        alike = np.abs(measured - typical) <= np.maximum(5 * sigmas, 1e-9 * np.abs(typical))
    weights = alike * gains_db / sigmas**2
    information = float(weights @ gains_db)
    is_clear = abs(weights @ measured) > _SIGNIFICANT_SIGMAS * math.sqrt(information)
    common = gains_db * (weights @ measured / information if is_clear else 0.0)
    own = measured - common
    count = max(1, int(alike.sum()))
    scatter = float(np.sum((own / sigmas)[alike] ** 2)) / count
    differ = scatter > 1.2 + _SIGNIFICANT_SIGMAS * math.sqrt(2 / count)
    return np.where(alike, common + own * (1 - 1 / scatter if differ else 0.0), measured)
