"""The fit of white phase noise r, white frequency noise q1 and random-walk frequency noise q2."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, Indices, as_series, checked_breaks, require_positive
from calibration.estimates import Estimate, LevelChange, NoiseFit
from calibration.fitting import adequacy
from calibration.fitting.allan_fit import AllanCurve, reweighted
from calibration.fitting.likelihood import DETECTION_SIGMAS, Likelihood
from calibration.fitting.model import noise_terms, strength_units
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.record import PhaseRecord
from calibration.stability.differences import ALLAN, squared_sums
from calibration.stability.running import RunningAllan

METHODS = ("likelihood", "weighted", "plain")
FEWEST_POINTS = 10
_ZERO = Estimate(0.0, 0.0, 0.0)


def fit_noise(
    time_error_s: ArrayLike,
    period_s: float,
    *,
    method: str = "likelihood",
    breaks: ArrayLike = (),
    filter: PhaseFilter = INSTANTS,
) -> NoiseFit:
    """Fit r, q1 and q2 to `time_error_s`, whose points are `period_s` apart.

    `method` is "weighted" (least squares on the Allan variance), "likelihood" (that, refined by
    the exact likelihood) or "plain" (David and Brown's least squares). A NaN is a missing point,
    each index in `breaks` starts an unrelated segment, and `filter` is what made the points.
    """
    phase = as_series("time_error_s", time_error_s)
    require_positive("period_s", period_s)
    if method not in METHODS:
        raise ValueError(f"There is no fit method '{method}'. Choose from {', '.join(METHODS)}.")
    if np.isinf(phase).any():
        raise ValueError("time_error_s holds an infinite value. Mark a missing point with NaN.")
    starts = checked_breaks(breaks, len(phase))
    if (points := np.count_nonzero(~np.isnan(phase))) < FEWEST_POINTS:
        raise ValueError(
            f"A fit needs at least {FEWEST_POINTS} points, and the record has {points}."
        )
    if method == "likelihood":
        return _fit_likelihood(phase, starts, period_s, filter)
    fit = _fit_curve(_allan_curve(phase, starts, period_s, filter), period_s, method)
    phase, starts, period_s = _thinned(phase, starts, period_s, filter)
    likelihood = Likelihood(phase, starts, noise_terms(period_s, filter))
    strengths = strength_units(period_s) * [fit.r_s2.value, fit.q1_s.value, fit.q2_hz.value]
    if likelihood.innovations < FEWEST_POINTS or not (likelihood.unit_s2 and strengths.any()):
        return fit
    return _tested(fit, likelihood.whitened(strengths / likelihood.unit_s2), phase, period_s)


def fit_phase(record: PhaseRecord, method: str = "likelihood") -> NoiseFit:
    """`fit_noise` for a record as it stands. It works in the record's unit, which spares a copy."""
    unit_s2 = seconds_per_unit(record) ** 2
    fit = fit_noise(
        record.phase, record.period_s, method=method, breaks=record.breaks, filter=record.filter
    )
    return fit.scaled(unit_s2)


def seconds_per_unit(record: PhaseRecord) -> float:
    return 1.0 if record.unit == "s" else 1 / record.radians_per_second


class StepwiseFit:
    """The weighted fit of what `running` has seen, for a caller with a millisecond at a time."""

    def __init__(self, running: RunningAllan, filter: PhaseFilter = INSTANTS) -> None:
        self._curve = AllanCurve(*running.variances(), noise_terms(running.period_s, filter))
        self._period_s = running.period_s
        self._pairs = combinations_with_replacement(range(len(self._curve.factors)), 2)

    def step(self) -> None:
        """Do a little of the work. `result` is the same after any number of steps."""
        if pair := next(self._pairs, None):
            self._curve.covariance_form(*pair)

    def result(self) -> NoiseFit:
        return _fit_curve(self._curve, self._period_s, "weighted")


def _fit_curve(curve: AllanCurve, period_s: float, method: str) -> NoiseFit:
    """The weighted or plain fit of measured Allan variances."""
    if len(curve.factors) < 3:
        raise ValueError(
            f"The {method} fit needs the Allan variance at three octaves, and the record gives "
            f"{len(curve.factors)}. It is too short, or too broken by gaps."
        )
    unit_s2 = float(curve.variance.max())
    if unit_s2 == 0:
        return NoiseFit(_ZERO, _ZERO, _ZERO, True, 1.0, method)
    curve = replace(curve, variance=curve.variance / unit_s2)
    best_weights = reweighted(curve)
    best = curve.solve(best_weights)
    covariance = curve.covariance_forms() @ best @ best
    weights = best_weights if method == "weighted" else np.ones_like(best_weights)
    values, errors = curve.solve(weights).tolist(), curve.spread(weights, covariance).tolist()
    estimates = [variance_estimate(*pair) for pair in zip(values, errors, strict=True)]
    verdict = adequacy.allan_test(curve, best, covariance)
    return _in_seconds(estimates, unit_s2, period_s, verdict, method)


def variance_estimate(value: float, error: float) -> Estimate:
    """An interval from a standard error: skewed as a variance's is, or an upper bound."""
    if value <= DETECTION_SIGMAS * error:
        return Estimate(value, 0.0, value + error * (1 + value / (4 * error) if error else 1))
    ratio = math.exp(error / value)
    return Estimate(value, value / ratio, value * ratio)


def _allan_curve(
    phase: Floats, breaks: Indices, period_s: float, filter: PhaseFilter
) -> AllanCurve:
    factors = 2 ** np.arange(max(3, (len(phase) // 4).bit_length()), dtype=np.int64)
    sums, counts = squared_sums(phase, breaks, ALLAN, factors)
    factors, sums, counts = factors[counts > 0], sums[counts > 0], counts[counts > 0]
    variance = sums / (2.0 * counts * factors**2)
    return AllanCurve(
        factors, variance, counts, np.ones_like(counts), noise_terms(period_s, filter)
    )


def _thinned(
    phase: Floats, breaks: Indices, period_s: float, filter: PhaseFilter
) -> tuple[Floats, Indices, float]:
    """The likelihood lets only neighbours share samples, so closer points are thinned."""
    if (stride := math.ceil(filter.delay_s / period_s - 1e-6)) > 1:
        phase, breaks, period_s = phase[::stride].copy(), -(-breaks // stride), period_s * stride
        breaks = checked_breaks(breaks, len(phase))
    return phase, breaks, period_s


def _fit_likelihood(
    phase: Floats, breaks: Indices, period_s: float, filter: PhaseFilter
) -> NoiseFit:
    phase, breaks, period_s = _thinned(phase, breaks, period_s, filter)
    curve = _allan_curve(phase, breaks, period_s, filter)
    likelihood = Likelihood(phase, breaks, curve.terms)
    if likelihood.innovations < FEWEST_POINTS - 2:
        raise ValueError("The record is too broken to fit: few of its segments have three points.")
    if likelihood.unit_s2 == 0 or (len(curve.factors) and not curve.variance.any()):
        return NoiseFit(_ZERO, _ZERO, _ZERO, True, 1.0, "likelihood")
    start = np.ones(3)
    if len(curve.factors) >= 3:
        curve = replace(curve, variance=curve.variance / likelihood.unit_s2)
        start = curve.solve(reweighted(curve))
    best = likelihood.maximum(start)
    estimates = [likelihood.estimate(best, term) for term in range(3)]
    whitened = likelihood.whitened(best.strengths)
    verdict = adequacy.whiteness_test(whitened, int(np.count_nonzero(best.strengths)))
    fit = _in_seconds(estimates, likelihood.unit_s2, period_s, verdict, "likelihood")
    return _tested(fit, whitened, phase, period_s)


def _tested(fit: NoiseFit, whitened: adequacy.Whitened, phase: Floats, period_s: float) -> NoiseFit:
    """The fit, with the verdicts on its innovations' variance over time and on their tails."""
    if part := adequacy.level_change(whitened):
        present = np.flatnonzero(~np.isnan(phase))
        ends = present[[round(share * (len(present) - 1)) for share in (part.start, part.stop)]]
        change = LevelChange(float(ends[0] * period_s), float(ends[1] * period_s), part.ratio)
        return replace(fit.failing("variance"), level_change=change)
    return fit.failing("tails") if adequacy.has_heavy_tails(whitened) else fit


def _in_seconds(
    strengths: Sequence[Estimate],
    unit_s2: float,
    period_s: float,
    verdict: tuple[float, bool],
    method: str,
) -> NoiseFit:
    scales = (unit_s2 / strength_units(period_s)).tolist()
    r, q1, q2 = (strength.scaled(scale) for strength, scale in zip(strengths, scales, strict=True))
    p_value, adequate = verdict
    return NoiseFit(r, q1, q2, adequate, p_value, method, () if adequate else ("spectrum",))
