"""Welch's method, for several series at once.

It runs on the series' steps, whose spectrum is flatter and so leaks less. Long windows give the
low offsets, and shorter ones, averaged more, the high offsets.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calibration.arrays import Complexes, Floats, Indices

# A window is used if no more than this share of it is missing; straight lines bridge that.
MOST_BRIDGED = 0.02
SHORTEST_WINDOW = 16
# A band's spectrum goes on this far beyond its last bin, to tell the noise beside a line there.
MARGIN_BINS = 64
_KAISER_BETA = 18.0  # sidelobes of −140 dB
_BATCH_POINTS = 1 << 21


@dataclass(frozen=True, eq=False)
class Taper:
    """A window's weights. A line fills `lobe_bins` on each side of its centre."""

    weights: Floats
    lobe_bins: int

    def __len__(self) -> int:
        return len(self.weights)

    @functools.cached_property
    def _bin_correlations(self) -> Floats:
        """Of the power in bins that are 0, 1, 2... apart."""
        transform = np.abs(np.fft.rfft(self.weights**2)[: 2 * self.lobe_bins + 1])
        return (transform / transform[0]) ** 2

    @property
    def bins_per_estimate(self) -> float:
        return float(2 * self._bin_correlations.sum() - 1)

    def independent_bins(self, count: int) -> float:
        return _independent(count, self._bin_correlations)

    def independent_windows(self, count: int, hop: int) -> float:
        weights = self.weights
        shared = np.array([weights[lag:] @ weights[: len(self) - lag] for lag in self._lags(hop)])
        return _independent(count, (shared / shared[0]) ** 2)

    def _lags(self, hop: int) -> range:
        return range(0, len(self), max(hop, 1))

    def density(self, products: Complexes, windows: int, period_s: float) -> Complexes:
        """From the summed products of the steps' transforms to the series' two-sided density."""
        bins = np.arange(products.shape[-1]).clip(1)
        step_gain = 4 * np.sin(np.pi * bins / len(self)) ** 2
        return products * (period_s / (step_gain * windows * (self.weights @ self.weights)))


def _independent(count: int, correlations: Floats) -> float:
    """How many independent values the mean of `count` correlated ones is worth."""
    pairs = (count - np.arange(len(correlations))).clip(0)
    return float(count**2 / (2 * pairs @ correlations - count))


def narrow_taper(length: int) -> Taper:
    """Hann's, for the first few bins."""
    return Taper(np.hanning(length + 1)[:-1], 2)


@functools.lru_cache(maxsize=4)
def deep_taper(length: int) -> Taper:
    """Kaiser's, under which no strong line leaks into the noise."""
    return Taper(np.kaiser(length + 1, _KAISER_BETA)[:-1], 6)


@dataclass(frozen=True, eq=False)
class SpectralBand:
    """Bins `first` to `stop` of an averaged spectrum, which holds `averages` independent windows.

    `density[i, j]` is the two-sided density of series i times the conjugate of series j, for
    i ≤ j, from bin 0 up.
    """

    bin_hz: float
    first: int
    stop: int
    density: Complexes
    averages: float
    taper: Taper


def summed_products(series: Floats, starts: Indices, taper: Taper, bins: int) -> Complexes:
    """Over the windows of steps at `starts`: shape (series, series, bins)."""
    windows = sliding_window_view(np.diff(series), len(taper), axis=1)
    products = np.zeros((len(series), len(series), bins), complex)
    for batch in np.array_split(starts, 1 + len(starts) * len(taper) // _BATCH_POINTS):
        steps = windows[:, batch]
        steps -= steps.mean(axis=2, keepdims=True)
        transforms = np.fft.rfft(steps * taper.weights)[..., :bins]
        products += np.einsum("iwk,jwk->ijk", transforms, transforms.conj())
    return products


def whole_series_bands(
    series: Floats, lost: Floats, breaks: Indices, period_s: float, top_hz: float = math.inf
) -> list[SpectralBand]:
    """Bands from twice the inverse of the longest stretch up to `top_hz`, or none if too short.

    `series` has one row for each. `lost` is the share of each point that was bridged, and no
    window spans an index in `breaks`.
    """
    stretches = _Stretches(lost, breaks)
    plans = stretches.plans()
    bands: list[SpectralBand] = []
    for taper, hop, last in plans:
        length, starts = len(taper), stretches.starts(len(taper), hop)
        bin_hz = 1 / (length * period_s)
        first = max(2, round(bands[-1].stop * bands[-1].bin_hz / bin_hz)) if bands else 2
        stop = int(min(length // 2 if taper is plans[-1][0] else last, top_hz / bin_hz))
        if len(starts) and first < stop:
            products = summed_products(
                series, starts, taper, min(stop + MARGIN_BINS, length // 2 + 1)
            )
            spacing = int(np.median(np.diff(starts))) if len(starts) > 1 else length
            averages = taper.independent_windows(len(starts), spacing)
            density = taper.density(products, len(starts), period_s)
            bands.append(SpectralBand(bin_hz, first, stop, density, averages, taper))
    return bands


class _Stretches:
    """Where windows fit."""

    def __init__(self, lost: Floats, breaks: Indices) -> None:
        self._losses = np.concatenate([[0], np.cumsum(lost)])
        self._firsts, self._ends = np.append(0, breaks), np.append(breaks, len(lost))

    def starts(self, length: int, hop: int) -> Indices:
        """Of the usable windows of `length` steps, spread evenly and about `hop` apart."""
        fits = self._ends - self._firsts > length
        runs = [
            np.linspace(first, last, 1 + round((last - first) / hop), dtype=np.int64)
            for first, last in zip(self._firsts[fits], self._ends[fits] - length - 1, strict=True)
        ]
        starts = np.concatenate([np.empty(0, np.int64), *runs])
        bridged = self._losses[starts + length + 1] - self._losses[starts]
        return starts[bridged <= MOST_BRIDGED * length]

    def plans(self) -> list[tuple[Taper, int, int]]:
        """Each band's taper, hop and last bin, from the longest window down."""
        longest = int((self._ends - self._firsts).max()) - 1
        longest -= longest % (1 << max(0, longest.bit_length() - 5))  # quick to transform
        while longest >= 2 * SHORTEST_WINDOW and not len(self.starts(longest, longest // 3)):
            longest //= 2
        if longest < 2 * SHORTEST_WINDOW or len(self._losses) <= 2 * SHORTEST_WINDOW:
            return []
        plans = [(narrow_taper(longest), longest // 3, 6)]
        plans.append((narrow_taper(longest // 2), longest // 6, 128))
        length = longest // 8
        while length >= (128 if len(plans) == 2 else 1024):
            plans.append((deep_taper(length), length // 4, 512))
            length //= 4
        return plans
