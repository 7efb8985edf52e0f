"""Scoring a replay: the errors that a tracker stated beforehand, against those that it made."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.noise.calibrated import GAUSSIAN_95, Horizon
from calibration.noise.sampled import sampled
from calibration.record import PhaseRecord
from hwtrack.analysis.checking.replays import Replays
from hwtrack.tracking.bands import CLIP_SIGMAS, PRIOR_ERRORS, adapt, first_guess

_CURVE_LEADS = 10
_CURVE_FORECASTS = 20_000
_CLIP_PASSES = 4


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """RMS errors against the time since an update, with the meanings of `TrackingRow`'s."""

    ahead_s: Floats
    model_rms_s: Floats
    measured_rms_s: Floats
    phase_rms_s: Floats


@dataclass(frozen=True, eq=False)
class TrackingRow:
    """Forecasts one update period ahead, on the second half of a record.

    `model_rms_s` is what the tracker stated beforehand for its error against the measured
    points, and `measured_rms_s` that error, glitches and all. `quiet_rms_s` leaves out the
    `glitches`, the forecasts that the tracker's gate rejected. `phase_rms_s` is the stated error
    against the true phase, which a beam or null feels. One replay makes `updates` forecasts.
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

    def to_dict(self, carrier_hz: float | None) -> dict[str, float]:
        """The numbers, with each RMS also in degrees when the carrier is known."""
        numbers = {name: value for name, value in vars(self).items() if name != "curve"}
        for name in [name for name in numbers if name.endswith("_rms_s") and carrier_hz]:
            numbers[name.removesuffix("_s") + "_deg"] = numbers[name] * 360 * carrier_hz
        return numbers


def score(
    record: PhaseRecord, half: int, stride: int, trial: Replays, three_term: Replays
) -> tuple[TrackingRow, Horizon] | None:
    """The row for points from `half` on, and what a later tracker should learn from it."""
    late = trial.scored & (trial.index >= half)
    if not (late & ~trial.stray).any():
        return None
    total_s2 = trial.variance_s2 + trial.noise.r_s2
    scores = np.where(trial.scored, trial.error_s / np.sqrt(total_s2 + 1e-300), np.nan)
    factor, band_sigmas = (part[late] for part in _calibration(scores, trial.index < half))
    sizes, errors_s = np.abs(scores[late]), trial.error_s[late]
    quiet = late & ~trial.stray & ~three_term.stray
    updates, model_rms_s = math.ceil(len(sizes) / len(late)), _root_mean(factor * total_s2[late])
    phase_rms_s = _root_mean(factor * trial.variance_s2[late])
    row = TrackingRow(
        update_period_s=stride * record.period_s,
        model_rms_s=model_rms_s,
        measured_rms_s=_root_mean(errors_s**2),
        coverage95=float(np.mean(sizes <= band_sigmas * np.sqrt(factor))),
        phase_rms_s=phase_rms_s,
        quiet_rms_s=_root_mean(errors_s[~trial.stray[late]] ** 2),
        three_term_rms_s=_root_mean(three_term.error_s[late] ** 2),
        updates=updates,
        glitches=int(np.count_nonzero(trial.stray[late])),
        curve=_curve(record, stride, trial, late, model_rms_s, phase_rms_s),
    )
    best_s, plain_s = (_root_mean(run.error_s[quiet] ** 2) for run in (trial, three_term))
    excess = (plain_s / best_s) ** 2 if best_s and plain_s else 1.0
    return row, _horizon(row, np.minimum(sizes, CLIP_SIGMAS * np.sqrt(factor)), excess)


def _root_mean(squares: Floats) -> float:
    return math.sqrt(np.mean(squares)) if len(squares) else 0.0


def _calibration(scores: Floats, early: Flags) -> Floats:
    """The variance factor and the band in sigmas before each score.

    A replay learns from its own errors alone. It starts from the level of all errors in the first
    half, as a tracker does from a profile.
    """
    squares = scores[early & ~np.isnan(scores)][:: 1 + scores.size // 100_000] ** 2
    level = float(np.mean(squares)) if squares.any() else 1.0
    for _ in range(_CLIP_PASSES if squares.any() else 0):
        level = float(np.mean(np.minimum(squares, CLIP_SIGMAS**2 * level)))
    # A level known from few errors needs the wider band of Student's t.
    widening = 1 + 1.5 / max(int(early[0].sum()) - 2, 2)
    start = first_guess(level, GAUSSIAN_95 * widening, PRIOR_ERRORS)
    return np.stack([adapt(row, start.copy()) for row in scores], axis=1)


def _horizon(row: TrackingRow, sizes: Floats, three_term_excess: float) -> Horizon:
    """A factor that chance could explain is drawn towards 1, and the band towards a Gaussian's."""
    if not sizes.any():
        return Horizon(row.update_period_s)
    level = float(np.mean(sizes**2))
    log_level, chance = math.log(level), 2 / row.updates
    factor = math.exp(log_level * log_level**2 / (log_level**2 + 2 * chance))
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
) -> ErrorCurve:
    """The stated curves have the steady state's shape, and end at the row's figures."""
    noise = trial.noise
    leads = np.unique(np.ceil(np.linspace(0, stride, _CURVE_LEADS + 1)[1:]).astype(int))
    measured_s = np.full(len(leads), _root_mean(trial.error_s[late] ** 2))
    if stride == 1:
        model_s, phase_s = np.array([model_rms_s]), np.array([phase_rms_s])
        return ErrorCurve(leads * record.period_s, model_s, measured_s, phase_s)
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
    )
