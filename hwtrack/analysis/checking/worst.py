"""The errors to plan for: those of a record's worst sustained part, with its steps in full.

The check asks whether the model foresaw the second half. A null must hold in all of the record,
and feels what the oscillators did but not what the recorder lost, so this replays it again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calibration.compiled import in_parallel
from calibration.fitting.levels import LoudPart, clipped_level, loudest_part
from calibration.noise.calibrated import TrackingModel
from calibration.record import PhaseRecord
from hwtrack.analysis.checking.replays import Replays, replay
from hwtrack.analysis.checking.scores import drawn_towards
from hwtrack.analysis.checking.start_up import settled, start_up_points
from hwtrack.tracking.bands import CLIP_SIGMAS
from hwtrack.tracking.events import Event
from hwtrack.tracking.screening.screen import Screening

_MOST_UPDATES, _MOST_REPLAYS = 16_000, 16
_FEWEST_IN_PART = 4
# A null feels 2(1 − cos e) of an error e, which is its square at first, and never more than this.
_MOST_HARM_RAD2 = 4.0
_RECURRING_SLIPS = 2


@dataclass(frozen=True)
class _Level:
    """The errors' variance over the model's, in the `part` where it is greatest, or in all."""

    factor: float = 1.0
    part: LoudPart | None = None


def steps_count(events: Sequence[Event]) -> bool:
    """Whether the oscillators step. One unexplained step of phase may be anyone's accident."""
    kinds = [event.kind for event in events if event.of_oscillator]
    return len(kinds) > 1 or "frequency step" in kinds


def with_worst_case(model: TrackingModel, screening: Screening) -> tuple[TrackingModel, float]:
    """The model with each horizon's `worst_excess`; the shortest at which cycles slip, if any."""
    start = start_up_points(screening.record)
    quiet = settled(screening.record, start)
    link = settled(screening.link, start) if steps_count(screening.events) else quiet

    def replays(horizon_s: float) -> tuple[Replays, Replays]:
        stride = round(horizon_s / quiet.period_s)
        run = partial(replay, most_updates=_MOST_UPDATES, most_replays=_MOST_REPLAYS)
        plain = run(quiet, model, stride)
        return plain, plain if link is quiet else run(link, model, stride)

    horizons, level, white_factor, slipping_s = [], _Level(), None, math.inf
    found = in_parallel(replays, [horizon.horizon_s for horizon in model.horizons])
    for horizon, (plain, stepping) in zip(model.horizons, found, strict=True):
        if plain.error_s[plain.scored].any():
            level = _worst_level(plain, level)
            white_factor = white_factor or level.factor
            factor = _true_phase_factor(plain, stepping, level.factor, white_factor, quiet)
            horizon = replace(horizon, worst_excess=factor / horizon.variance_factor)
            if _slips(stepping, quiet):
                slipping_s = min(slipping_s, horizon.horizon_s)
        horizons.append(horizon)
    return replace(model, horizons=tuple(horizons)), slipping_s


def _worst_level(trial: Replays, shorter: _Level) -> _Level:
    """Where updates are too few to tell, what was found with `shorter` ones stands."""
    scores = trial.scores
    part, chosen = loudest_part(scores) or shorter.part, scores
    level = clipped_level(scores.ravel() ** 2)
    if part:
        inside = scores[:, part.of(scores.shape[1])]
        louder = clipped_level(inside.ravel() ** 2)
        if inside.shape[1] >= _FEWEST_IN_PART and louder > level:
            level, chosen = louder, inside
    updates = np.count_nonzero(~np.isnan(chosen)) / len(chosen)
    return _Level(drawn_towards(shorter.factor, level or shorter.factor, updates), part)


def _true_phase_factor(
    plain: Replays, stepping: Replays, level: float, white_factor: float, record: PhaseRecord
) -> float:
    """The variance against the true phase, over the model's."""
    true_s2, r_s2 = float(np.median(plain.variance_s2[plain.scored])), plain.noise.r_s2
    clip_s2 = CLIP_SIGMAS**2 * level * plain.total_s2
    most_s2 = _MOST_HARM_RAD2 / record.radians_per_second**2 if record.carrier_hz else math.inf
    counted_s2 = np.minimum(plain.error_s**2, clip_s2)[plain.scored].mean()
    in_full_s2 = np.minimum(stepping.error_s**2, np.maximum(clip_s2, most_s2))[plain.scored].mean()
    steps_s2 = max(float(in_full_s2 - counted_s2), 0.0)
    # Errors that the white noise of the points does not explain are all the true phase's. Where
    # that noise is nearly all of them, their difference would be chance.
    if true_s2 > r_s2 / 4:
        return level + (steps_s2 + max(level - white_factor, 0.0) * r_s2) / true_s2
    felt_s2 = true_s2 + r_s2 if stepping is plain or not true_s2 else true_s2
    return level + steps_s2 / (felt_s2 or math.inf)


def _slips(trial: Replays, record: PhaseRecord) -> bool:
    if not record.carrier_hz:
        return False
    beyond = trial.scored & (np.abs(trial.error_s) > 0.5 / record.carrier_hz)
    onsets = np.count_nonzero(beyond[:, 1:] & ~beyond[:, :-1])
    return bool(onsets >= _RECURRING_SLIPS * len(beyond))
