"""The errors to plan for: those of a record's worst sustained part, with its steps in full.

The check asks whether the model foresaw the second half. A null must hold in all of the record,
and feels what the oscillators did but not what the recorder lost, so this replays it again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.compiled import in_parallel
from calibration.fitting.levels import LoudPart, clipped_level, loudest_part
from calibration.noise.calibrated import TrackingModel
from calibration.record import PhaseRecord
from hwtrack.analysis.advice import NULL_DEPTH_DB
from hwtrack.analysis.checking.replays import Replays, replay
from hwtrack.analysis.checking.scores import drawn_towards
from hwtrack.analysis.checking.start_up import settled, start_up_points
from hwtrack.tracking.bands import CLIP_SIGMAS
from hwtrack.tracking.events import Event
from hwtrack.tracking.forecast import longest_period_s, variance_for_null_depth_rad2
from hwtrack.tracking.screening.screen import Screening

_MOST_UPDATES, _MOST_REPLAYS = 16_000, 16
_FEWEST_IN_PART = 4
# A null feels 2(1 − cos e) of an error e, which is its square at first, and never more than this.
_MOST_HARM_RAD2 = 4.0
_RECURRING_SLIPS = 2
_STEPS_SHARE = 0.5  # of a record, over which its steps are averaged
_REFINEMENTS, _CLOSE_PERIODS = 3, 0.08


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
    """The model with each horizon's `worst_excess`; the shortest at which cycles slip, if any.

    Spurs and steps make errors an uneven function of the period, so the one that a null needs is
    replayed too, and becomes a horizon of its own.
    """
    case, period_s = _WorstCase(model, screening), screening.record.period_s
    strides = [round(horizon.horizon_s / period_s) for horizon in model.horizons]
    for stride, trials in zip(strides, in_parallel(case.replays, strides), strict=True):
        case.learn(stride, *trials)
    for _ in range(_REFINEMENTS if screening.record.carrier_hz and strides else 0):
        advised = case.null_stride()
        if not 1 <= advised < strides[-1] or case.has_tried(advised):
            break
        case.learn(advised, *case.replays(advised))
    return case.model, case.slipping_s


class _WorstCase:
    """Give it the strides of the model's horizons in order, and then any between."""

    def __init__(self, model: TrackingModel, screening: Screening) -> None:
        self.model, self.slipping_s = model, math.inf
        start = start_up_points(screening.record)
        self._quiet = settled(screening.record, start)
        self._link = settled(screening.link, start) if steps_count(screening.events) else None
        self._levels: dict[int, _Level] = {}

    def replays(self, stride: int) -> tuple[Replays, Replays]:
        """Without the oscillators' steps, and with them."""
        run = partial(replay, most_updates=_MOST_UPDATES, most_replays=_MOST_REPLAYS)
        plain = run(self._quiet, self.model, stride)
        return plain, plain if self._link is None else run(self._link, self.model, stride)

    def learn(self, stride: int, plain: Replays, stepping: Replays) -> None:
        if not plain.error_s[plain.scored].any():
            return
        record, levels = self._quiet, self._levels
        shorter = max((known for known in levels if known < stride), default=0)
        levels[stride] = _worst_level(plain, levels.get(shorter, _Level()))
        white_factor = levels[min(levels)].factor
        factor = _true_phase_factor(plain, stepping, levels[stride].factor, white_factor, record)
        horizon = self.model.at(stride * record.period_s)
        horizon = replace(horizon, worst_excess=factor / horizon.variance_factor)
        others = (old for old in self.model.horizons if old.horizon_s != horizon.horizon_s)
        horizons = sorted([*others, horizon], key=lambda each: each.horizon_s)
        self.model = replace(self.model, horizons=tuple(horizons))
        if _slips(stepping, record):
            self.slipping_s = min(self.slipping_s, horizon.horizon_s)

    def null_stride(self) -> int:
        """The advised period for a null, in points; 0 if there is none."""
        record = self._quiet
        allowed_s2 = variance_for_null_depth_rad2(NULL_DEPTH_DB) / record.radians_per_second**2
        variance_s2 = partial(self.model.variance_s2, averaging_s=record.filter.averaging_s)
        period_s = longest_period_s(variance_s2, allowed_s2, record.period_s, _CLOSE_PERIODS / 2)
        return round(min(period_s or 0.0, len(record) * record.period_s) / record.period_s)

    def has_tried(self, stride: int) -> bool:
        return any(abs(known / stride - 1) < _CLOSE_PERIODS for known in self._levels)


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
    in_full_s2 = np.minimum(stepping.error_s**2, np.maximum(clip_s2, most_s2))
    excess_s2 = in_full_s2 - np.minimum(plain.error_s**2, clip_s2)
    steps_s2 = _worst_mean(np.where(plain.scored, excess_s2, 0.0), plain.scored)
    # Errors that the white noise of the points does not explain are all the true phase's. Where
    # that noise is nearly all of them, their difference would be chance.
    if true_s2 > r_s2 / 4:
        return level + (steps_s2 + max(level - white_factor, 0.0) * r_s2) / true_s2
    felt_s2 = true_s2 + r_s2 if stepping is plain or not true_s2 else true_s2
    return level + steps_s2 / (felt_s2 or math.inf)


def _worst_mean(values: Floats, counted: Flags) -> float:
    """The greatest mean over a run of columns, since steps come at random and so in clusters."""
    sums, counts = (np.append(0.0, np.cumsum(each.sum(axis=0))) for each in (values, counted))
    width = math.ceil(_STEPS_SHARE * values.shape[1])
    inside = np.maximum(counts[width:] - counts[:-width], _STEPS_SHARE * counts[-1])
    return max(float(np.max((sums[width:] - sums[:-width]) / inside)), 0.0)


def _slips(trial: Replays, record: PhaseRecord) -> bool:
    if not record.carrier_hz:
        return False
    beyond = trial.scored & (np.abs(trial.error_s) > 0.5 / record.carrier_hz)
    onsets = np.count_nonzero(beyond[:, 1:] & ~beyond[:, :-1])
    return bool(onsets >= _RECURRING_SLIPS * len(beyond))
