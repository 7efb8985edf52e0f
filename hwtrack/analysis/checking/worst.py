"""The errors to plan for: those of a record's worst sustained part, with its steps in full.

The check asks whether the model foresaw the second half. A null must hold in all of the record,
and feels what the oscillators did but not what the recorder lost, so this replays it again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calibration.arrays import Floats
from calibration.compiled import in_parallel
from calibration.fitting.levels import LoudPart, clipped_level, loudest_part
from calibration.noise.calibrated import TrackingModel
from calibration.record import PhaseRecord
from hwtrack.analysis.advice import NULL_DEPTH_DB
from hwtrack.analysis.checking.replays import Replays, replay_pieces
from hwtrack.analysis.checking.scores import drawn_towards
from hwtrack.analysis.checking.start_up import settled, start_up_points
from hwtrack.tracking.bands import CLIP_SIGMAS
from hwtrack.tracking.events import Event
from hwtrack.tracking.forecast import longest_period_s, variance_for_null_depth_rad2
from hwtrack.tracking.screening.screen import Screening

_MOST_UPDATES, _MOST_REPLAYS = 16_000, 16
_MOST_KEPT = 50_000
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


@dataclass(frozen=True, eq=False)
class _Errors:
    """What the replays at one stride came to. A long record's are thinned or summed in time.

    `scores` are without the oscillators' steps. `excess_s2` is what steps and other large errors
    add to the squared errors of so many `forecasts`. `true_s2` is the model's variance without r.
    """

    scores: Floats
    excess_s2: Floats
    forecasts: Floats
    true_s2: float
    slips: bool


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
    for stride, errors in zip(strides, in_parallel(case.errors, strides), strict=True):
        case.learn(stride, errors)
    for _ in range(_REFINEMENTS if screening.record.carrier_hz and strides else 0):
        advised = case.null_stride()
        if not 1 <= advised < strides[-1] or case.has_tried(advised):
            break
        case.learn(advised, case.errors(advised))
    return case.model, case.slipping_s


class _WorstCase:
    """Give it the strides of the model's horizons in order, and then any between."""

    def __init__(self, model: TrackingModel, screening: Screening) -> None:
        self.model, self.slipping_s = model, math.inf
        start = start_up_points(screening.record)
        self._quiet = settled(screening.record, start)
        self._link = settled(screening.link, start) if steps_count(screening.events) else None
        self._levels: dict[int, _Level] = {}

    def errors(self, stride: int) -> _Errors | None:
        """None if there is no error at all."""
        run = partial(replay_pieces, most_updates=_MOST_UPDATES, most_replays=_MOST_REPLAYS)
        record = self._quiet
        with_steps = None if self._link is None else run(self._link, self.model, stride)
        thinning, slips = 1 + len(record) // stride // _MOST_KEPT, 0
        scores, sums, variances_s2 = [], [], []
        for plain in run(record, self.model, stride):
            stepping = next(with_steps) if with_steps else plain
            scores.append(plain.scores[:, ::thinning].copy())
            columns = np.array([_excess_s2(plain, stepping, record), plain.scored]).sum(axis=1)
            sums.append(np.add.reduceat(columns, np.arange(0, columns.shape[1], thinning), axis=1))
            if plain.error_s[plain.scored].any():
                variances_s2.append(np.median(plain.variance_s2[plain.scored]))
            slips += _slips(stepping, record)
        if not variances_s2:
            return None
        excess_s2, forecasts = np.hstack(sums)
        recur = slips >= _RECURRING_SLIPS * len(scores[0])
        return _Errors(
            np.hstack(scores), excess_s2, forecasts, float(np.median(variances_s2)), recur
        )

    def learn(self, stride: int, errors: _Errors | None) -> None:
        if errors is None:
            return
        record, levels = self._quiet, self._levels
        shorter = max((known for known in levels if known < stride), default=0)
        levels[stride] = _worst_level(errors.scores, levels.get(shorter, _Level()))
        factor = self._true_phase_factor(errors, levels[stride].factor)
        horizon = self.model.at(stride * record.period_s)
        horizon = replace(horizon, worst_excess=factor / horizon.variance_factor)
        others = (old for old in self.model.horizons if old.horizon_s != horizon.horizon_s)
        horizons = sorted([*others, horizon], key=lambda each: each.horizon_s)
        self.model = replace(self.model, horizons=tuple(horizons))
        if errors.slips:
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

    def _true_phase_factor(self, errors: _Errors, level: float) -> float:
        """The variance against the true phase, over the model's."""
        true_s2, r_s2 = errors.true_s2, self.model.r_s2
        steps_s2 = _worst_mean(errors.excess_s2, errors.forecasts)
        # Errors that the white noise of the points does not explain are all the true phase's. Where
        # that noise is nearly all of them, their difference would be chance.
        if true_s2 > r_s2 / 4:
            white_factor = self._levels[min(self._levels)].factor
            return level + (steps_s2 + max(level - white_factor, 0.0) * r_s2) / true_s2
        felt_s2 = true_s2 + r_s2 if self._link is None or not true_s2 else true_s2
        return level + steps_s2 / (felt_s2 or math.inf)


def _worst_level(scores: Floats, shorter: _Level) -> _Level:
    """Where updates are too few to tell, what was found with `shorter` ones stands."""
    part, chosen = loudest_part(scores) or shorter.part, scores
    level = clipped_level(scores.ravel() ** 2)
    if part:
        inside = scores[:, part.of(scores.shape[1])]
        louder = clipped_level(inside.ravel() ** 2)
        if inside.shape[1] >= _FEWEST_IN_PART and louder > level:
            level, chosen = louder, inside
    if not level:
        return _Level(shorter.factor, part)
    updates = np.count_nonzero(~np.isnan(chosen)) / len(chosen)
    return _Level(drawn_towards(shorter.factor, level, updates), part)


def _excess_s2(plain: Replays, stepping: Replays, record: PhaseRecord) -> Floats:
    """Each squared error with steps and in full, less the clipped one that sets the level."""
    clip_s2 = CLIP_SIGMAS**2 * _worst_level(plain.scores, _Level()).factor * plain.total_s2
    most_s2 = _MOST_HARM_RAD2 / record.radians_per_second**2 if record.carrier_hz else math.inf
    in_full_s2 = np.minimum(stepping.error_s**2, np.maximum(clip_s2, most_s2))
    return np.where(plain.scored, in_full_s2 - np.minimum(plain.error_s**2, clip_s2), 0.0)


def _worst_mean(totals: Floats, numbers: Floats) -> float:
    """The greatest mean over a run of them, since steps come at random and so in clusters."""
    sums, counts = (np.append(0.0, np.cumsum(each)) for each in (totals, numbers))
    width = math.ceil(_STEPS_SHARE * len(totals))
    inside = np.maximum(counts[width:] - counts[:-width], _STEPS_SHARE * counts[-1])
    return max(float(np.max((sums[width:] - sums[:-width]) / inside)), 0.0)


def _slips(trial: Replays, record: PhaseRecord) -> int:
    """How often the errors pass half a turn."""
    if not record.carrier_hz:
        return 0
    beyond = trial.scored & (np.abs(trial.error_s) > 0.5 / record.carrier_hz)
    return int(np.count_nonzero(beyond[:, 1:] & ~beyond[:, :-1]))
