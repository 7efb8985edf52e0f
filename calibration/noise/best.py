"""The model that describes a whole record best, with an interval for each of its terms.

A tracker's model may imitate one noise with another. This one prefers the power laws that
datasheets use, and lets each interval allow for flicker noise even where none is seen.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from scipy.special import chdtrc

from calibration.arrays import Floats
from calibration.clock import ClockModel
from calibration.estimates import Estimate, NoiseFit
from calibration.fitting.fit import fit_phase, variance_estimate
from calibration.fitting.model import strength_units
from calibration.fitting.quadratic import inverse
from calibration.noise.fit import BASIC, Explanation, SpectralFit, Terms
from calibration.noise.model import NoiseModel, Periodic, flicker_frequency, flicker_phase
from calibration.noise.periodogram import Bins
from calibration.noise.sampled import sampled
from calibration.noise.steady_terms import without_steady_terms
from calibration.phase_filter import PhaseFilter
from calibration.record import PhaseRecord
from calibration.showing import Shown

POOR_P_VALUE = 0.001
_MODEL_ERRORS = (0.03, 0.05, 0.1, 0.2, 0.3, 0.5)
_FEWEST_POINTS = 64
_MOST_PEAKS = 6
_FLICKER_FREQUENCY, _FLICKER_PHASE = BASIC, BASIC + 1
# Gains in log likelihood that earn a term its place. There are many broad terms to try.
_POWER_LAW_PRICE, _BROAD_PRICE = 3.5, 7.0
_DRIFT_SIGMAS = 3.5
_TAPER_LOSS = 2.0  # in the variance of a line's size
_FILTER_STEPS = 64
_SILENT = ClockModel(0.0, 0.0)
_NONE = Estimate(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class PeriodicFit:
    """A swing of the time error: a line, or a hump as wide as `linewidth_hz`."""

    frequency_hz: float
    rms_s: Estimate
    linewidth_hz: float


@dataclass(frozen=True, kw_only=True)
class ModelFit(Shown):
    """The terms of a link's best model, with 68.3 % intervals.

    `flicker_floor` is the Allan deviation of flicker frequency noise, and `flicker_phase_s2` the
    level of a spectrum of time error that falls as 1/f. `drift_hz` is the change of fractional
    frequency per second, of either sign. `p_value` is that of the test of the model's spectrum;
    the intervals are widened as far as it misfits.
    """

    noise: NoiseModel
    r_s2: Estimate
    q1_s: Estimate
    q2_hz: Estimate
    flicker_floor: Estimate
    flicker_phase_s2: Estimate
    drift_hz: Estimate
    periodic: tuple[PeriodicFit, ...] = ()
    p_value: float
    measuring_time_s: float

    @property
    def name(self) -> str:
        return self.noise.name

    @property
    def is_rough(self) -> bool:
        """Whether the record's spectrum rejects even this model."""
        return self.p_value < POOR_P_VALUE

    @property
    def h(self) -> dict[str, Estimate]:
        """The coefficients of the one-sided spectrum of fractional frequency, Σ h_α·f^α."""
        floor = self.flicker_floor
        squared = Estimate(floor.value**2, floor.low**2, floor.high**2)
        return {
            "h2": self.r_s2.scaled(8 * math.pi**2 * self.measuring_time_s),
            "h1": self.flicker_phase_s2.scaled(4 * math.pi**2),
            "h0": self.q1_s.scaled(2),
            "h-1": squared.scaled(1 / (2 * math.log(2))),
            "h-2": self.q2_hz.scaled(1 / (2 * math.pi**2)),
        }

    def rows(self) -> list[dict[str, object]]:
        """One row for each term but the periodic ones."""
        terms = ((term, value) for term, value in vars(self).items() if isinstance(value, Estimate))
        return [{"term": term} | vars(value) for term, value in terms]

    def to_json(self) -> dict[str, Any]:
        terms = "r_s2", "q1_s", "q2_hz", "flicker_floor", "drift_hz"
        return {
            "name": self.name,
            **{name: asdict(getattr(self, name)) for name in terms},
            "periodic": [asdict(line) for line in self.periodic],
            "h": {name: asdict(estimate) for name, estimate in self.h.items()},
            "p_value": self.p_value,
        }


def fit_model(record: PhaseRecord, three_terms: NoiseFit) -> ModelFit:
    """For a clean record. Where nothing more is seen, the more exact `three_terms` stand."""
    if len(record) - record.missing >= _FEWEST_POINTS:
        with suppress(ValueError):  # too broken, or free of noise
            return _from_spectrum(record, three_terms)
    return _from_three_terms(record, three_terms)


def _from_spectrum(record: PhaseRecord, three_terms: NoiseFit) -> ModelFit:
    period_s, span_s = record.period_s, record.period_s * len(record)
    spectral = SpectralFit(record)
    laws = [
        NoiseModel(_SILENT, flicker_frequency(1 / period_s, period_s / 16, span_s / 16)),
        NoiseModel(_SILENT, (), flicker_phase(1.0, period_s, span_s / 16)),
    ]
    broad = spectral.broad_terms(Terms(drift=True, flicker=True, periodic=True))
    stages = [
        (laws, np.full(len(laws), _POWER_LAW_PRICE)),
        (broad, np.full(len(broad), _BROAD_PRICE)),
    ]
    found = spectral.explain(stages, _MOST_PEAKS)
    if (p_value := _p_value(found, found.bins)) < POOR_P_VALUE:
        found = found.reselected(_allowing_misfit(found))
    errors, noise = _Errors(found), found.noise
    drift = _drift(spectral, found)
    drifts = noise.drifts or abs(drift.value) > _DRIFT_SIGMAS * (drift.high - drift.value)
    units = strength_units(period_s).tolist()
    basic = [errors.estimate(term).scaled(1 / units[term]) for term in range(BASIC)]
    periodic = _periodic(found, errors, spectral.periodogram.points, record.filter)
    noise = replace(noise, drift_hz=drift.value) if drifts else noise
    if exact := _exact_fit(record, noise, periodic, three_terms):
        basic, noise = [exact.r_s2, exact.q1_s, exact.q2_hz], replace(noise, clock=exact.clock)
    r_s2, q1_s, q2_hz = (
        _widened(basic[term], errors.taken_by_flicker(term) / units[term]) for term in range(BASIC)
    )
    return ModelFit(
        noise=noise,
        r_s2=r_s2,
        q1_s=q1_s,
        q2_hz=q2_hz,
        flicker_floor=_flicker_floor(found, errors, span_s),
        flicker_phase_s2=_flicker_phase_s2(found, errors, len(record)),
        drift_hz=drift,
        periodic=periodic,
        p_value=p_value,
        measuring_time_s=record.filter.averaging_s or record.period_s,
    )


def _exact_fit(
    record: PhaseRecord, noise: NoiseModel, lines: Sequence[PeriodicFit], three_terms: NoiseFit
) -> NoiseFit | None:
    """Where three terms are all the noise, their likelihood needs no taper and tells more."""
    wanders = noise.q3_hz3 or any(line.linewidth_hz for line in lines)
    if wanders or noise.flicker_frequency or noise.flicker_phase:
        return None
    fit = three_terms
    if noise.drifts or lines:
        frequencies_hz = [line.frequency_hz for line in lines]
        fit = fit_phase(without_steady_terms(record, noise.drift_hz, frequencies_hz))
    return None if "spectrum" in fit.misfits else fit


def _from_three_terms(record: PhaseRecord, fit: NoiseFit) -> ModelFit:
    """With no spectrum to look at, any other term is only known to be below the three."""
    tau_s = record.period_s * np.geomspace(1, max(len(record) / 2, 1), 16)
    deviation = np.sqrt(
        ClockModel(fit.q1_s.high, fit.q2_hz.high).allan_variance(tau_s, fit.r_s2.high)
    )
    drift_hz = float(math.sqrt(2) * deviation[-1] / tau_s[-1])
    return ModelFit(
        noise=NoiseModel(fit.clock),
        r_s2=fit.r_s2,
        q1_s=fit.q1_s,
        q2_hz=fit.q2_hz,
        flicker_floor=replace(_NONE, high=float(deviation.min())),
        flicker_phase_s2=replace(_NONE, high=float(np.min(deviation * tau_s) ** 2)),
        drift_hz=Estimate(0.0, -drift_hz, drift_hz),
        p_value=fit.p_value,
        measuring_time_s=record.filter.averaging_s or record.period_s,
    )


def _freedom(found: Explanation) -> int:
    return max(len(found.bins.power) - int(np.count_nonzero(found.strengths)), 1)


def _p_value(found: Explanation, bins: Bins) -> float:
    return float(chdtrc(_freedom(found), bins.deviance(found.spectrum)))


def _allowing_misfit(found: Explanation) -> Bins:
    """A model that cannot fit would follow the many short times, and ignore the few long ones."""
    for model_error in _MODEL_ERRORS:
        if _p_value(found, bins := found.bins.allowing(model_error)) > 0.5:
            break
    return bins


class _Errors:
    """The strengths' uncertainty, from Fisher's information about the fitted spectrum."""

    def __init__(self, found: Explanation) -> None:
        self._strengths, bins, model = found.strengths, found.bins, found.spectrum
        self._misfit = max(bins.deviance(model) / _freedom(found), 1.0)
        self._slopes = found.shapes / model * np.sqrt(bins.weight)
        self._residual = np.sqrt(bins.weight) * (bins.power / model - 1)

    def of_sum(self, weights: Floats, term: int) -> Estimate:
        """Of a weighted sum of the strengths; if that is zero, the bound that `term` gives."""
        if not (value := float(weights @ self._strengths)):
            return self.estimate(term).scaled(float(weights[term]))
        return variance_estimate(value, math.sqrt(weights @ self._freeing(term)[0] @ weights))

    def estimate(self, term: int) -> Estimate:
        value = float(self._strengths[term])
        covariance, step = self._freeing(term)
        error = math.sqrt(covariance[term, term])
        if value:
            return variance_estimate(value, error)
        return replace(_NONE, high=variance_estimate(max(float(step[term]), 0.0), error).high)

    def taken_by_flicker(self, term: int) -> float:
        """How much of a strength may be flicker frequency noise that is too weak to be seen."""
        flicker = _FLICKER_FREQUENCY
        if self._strengths[flicker] or not self._strengths[term]:
            return 0.0
        covariance, step = self._freeing(flicker)
        best, error = step[flicker], math.sqrt(covariance[flicker, flicker])
        most = best + math.hypot(min(best, 0.0), error)  # costs 1 in deviance, and is not negative
        return float(-covariance[term, flicker] / covariance[flicker, flicker] * most)

    def _freeing(self, term: int) -> tuple[Floats, Floats]:
        """The covariance of the used strengths and of `term`, and the step to their best values."""
        free = self._strengths > 0
        free[term] = True
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = inverse(self._slopes[free] @ self._slopes[free].T)
        return covariance * self._misfit, covariance @ self._slopes @ self._residual


def _widened(estimate: Estimate, taken: float) -> Estimate:
    """Its interval, if so much of it may belong to another term; if negative, the reverse."""
    value, low, high = estimate.value, estimate.low, estimate.high
    if taken < 0:
        return Estimate(value, low, value + math.hypot(high - value, taken))
    return Estimate(value, max(value - math.hypot(value - low, taken), 0.0), high)


def _root(estimate: Estimate) -> Estimate:
    return Estimate(*map(math.sqrt, (estimate.value, estimate.low, estimate.high)))


def _flicker_floor(found: Explanation, errors: _Errors, span_s: float) -> Estimate:
    """Real flicker is seldom flat, so it is read where the whole model's deviation is least."""
    tau_s = np.geomspace(found.period_s, span_s / 8, 32)
    smooth = replace(found.noise, periodic=())
    least_s = tau_s[np.argmin(smooth.allan_variance(tau_s, found.r_s2))]
    weights = np.zeros(len(found.strengths))
    weights[BASIC:] = [bool(t.flicker_frequency) * t.allan_variance(least_s) for t in found.terms]
    weights[_FLICKER_FREQUENCY] = found.period_s**-2
    return _root(errors.of_sum(weights, _FLICKER_FREQUENCY))


def _flicker_phase_s2(found: Explanation, errors: _Errors, points: int) -> Estimate:
    """A lone Gauss-Markov term counts as the 1/f spectrum that has its power."""
    weights = np.zeros(len(found.strengths))
    weights[BASIC:] = [bool(term.flicker_phase) / math.log(points / 2) for term in found.terms]
    weights[_FLICKER_PHASE] = 1.0
    return errors.of_sum(weights, _FLICKER_PHASE)


def _drift(spectral: SpectralFit, found: Explanation) -> Estimate:
    step, period_s = sampled(found.noise, found.period_s), found.period_s

    def increments_s2(cycles: Floats) -> Floats:
        return (step.spectrum_s2(cycles) + found.r_s2) * 4 * np.sin(math.pi * cycles) ** 2

    value = spectral.periodogram.curvature
    error = math.sqrt(spectral.periodogram.curvature_variance(increments_s2))
    return Estimate(value, value - error, value + error).scaled(period_s**-2)


def _periodic(
    found: Explanation, errors: _Errors, points: int, filter: PhaseFilter
) -> tuple[PeriodicFit, ...]:
    """One for each frequency, strongest first. A line's core and skirts are separate terms."""
    lines: list[tuple[Periodic, int]] = [
        (term.periodic[0], k)
        for k, term in enumerate(found.terms, BASIC)
        if term.periodic and found.strengths[k]
    ]
    fits = []
    for frequency_hz, group in groupby(lines, key=lambda pair: pair[0].frequency_hz):
        parts = list(group)
        core, k = max(parts, key=lambda pair: found.strengths[pair[1]])
        power_s2 = float(sum(found.strengths[other] for _, other in parts))
        estimate = errors.estimate(k).scaled(power_s2 / float(found.strengths[k]))
        rms_s, width_hz = _root(estimate), core.linewidth_hz
        if width_hz * found.period_s * points < 1:  # a steady sine, whose size is no accident
            kept = _gain(filter, frequency_hz)
            rms_s = _sine_rms_s(found, frequency_hz * found.period_s, points).scaled(1 / kept)
            width_hz = 0.0
        fits.append(PeriodicFit(frequency_hz, rms_s, width_hz))
    return tuple(sorted(fits, key=lambda line: -line.rms_s.value))


def _gain(filter: PhaseFilter, frequency_hz: float) -> float:
    if not filter.averaging_s:
        return 1.0
    taps = filter.taps(step_s := filter.averaging_s / _FILTER_STEPS)
    return float(abs(taps @ np.exp(1j * math.tau * frequency_hz * step_s * np.arange(len(taps)))))


def _sine_rms_s(found: Explanation, cycles: float, points: int) -> Estimate:
    """From the power in the line's bin, beyond that of the broad noise."""
    k = int(np.searchsorted(found.bins.edges, cycles)) - 1
    broad = [True] * BASIC + [not term.periodic for term in found.terms]
    noise = float(found.strengths[broad] @ found.shapes[broad, k])
    gain = 4 * math.sin(math.pi * cycles) ** 2  # of taking increments
    width = float(np.diff(found.bins.edges)[k])
    rms_s = math.sqrt(max(found.bins.power[k] - noise, 0.0) * 2 * width / gain)
    error_s = math.sqrt(_TAPER_LOSS * noise / (gain * points))
    return Estimate(rms_s, max(rms_s - error_s, 0.0), rms_s + error_s)
