"""Choosing a noise model by how well it predicts data that it was not fitted to.

Each candidate is fitted to the first 60 %, and predicts the rest at several update periods. Drift,
then flicker, then periodic terms are taken if they lower the mean RMS error clearly. The winning
kind is fitted again to the whole.
"""

import math
from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.fitting.fit import fit_phase, seconds_per_unit
from calibration.noise.calibrated import TrackingModel
from calibration.noise.fit import FEWEST_POINTS, SpectralFit, Terms, point_share
from calibration.noise.model import NoiseModel
from calibration.record import PhaseRecord
from calibration.stability.drift import remove_drift
from hwtrack.analysis.checking.replays import replay

_FAMILIES = (
    Terms(drift=True),
    Terms(drift=True, flicker=True),
    Terms(drift=True, flicker=True, periodic=True),
)
_FITTED_SHARE = 0.6
_STRIDES = (1, 10, 100, 1000)
_FEWEST_UPDATES = 8
_AMPLE_UPDATES = 1000  # fewer make a noisy score, which counts for less
_MOST_UPDATES = 12_000
_CLEAR_GAIN = 0.0025  # in RMS error, which a richer model must save


def tracking_models(record: PhaseRecord, keep_drift: bool) -> tuple[TrackingModel, TrackingModel]:
    """The best model for a clean record, and the three-term one, which may be the same.

    With `keep_drift`, the best has a drift state in any case, and three terms see no drift.
    """
    if not keep_drift:
        three_term = three_term_model(record)
        return richer_model(record) or three_term, three_term
    level, slope = remove_drift(record)
    three_term = three_term_model(level)
    best = richer_model(level) or three_term
    drift_hz = slope * seconds_per_unit(record)
    noise = replace(best.noise, drift_hz=best.noise.drift_hz + drift_hz)
    return replace(best, noise=noise), three_term


def three_term_model(record: PhaseRecord) -> TrackingModel:
    """The weighted fit, which weighs long and short times alike, unless the record is too short."""
    try:
        fit = fit_phase(record, "weighted")
    except ValueError:
        fit = fit_phase(record)
    r_s2 = fit.r_s2.value * point_share(record.period_s, record.filter)
    return TrackingModel(NoiseModel(fit.clock), r_s2)


def richer_model(record: PhaseRecord) -> TrackingModel | None:
    """A model fitted to all of a clean record, if its kind beats three terms on the last part."""
    split = int(_FITTED_SHARE * len(record))
    early = record.part(0, split)
    if split - early.missing < FEWEST_POINTS:
        return None
    try:
        fit = SpectralFit(early)
    except ValueError:  # too broken, or free of noise
        return None
    tried, best_family, best_errors = [], None, None
    for family in _FAMILIES:
        model = fit.model(family)
        if model.noise == NoiseModel(model.noise.clock) or model in tried:
            continue
        tried.append(model)
        if best_errors is None:
            best_errors = _held_out_errors(record, split, three_term_model(early))[0]
        errors, weights = _held_out_errors(record, split, model)
        if weights.any() and np.average(errors - best_errors, weights=weights) < -_CLEAR_GAIN:
            best_family, best_errors = family, errors
    if best_family is None:
        return None
    model = SpectralFit(record).model(best_family)
    return None if model.noise == NoiseModel(model.noise.clock) else model


def _held_out_errors(record: PhaseRecord, split: int, model: TrackingModel) -> Floats:
    """Rows of the log of the RMS error after `split` at each stride, and of its weight."""
    scores = np.zeros((2, len(_STRIDES)))
    for k, stride in enumerate(_STRIDES):
        if (len(record) - split) // stride < _FEWEST_UPDATES:
            break
        start = max(0, split - stride * _MOST_UPDATES // 3)
        part = record.part(start, start + stride * _MOST_UPDATES)
        trial = replay(part, model, stride, most_updates=_MOST_UPDATES)
        errors = trial.error_s[(trial.index >= split - start) & trial.scored]
        if len(errors) and errors.any():
            updates = len(errors) / len(trial.index)
            scores[:, k] = math.log(np.mean(errors**2)) / 2, math.sqrt(min(updates, _AMPLE_UPDATES))
    return scores
