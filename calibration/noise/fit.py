"""Fitting flicker noise, drift and periodic terms beside the three usual ones.

A model's spectrum is a sum of known shapes with unknown strengths. Shapes are added one at a
time, each only if it raises Whittle's likelihood clearly, which keeps the tracker's state small.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.clock import NOISELESS_CLOCK, ClockModel
from calibration.fitting.fit import seconds_per_unit
from calibration.fitting.model import noise_terms, strength_units
from calibration.noise.calibrated import TrackingModel
from calibration.noise.model import FLICKER_SPACING, GaussMarkov, NoiseModel, Periodic
from calibration.noise.periodogram import Bins, Periodogram
from calibration.noise.sampled import Sampled, sampled
from calibration.noise.whittle import misfit, select
from calibration.phase_filter import PhaseFilter
from calibration.record import PhaseRecord

FEWEST_POINTS = 128
_STATE_PRICE = 3.0  # the gain in log likelihood that earns a state its place
# A wandering frequency shows a slope by chance, with this variance for each unit of the lowest bin.
_DRIFT_SCATTER = 200.0
_MOST_PEAKS = 4
_FINEST_LINE = 1 / 1024  # of the record's resolution, so that a pure sine has next to no skirts
BASIC = 3  # r, q1 and q2 come first, and cost nothing


@dataclass(frozen=True)
class Terms:
    """Which further terms a fit may use."""

    drift: bool = False
    flicker: bool = False
    periodic: bool = False


@dataclass(frozen=True, eq=False)
class Explanation:
    """A spectrum as a sum. Rows of `shapes` and `strengths` are r, q1, q2, and then `terms`.

    Shapes were offered at `prices`, in stages with these `ends`; narrow lines come last.
    """

    terms: list[NoiseModel]
    strengths: Floats
    shapes: Floats
    bins: Bins
    period_s: float
    prices: Floats
    ends: list[int]

    @property
    def spectrum(self) -> Floats:
        return self.strengths @ self.shapes

    def reselected(self, bins: Bins) -> "Explanation":
        """The better of going on from here and of starting again from the lines alone.

        Broad terms that stood in for a line can otherwise hold on to their place.
        """
        used, offer = self.strengths > 0, (self.shapes, self.prices, bins)
        lines = used & (np.arange(len(used)) >= self.ends[-1])
        tries = select(*offer, used), _select_in_stages(*offer, self.ends, lines)
        return replace(self, bins=bins, strengths=min(tries, key=lambda one: misfit(one, *offer)))

    @property
    def r_s2(self) -> float:
        return float(self.strengths[0])

    @property
    def noise(self) -> NoiseModel:
        _, q1_s, q2_hz = (self.strengths[:BASIC] / strength_units(self.period_s)).tolist()
        noise = NoiseModel(ClockModel(q1_s, q2_hz))
        for term, strength in zip(self.terms, self.strengths[BASIC:].tolist(), strict=True):
            if strength:
                noise += term.scaled(strength)
        return noise


class SpectralFit:
    """Fits to one record. They share their work."""

    def __init__(self, record: PhaseRecord) -> None:
        self._period_s, self._filter = record.period_s, record.filter
        self.periodogram = Periodogram(record.phase, record.breaks, seconds_per_unit(record))
        if not self.periodogram.binned().power.all():
            raise ValueError("The record has no noise to fit.")
        self._columns: dict[tuple[NoiseModel, bytes], Floats] = {}

    def model(self, family: Terms) -> TrackingModel:
        """The model with the fewest states, for a tracker."""
        terms = self.broad_terms(family)
        found = self.explain([(terms, state_prices(terms))], _MOST_PEAKS * family.periodic)
        noise, curvature = found.noise, self.periodogram.curvature
        chance = _DRIFT_SCATTER * found.spectrum[0] / self.periodogram.points**3
        if family.drift and (noise.drifts or curvature**2 > 9 * chance):
            noise = replace(noise, drift_hz=curvature / self._period_s**2)
        return TrackingModel(noise, found.r_s2 * point_share(self._period_s, self._filter))

    def explain(
        self, stages: Sequence[tuple[list[NoiseModel], Floats]], most_peaks: int
    ) -> Explanation:
        """Offer each stage's terms at their prices in log likelihood, and then narrow lines."""
        terms = [term for offered, _ in stages for term in offered]
        prices = np.concatenate([np.zeros(BASIC), *(prices for _, prices in stages)])
        ends = (BASIC + np.cumsum([len(offered) for offered, _ in stages])).tolist()
        peaks, bins = list[float](), self.periodogram.binned()
        shapes = self.shapes(terms, bins)
        strengths = _select_in_stages(shapes, prices, bins, ends, np.zeros(len(shapes), bool))
        while len(peaks) < most_peaks:
            peak = self.periodogram.strongest_peak(bins, strengths @ shapes)
            if peak is None or any(abs(peak - old) * self.periodogram.points < 4 for old in peaks):
                break
            peaks.append(peak)
            bins, lines = self.periodogram.binned(peaks), self.lines_at(peak)
            terms, prices = terms + lines, np.append(prices, state_prices(lines))
            shapes = self.shapes(terms, bins)
            strengths = select(shapes, prices, bins, np.pad(strengths > 0, (0, len(lines))))
        found = Explanation(terms, strengths, shapes, bins, self._period_s, prices, ends)
        return found.reselected(bins) if peaks else found

    def broad_terms(self, family: Terms) -> list[NoiseModel]:
        """Each of unit strength, at the time scales that the record shows."""
        period_s, points = self._period_s, self.periodogram.points
        terms = [NoiseModel(NOISELESS_CLOCK, q3_hz3=period_s**-5)] if family.drift else []
        if family.flicker:
            for time_s in _ladder(period_s / 2, period_s * points / 24, FLICKER_SPACING):
                terms.append(NoiseModel(NOISELESS_CLOCK, (GaussMarkov(time_s, period_s**-2),)))
                terms.append(NoiseModel(NOISELESS_CLOCK, (), (GaussMarkov(time_s, 1.0),)))
        if family.periodic:
            for swing_s in _ladder(3 * period_s, period_s * points / 8, 2.0):
                terms.append(
                    NoiseModel(NOISELESS_CLOCK, periodic=(Periodic(1 / swing_s, 1.0, 1 / swing_s),))
                )
        return terms

    def lines_at(self, peak: float) -> list[NoiseModel]:
        """Of unit strength and several widths, at `peak` cycles a point."""
        peak_hz = peak / self._period_s
        finest_hz = _FINEST_LINE / (self._period_s * self.periodogram.points)
        return [
            NoiseModel(NOISELESS_CLOCK, periodic=(Periodic(peak_hz, 1.0, width_hz),))
            for width_hz in _ladder(finest_hz, peak_hz / 2, 4.0)
        ]

    def shapes(self, terms: list[NoiseModel], bins: Bins) -> Floats:
        """Each term's mean spectrum of increments in each bin, the three usual ones first."""
        basic, lags = noise_terms(self._period_s, self._filter), np.arange(-3, 4)
        s = _differencing(bins.samples)
        shared = np.cos(math.tau * bins.samples[..., None] * lags) @ basic.local(lags).T
        walk = ((1 - s / 6) / s)[..., None] * basic.walk_fm
        three = (s[..., None] * shared + basic.white_fm + walk).mean(axis=1).T
        return np.vstack([three, *(self._shape(term, bins) for term in terms)])

    def _shape(self, term: NoiseModel, bins: Bins) -> Floats:
        key = term, bins.edges.tobytes()
        if key not in self._columns:
            step = sampled(term, self._period_s, self._filter.averaging_s)
            spectrum = step.spectrum_s2(bins.samples.ravel()).reshape(bins.samples.shape)
            shape = (spectrum * _differencing(bins.samples)).mean(axis=1)
            for line in term.periodic:
                _integrate_peak(shape, bins, step, line, self._period_s)
            self._columns[key] = shape
        return self._columns[key]


def _select_in_stages(
    shapes: Floats, prices: Floats, bins: Bins, ends: list[int], used: Flags
) -> Floats:
    """Each stage adds the shapes up to its end. Those beyond the last end are always on offer."""
    strengths, places = used.astype(float), np.arange(len(shapes))
    for end in ends:
        offered = (places < end) | (places >= ends[-1])
        strengths[offered] = select(shapes[offered], prices[offered], bins, strengths[offered] > 0)
    return strengths


def point_share(period_s: float, filter: PhaseFilter) -> float:
    """One point's white noise over the fitted r: below 1 when the filter's edges are soft."""
    return float(noise_terms(period_s, filter).local(0)[0])


def _integrate_peak(
    shape: Floats, bins: Bins, step: Sampled, line: Periodic, period_s: float
) -> None:
    """Mend the bin of a line too narrow for a few samples to average, taking it as Lorentzian."""
    peak, half_width = np.array([line.frequency_hz * period_s]), line.linewidth_hz * period_s / 2
    k = int(np.searchsorted(bins.edges, peak[0])) - 1
    if 0 <= k < len(shape) and 4 * half_width < (width := bins.edges[k + 1] - bins.edges[k]):
        top = (step.spectrum_s2(peak) * _differencing(peak))[0]
        low, high = np.arctan((bins.edges[k : k + 2] - peak) / half_width)
        shape[k] = top * half_width * (high - low) / width


def _ladder(lowest: float, highest: float, ratio: float) -> list[float]:
    return [lowest * ratio**k for k in range(1 + max(0, int(math.log(highest / lowest, ratio))))]


def _differencing(cycles_per_point: Floats) -> Floats:
    return 4 * np.sin(math.pi * cycles_per_point) ** 2


def state_prices(terms: list[NoiseModel]) -> Floats:
    return _STATE_PRICE * np.array([len(term.dynamics.observation) - 2 for term in terms], float)
