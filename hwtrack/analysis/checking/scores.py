"""Scoring a replay: the errors that a tracker stated beforehand, against those that it made."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.fitting.levels import clipped_level
from calibration.noise.calibrated import GAUSSIAN_95, Horizon
from calibration.noise.sampled import sampled
from calibration.record import PhaseRecord
from hwtrack.analysis.checking.replays import Replays
from hwtrack.tracking.bands import CLIP_SIGMAS, PRIOR_ERRORS, adapt, first_guess
from hwtrack.tracking.score import Score

_CURVE_LEADS = 10
_CURVE_FORECASTS = 20_000


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """RMS errors against the time since an update, with the meanings of `TrackingRow`'s."""

    ahead_s: Floats
    model_rms_s: Floats
    measured_rms_s: Floats
    phase_rms_s: Floats
    unadapted_rms_s: Floats
    unadapted_phase_rms_s: Floats


@dataclass(frozen=True, eq=False)
class TrackingRow:
    """Forecasts one update period ahead, on the second half of a record.

    `unadapted_rms_s` is the error against the measured points that the fitted model alone
    foresaw, and `unadapted_coverage95` the share of errors inside that model's band, give or take
    `coverage_sd`. `measured_rms_s` is the error made, glitches and all. `quiet_rms_s` leaves out
    the `glitches`, which the tracker's gate rejected; so does `rms_ratio`, the errors over those
    foreseen, give or take `rms_ratio_sd`. `fits_model` is the verdict on all that.

    `model_rms_s`, `coverage95` and the band's mean half-width `band95_s` are those of the tracker
    as it adapted to its errors, and are no evidence about the model. `phase_rms_s` is its stated
    error against the true phase, which a beam or null feels. One replay makes `updates` forecasts.
    """

    update_period_s: float
    model_rms_s: float
    measured_rms_s: float
    coverage95: float
    phase_rms_s: float
    quiet_rms_s: float
    three_term_rms_s: float
    updates: int
    glitches: int
    curve: ErrorCurve
    unadapted_rms_s: float
    unadapted_coverage95: float
    coverage_sd: float
    rms_ratio: float
    rms_ratio_sd: float
    band95_s: float
    fits_model: bool

    def to_dict(self, carrier_hz: float | None) -> dict[str, float]:
        """The numbers, with each error also in degrees when the carrier is known."""
        numbers = {name: value for name, value in vars(self).items() if name != "curve"}
        errors = [name for name in numbers if name.endswith("_rms_s")] + ["band95_s"]
        for name in errors if carrier_hz else ():
            numbers[name.removesuffix("_s") + "_deg"] = numbers[name] * 360 * carrier_hz
        return numbers


class Scored(NamedTuple):
    """A row, the score behind it, and what a later tracker should learn from it."""

    row: TrackingRow
    score: Score
    horizon: Horizon


def score_replays(
    record: PhaseRecord, half: int, stride: int, trial: Replays, three_term: Replays
) -> Scored | None:
    """For points from `half` on."""
    late = trial.scored & (trial.index >= half)
    if not (late & ~trial.stray).any():
        return None
    scores, total_s2 = trial.scores, trial.total_s2[late]
    factor, band_sigmas = (part[late] for part in _calibration(scores, trial.index < half))
    score, stated_s2 = Score(replays=len(late)), factor * total_s2
    band_s = band_sigmas * np.sqrt(stated_s2)
    score.add(
        trial.error_s[late], trial.stray[late], unadapted=total_s2, stated=stated_s2, band95=band_s
    )
    figures: dict[str, Any] = {f"{name}_s": size for name, size in score.sizes().items()}
    foreseen_s = figures["unadapted_rms_s"], _root_mean(trial.variance_s2[late])
    row = TrackingRow(
        update_period_s=stride * record.period_s,
        phase_rms_s=(phase_rms_s := _root_mean(factor * trial.variance_s2[late])),
        three_term_rms_s=_root_mean(three_term.error_s[late] ** 2),
        curve=_curve(record, stride, trial, late, figures["model_rms_s"], phase_rms_s, foreseen_s),
        fits_model=score.fits_model,
        **(figures | score.shares()),
    )
    quiet = late & ~trial.stray & ~three_term.stray
    best_s, plain_s = (_root_mean(run.error_s[quiet] ** 2) for run in (trial, three_term))
    excess = (plain_s / best_s) ** 2 if best_s and plain_s else 1.0
    sizes = np.minimum(np.abs(scores[late]), CLIP_SIGMAS * np.sqrt(factor))
    return Scored(row, score, _horizon(row, sizes, excess))


def drawn_towards(prior: float, level: float, updates: float) -> float:
    """A variance that so many errors gave, less its distance from `prior` if chance explains it."""
    distance = math.log(level / prior)
    return prior * math.exp(distance**3 / (distance**2 + 4 / updates))


def _root_mean(squares: Floats) -> float:
    return math.sqrt(np.mean(squares)) if len(squares) else 0.0


def _calibration(scores: Floats, early: Flags) -> Floats:
    """The variance factor and the band in sigmas before each score.

    A replay learns from its own errors alone. It starts from the level of all errors in the first
    half, as a tracker does from a profile.
    """
    level = clipped_level(scores[early][:: 1 + scores.size // 100_000] ** 2) or 1.0
    # A level known from few errors needs the wider band of Student's t.
    widening = 1 + 1.5 / max(int(early[0].sum()) - 2, 2)
    start = first_guess(level, GAUSSIAN_95 * widening, PRIOR_ERRORS)
    return np.stack([adapt(row, start.copy()) for row in scores], axis=1)


def _horizon(row: TrackingRow, sizes: Floats, three_term_excess: float) -> Horizon:
    """A factor that chance could explain is drawn towards 1, and the band towards a Gaussian's."""
    if not sizes.any():
        return Horizon(row.update_period_s)
    level = float(np.mean(sizes**2))
    factor = drawn_towards(1.0, level, row.updates)
    sigmas = float(np.quantile(sizes[:: 1 + len(sizes) // 100_000], 0.95)) / math.sqrt(level)
    trust = row.updates / (row.updates + 100)
    band_sigmas = trust * sigmas + (1 - trust) * GAUSSIAN_95
    return Horizon(row.update_period_s, factor, band_sigmas, three_term_excess)


def _curve(
    record: PhaseRecord,
    stride: int,
    trial: Replays,
    late: Flags,
    model_rms_s: float,
    phase_rms_s: float,
    unadapted_s: tuple[float, float],
) -> ErrorCurve:
    """The stated curves have the steady state's shape, and end at the row's figures."""
    noise = trial.noise
    leads = np.unique(np.ceil(np.linspace(0, stride, _CURVE_LEADS + 1)[1:]).astype(int))
    measured_s = np.full(len(leads), _root_mean(trial.error_s[late] ** 2))
    if stride == 1:
        model_s, phase_s, *foreseen_s = np.array([model_rms_s, phase_rms_s, *unadapted_s])[:, None]
        return ErrorCurve(leads * record.period_s, model_s, measured_s, phase_s, *foreseen_s)
    covariance = sampled(
        noise.model, stride * record.period_s, noise.averaging_s
    ).steady_covariance(noise.r_s2)
    replays, updates = np.nonzero(late[:, 1:])
    some = slice(None, None, 1 + len(updates) // _CURVE_FORECASTS)
    states, origins = (
        trial.states[replays[some], updates[some]],
        trial.index[replays[some], updates[some]],
    )
    to_seconds = 1.0 if record.unit == "s" else 1 / record.radians_per_second
    stated_s2 = np.empty(len(leads))
    for k, lead in enumerate(leads):
        row, noise_s2 = noise.next_point(lead * record.period_s)
        stated_s2[k] = max(float(row @ covariance @ row), 0.0) + noise_s2
        if lead < stride:
            errors_s = record.phase[origins + lead] * to_seconds - states @ row
            measured_s[k] = _root_mean(errors_s[~np.isnan(errors_s)] ** 2)

    def ending_at(variance_s2: Floats, rms_s: float) -> Floats:
        return rms_s * np.sqrt((variance_s2 + 1e-300) / (variance_s2[-1] + 1e-300))

    true_s2 = np.maximum(stated_s2 - noise.r_s2, 0.0)
    return ErrorCurve(
        leads * record.period_s,
        ending_at(stated_s2, model_rms_s),
        measured_s,
        ending_at(true_s2, phase_rms_s),
        ending_at(stated_s2, unadapted_s[0]),
        ending_at(true_s2, unadapted_s[1]),
    )
