"""Each oscillator's whole noise model, from one fit to the spectra of all its pairs.

A pair's spectrum is the sum of its two oscillators' terms and of white noise of its own. The fit
is by generalised least squares: simultaneous pairs err together, by the square of what they share.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtrc

from calibration.arrays import Floats
from calibration.clock import NOISELESS_CLOCK, ClockModel
from calibration.estimates import Estimate
from calibration.fitting.fit import variance_estimate
from calibration.fitting.model import strength_units
from calibration.fitting.pairs import Pair, incidence, paths_from
from calibration.fitting.quadratic import inverse
from calibration.noise.best import ModelFit, PeriodicFit
from calibration.noise.fit import BASIC, SpectralFit, Terms
from calibration.noise.model import NoiseModel, flicker_frequency, flicker_phase
from calibration.record import PhaseRecord

_FLICKER_FREQUENCY, _FLICKER_PHASE = BASIC, BASIC + 1
# Gains in log likelihood that earn a term its place; it is offered to every oscillator.
_POWER_LAW_PRICE, _OTHER_PRICE = 5.0, 9.0
_MOST_PASSES, _MOST_TERMS_EACH, _MOST_PEAKS = 30, 4, 4
_SETTLED_WITHIN = 0.01
_OWN_ERROR = 0.02  # the share of a bin's variance that no other pair has
_DRIFT_SIGMAS = 4.0


def separate_models(
    records: Sequence[PhaseRecord], pairs: Sequence[Pair], together: bool
) -> list[ModelFit]:
    """For clean records. `together` says that they are simultaneous, with consistent signs."""
    fit = _JointFit(records, pairs, together)
    fit.grow()
    while len(fit.peaks) < _MOST_PEAKS and fit.offer_a_line():
        fit.grow()
    return fit.models()


class _JointFit:
    """`strengths` is oscillators by terms; its first column stays 0, as `white` is by pair."""

    def __init__(
        self, records: Sequence[PhaseRecord], pairs: Sequence[Pair], together: bool
    ) -> None:
        self._records, self._pairs, self._signs = records, pairs, incidence(pairs)
        self._spectra = [SpectralFit(record) for record in records]
        self._longest = max(self._spectra, key=lambda each: each.periodogram.points)
        self._period_s = period_s = records[0].period_s
        span_s = period_s * max(self._longest.periodogram.points, 256)
        self._terms = [
            NoiseModel(NOISELESS_CLOCK, flicker_frequency(1 / period_s, period_s, span_s / 64)),
            NoiseModel(NOISELESS_CLOCK, (), flicker_phase(1.0, 2 * period_s, span_s / 64)),
            *self._longest.broad_terms(Terms(drift=True, flicker=True)),
        ]
        self.peaks: list[float] = []
        self._cores: list[int] = []  # the narrowest term at each peak
        self._together = together and len({each.periodogram.points for each in self._spectra}) == 1
        rough = (
            np.nan_to_num(np.diff([each.time_error_s for each in records], 3))
            if self._together
            else None
        )
        self._white_correlation = np.eye(len(pairs)) if rough is None else np.corrcoef(rough)
        self._used = np.zeros((self._signs.shape[1], BASIC), bool)
        self._used[:, 1:] = True
        self._tabulate()

    def _tabulate(self) -> None:
        """Pairs by terms by bins. A short record's missing bins have no weight."""
        bins = [each.periodogram.binned(self.peaks) for each in self._spectra]
        # Simultaneous records have the same bins, so one's shapes serve all.
        fits = [self._longest] * len(bins) if self._together else self._spectra
        tables = [
            (fit.shapes(self._terms, own), own.power, own.weight)
            for fit, own in zip(fits, bins, strict=True)
        ]
        self._counts = [len(power) for _, power, _ in tables]
        gaps = [(0, max(self._counts) - count) for count in self._counts]
        padded = [
            (np.pad(shapes, ((0, 0), gap), "edge"), np.pad(power, gap, "edge"), np.pad(weight, gap))
            for (shapes, power, weight), gap in zip(tables, gaps, strict=True)
        ]
        self._shapes, self._power, self._weight = map(np.array, zip(*padded, strict=True))
        self._used = np.pad(self._used, ((0, 0), (0, self._shapes.shape[1] - self._used.shape[1])))
        self._model, self._strengths = self._power, np.zeros(self._used.shape)
        self._white = np.zeros(len(self._pairs))

    def _column(self, oscillator: int) -> Floats:
        """Whitened values by terms."""
        own = np.flatnonzero(self._signs[:, oscillator])
        columns = self._whitening[:, :, own] @ self._shapes[own].transpose(2, 0, 1)
        return columns.reshape(-1, self._shapes.shape[1])

    def _solve(self) -> None:
        count = len(self._pairs)
        for _ in range(_MOST_PASSES):
            shared = np.zeros((self._power.shape[1], count, count))
            if self._together:
                shared += (
                    self._signs * (self._strengths @ self._shapes[0]).T[:, None] @ self._signs.T
                )
                white = np.sqrt(np.outer(self._white, self._white)) * self._white_correlation
                shared += self._shapes[0, 0, :, None, None] * white
            size = np.sqrt(np.einsum("faa->fa", shared)).clip(1e-150)
            correlation = (1 - _OWN_ERROR) * (shared / size[:, :, None] / size[:, None]) ** 2
            correlation[:, range(count), range(count)] = 1.0
            scale = (np.sqrt(self._weight) / self._model).T[:, None]
            self._whitening = np.linalg.inv(np.linalg.cholesky(correlation)) * scale
            own_white = (self._whitening * self._shapes[:, 0].T[:, None]).reshape(-1, count)
            self._design = np.hstack(
                [own_white, *(self._column(n)[:, used] for n, used in enumerate(self._used))]
            )
            measured = (self._whitening @ self._power.T[..., None]).ravel()
            norms = np.linalg.norm(self._design, axis=0)
            basis, triangle = np.linalg.qr(self._design / norms)
            found = nnls(triangle, basis.T @ measured, maxiter=100 * len(norms))[0] / norms
            self._white, self._strengths = found[:count], np.zeros(self._used.shape)
            self._strengths[self._used] = found[count:]
            self._residual, self._free = measured - self._design @ found, found > 0
            of_pairs = np.abs(self._signs) @ self._strengths
            of_pairs[:, 0] = self._white
            fitted = np.einsum("ek,ekf->ef", of_pairs, self._shapes)
            if np.abs(fitted / self._model - 1).max() < _SETTLED_WITHIN:
                break
            self._model = np.sqrt(self._model * fitted)  # a full step can swing to and fro

    def _trials(self) -> tuple[Floats, Floats, Floats]:
        """Each term's best strength if it were freed too, its standard error, and its gain.

        A term that rests on few lines scatters as a gamma variable does, and gains less.
        """
        design = self._design[:, self._free]
        basis = np.linalg.qr(design / np.linalg.norm(design, axis=0))[0]
        steps, errors, skews = np.zeros((3, *self._used.shape))
        lines = self._weight.max(axis=0)
        for n in range(len(self._used)):
            column = self._column(n)
            novel = column - basis @ (basis.T @ column)
            information = np.sum(novel**2, axis=0) + 1e-9 * np.sum(column**2, axis=0)
            steps[n], errors[n] = self._residual @ novel / information, information**-0.5
            shares = (novel**2 / information).reshape(len(lines), -1, len(information)).sum(axis=1)
            skews[n] = (lines**-0.5 @ shares**1.5).clip(1e-3)
        excess = steps.clip(0) / errors * skews
        return steps, errors, (excess - np.log1p(excess)) / skews**2

    def _covariance(self) -> tuple[Floats, Floats]:
        """The standard errors of the used strengths, and those of the pairs' white noise."""
        all_errors = np.sqrt(np.diag(inverse(self._design.T @ self._design)))
        errors = np.zeros(self._used.shape)
        errors[self._used] = all_errors[len(self._pairs) :]
        return errors, all_errors[: len(self._pairs)]

    def grow(self) -> None:
        """Add the term that pays best until none does, and drop those that no longer do."""
        self._solve()
        prices = np.full(self._used.shape[1], _OTHER_PRICE)
        prices[: _FLICKER_PHASE + 1] = 0, 0, 0, _POWER_LAW_PRICE, _POWER_LAW_PRICE
        tried = self._used | (prices == 0)
        for _ in range(_MOST_TERMS_EACH * len(self._used)):
            gains = np.where(tried, -1.0, self._trials()[2] - prices)
            if gains.max() <= 0:
                break
            n, term = divmod(int(np.argmax(gains)), gains.shape[1])
            core = max((first for first in self._cores if first <= term), default=term)
            term = term if tried[n, core] else core  # or a line's skirts would stand in for it
            self._used[n, term] = tried[n, term] = True
            self._solve()
            needless = self._used & (prices > 0) & (self._strengths <= self._covariance()[0] / 2)
            if needless.any():
                self._used &= ~needless
                self._solve()

    def offer_a_line(self) -> bool:
        for spectrum, model, count in zip(self._spectra, self._model, self._counts, strict=True):
            lines = spectrum.periodogram
            peak = lines.strongest_peak(lines.binned(self.peaks), model[:count])
            if peak and all(abs(peak - old) * lines.points >= 4 for old in self.peaks):
                self.peaks.append(peak)
                self._cores.append(BASIC + len(self._terms))
                self._used[:, BASIC : self._cores[0]] = False  # they may have stood in for it
                self._terms += self._longest.lines_at(peak)
                self._tabulate()
                return True
        return False

    def models(self) -> list[ModelFit]:
        freedom = max(int(np.count_nonzero(self._weight)) - int(self._free.sum()), 1)
        chi2 = float(self._residual @ self._residual)
        (steps, errors, _), (used_errors, white_errors) = self._trials(), self._covariance()
        widening = math.sqrt(max(chi2 / freedom, 1.0))
        errors = np.where(self._used, used_errors, errors + steps.clip(0)) * widening
        separation = np.linalg.pinv(np.abs(self._signs))
        values = self._strengths.copy()
        values[:, 0] = (separation @ self._white).clip(0)
        errors[:, 0] = np.sqrt(separation**2 @ white_errors**2) * widening
        # Bins of few lines are skewed, so their squares scatter more than a Gaussian's.
        spread = 1 + 3 * float(np.mean(1 / self._weight[self._weight > 0]))
        p_value = float(chdtrc(freedom / spread, chi2 / spread))
        return [
            self._model_of([*map(variance_estimate, own.tolist(), error.tolist())], drift, p_value)
            for own, error, drift in zip(values, errors, self._drifts(), strict=True)
        ]

    def _drifts(self) -> list[Estimate]:
        """Pairs show only differences of drift, so each is stated against the median oscillator."""
        slopes = np.array([each.periodogram.curvature for each in self._spectra])
        errors = np.zeros(len(slopes))
        for e, spectrum in enumerate(self._spectra):
            # Below the lowest bin, the worst is a random walk of frequency.
            lowest = spectrum.periodogram.binned(self.peaks).edges[:2].mean()
            walk = spectrum.periodogram.curvature_variance(lambda cycles: cycles**-2)
            errors[e] = lowest * math.sqrt(self._model[e, 0] * walk)
        anchor = int(
            np.argmin(np.abs(slopes) @ np.abs(self._signs) / np.abs(self._signs).sum(axis=0))
        )
        paths = np.array([path for _, path in sorted(paths_from(anchor, self._pairs).items())])
        drifts, sds = paths @ slopes, np.sqrt(paths**2 @ errors**2).clip(errors.min())
        drifts -= np.median(drifts) * self._together
        return [
            Estimate(d, d - sd, d + sd).scaled(self._period_s**-2)
            for d, sd in zip(drifts.tolist(), sds.tolist(), strict=True)
        ]

    def _model_of(self, terms: list[Estimate], drift: Estimate, p_value: float) -> ModelFit:
        units = strength_units(self._period_s).tolist()
        r_s2, q1_s, q2_hz = (terms[k].scaled(1 / units[k]) for k in range(BASIC))
        noise = NoiseModel(ClockModel(q1_s.value, q2_hz.value))
        lines: dict[float, list[tuple[Estimate, float]]] = {}
        for shape, term in zip(self._terms, terms[BASIC:], strict=True):
            if term.value:
                noise += shape.scaled(term.value)
                for line in shape.periodic:
                    lines.setdefault(line.frequency_hz, []).append((term, line.linewidth_hz))
        if abs(drift.value) > _DRIFT_SIGMAS * (drift.high - drift.value):
            noise = replace(noise, drift_hz=drift.value)
        return ModelFit(
            noise=noise,
            r_s2=r_s2,
            q1_s=q1_s,
            q2_hz=q2_hz,
            flicker_floor=terms[_FLICKER_FREQUENCY].root().scaled(1 / self._period_s),
            flicker_phase_s2=terms[_FLICKER_PHASE],
            drift_hz=drift,
            periodic=tuple(
                sorted(map(_line, lines, lines.values()), key=lambda one: -one.rms_s.value)
            ),
            p_value=p_value,
            measuring_time_s=self._records[0].filter.averaging_s or self._period_s,
        )


def _line(frequency_hz: float, parts: list[tuple[Estimate, float]]) -> PeriodicFit:
    """A line's core and skirts are separate terms, each with its power and width."""
    core, width_hz = max(parts, key=lambda part: part[0].value)
    power_s2 = core.scaled(sum(part.value for part, _ in parts) / core.value)
    return PeriodicFit(frequency_hz, power_s2.root(), width_hz)
