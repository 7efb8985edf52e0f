"""Finding the lines in a band, and telling modulation from a line on one side only.

A band's series are the phases of its arms, then their amplitudes if those were measured. Two arms
are cross-correlated.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri, fdtri

from calibration.arrays import Flags, Floats
from calibration.pieces import runs
from calibration.stability.spectrum.bands import SpectralBand
from calibration.stability.spectrum.results import OneSidedLine, Spur

_FIRST_LINE_BIN = 8
_FALSE_LINES_PER_BIN = 1e-6
_DYNAMIC_RANGE = 1e-13  # of the taper
_SHARED_SIGMAS = 7.0
# The weaker sideband's share of the stronger's power, under which a line is one-sided.
_LOPSIDED = 0.03


@dataclass
class BandLines:
    """`noise` is the band without lines. The lists are for phase, then for amplitude.

    `faintest` is the power from which a line would be found in each bin.
    """

    noise: SpectralBand
    faintest: list[Floats]
    spurs: list[list[Spur]]
    one_sided: list[OneSidedLine] = field(default_factory=list)


def take_lines(band: SpectralBand, arms: int, receivers_hz: dict[str, float]) -> BandLines:
    """`receivers_hz` names the signed offsets at which the receiver makes lines of its own."""
    finder = _LineFinder(band, arms)
    kinds = range(len(band.density) // arms)
    peaks = [finder.peaks(kind) for kind in kinds]
    noise = replace(band, density=band.density.copy())
    found = BandLines(noise, [finder.faintest(kind) for kind in kinds], [[] for _ in kinds])
    reach = (band.taper.lobe_bins + 3) // 2
    near_peak = np.convolve(np.any(peaks, axis=0), np.ones(2 * reach + 1), "same") > 0
    for start, stop in zip(*runs(near_peak), strict=True):
        run = slice(start, stop)
        shown = [kind for kind in kinds if peaks[kind][run].any()]
        centre = finder.centre(shown[0], run)
        lone = finder.one_sided(run, centre, shown, receivers_hz) if len(kinds) > 1 else None
        for kind in kinds if lone else shown:
            finder.fill(found.noise, kind, run)
        if not band.first - 1 < centre < band.stop + 1:
            continue
        if lone:
            found.one_sided.append(lone)
            continue
        for kind in shown:
            if power := finder.shared_power(kind, run):
                found.spurs[kind].append(Spur(centre * band.bin_hz, 10 * math.log10(power)))
    return found


class _LineFinder:
    def __init__(self, band: SpectralBand, arms: int) -> None:
        self._band, self._arms = band, arms
        self._bins = np.arange(band.density.shape[-1])
        lobe = band.taper.lobe_bins
        self._reach = np.clip(self._bins - lobe, 0, 24 + 4 * lobe)
        freedom = 2 * band.averages
        self._own = np.einsum("iik->ik", band.density).real
        self._noise = np.array([self._median(row) for row in self._own])
        self._noise *= freedom / chdtri(freedom, 0.5)
        # A median is about as sure as a mean of half as many values.
        sure = np.maximum(self._reach / band.taper.bins_per_estimate, 1)
        distinct, places = np.unique(sure, return_inverse=True)
        chance = fdtri(freedom, freedom * distinct, 1 - _FALSE_LINES_PER_BIN)
        self._threshold = np.maximum(chance[places], 2)
        self._shared, self._shared_noise = self._own, self._noise
        if arms == 2:
            self._shared = np.array([band.density[i, i + 1].real for i in self._firsts()])
            self._shared_noise = np.array([self._median(row) for row in self._shared])

    def _firsts(self) -> range:
        return range(0, len(self._own), self._arms)

    def _rows(self, kind: int) -> slice:
        return slice(kind * self._arms, (kind + 1) * self._arms)

    def _median(self, values: Floats) -> Floats:
        """Over bins on both sides alike, so that a slope does not shift it."""
        widest = int(self._reach[-1])
        mirrored = np.concatenate([values, values[-2::-1]])
        low = self._bins[self._reach < widest]
        medians = [np.sort(mirrored[k - n : k + n + 1])[n] for k, n in enumerate(self._reach[low])]
        high = self._bins[len(low) :: 4]
        windows = sliding_window_view(mirrored, 2 * widest + 1)[high - widest]
        return np.interp(self._bins, [*low, *high], [*medians, *np.sort(windows)[:, widest]])

    def peaks(self, kind: int) -> Flags:
        own, noise = self._own[self._rows(kind)], self._noise[self._rows(kind)]
        steps = own * self._bins**2
        clear = steps > _DYNAMIC_RANGE * steps.max(axis=1, keepdims=True)
        peaks = np.any((own > noise * self._threshold) & clear, axis=0)
        if self._arms == 2:
            peaks |= self._is_shared(kind)
        return peaks & (self._bins >= _FIRST_LINE_BIN)

    def faintest(self, kind: int) -> Floats:
        noise = self._noise[self._rows(kind)].mean(axis=0)
        excess = noise * (self._threshold - 1)
        if self._arms == 2:
            excess = np.maximum(self._shared_noise[kind], 0) * (self._threshold - 1)
            excess += noise * _SHARED_SIGMAS / math.sqrt(2 * self._band.averages)
        weights = self._band.taper.weights
        line_hz = self._band.bin_hz * np.mean(weights**2) / np.mean(weights) ** 2
        return np.where(self._bins < _FIRST_LINE_BIN, np.nan, excess * line_hz)

    def _is_shared(self, kind: int) -> Flags:
        """Where both arms hold one line, be it under the noise of each."""
        own, noise = self._own[self._rows(kind)], self._noise[self._rows(kind)]
        scatter = np.sqrt((own * noise[::-1]).mean(axis=0) / (2 * self._band.averages))
        baseline = self._shared_noise[kind]
        least = np.maximum(baseline, 0) * (self._threshold - 1) + _SHARED_SIGMAS * scatter
        return self._shared[kind] - baseline > least

    def _excess(self, kind: int, run: slice) -> Floats:
        """In each arm and bin."""
        return self._own[self._rows(kind), run] - self._noise[self._rows(kind), run]

    def centre(self, kind: int, run: slice) -> float:
        weights = self._excess(kind, run).sum(axis=0).clip(1e-300)
        # A line is symmetric in the spectrum of the steps, which is the one that was tapered.
        weights *= np.sin(np.pi * self._bins[run] / len(self._band.taper)) ** 2
        return float(np.average(self._bins[run], weights=weights))

    def shared_power(self, kind: int, run: slice) -> float:
        """Of one sideband; zero for a line in only one of two arms, which is the instrument's."""
        if self._arms == 2 and not self._is_shared(kind)[run].any():
            return 0.0
        excess = self._shared[kind, run] - self._shared_noise[kind, run]
        return max(float(excess.sum()), 0.0) * self._band.bin_hz

    def fill(self, noise: SpectralBand, kind: int, run: slice) -> None:
        for row in range(len(self._own))[self._rows(kind)]:
            noise.density[row, :, run] = noise.density[:, row, run] = 0
            noise.density[row, row, run] = self._noise[row, run]
        if self._arms == 2:
            noise.density[2 * kind, 2 * kind + 1, run] = self._shared_noise[kind, run]

    def one_sided(
        self, run: slice, centre: float, shown: list[int], receivers_hz: dict[str, float]
    ) -> OneSidedLine | None:
        """Such a line is phase and amplitude modulation of one size, a quarter-turn apart."""
        band = self._band
        phases, amplitudes = self._excess(0, run).sum(axis=1), self._excess(1, run).sum(axis=1)
        arm = int(np.argmax(phases + amplitudes))
        tilt = -float(band.density[arm, self._arms + arm, run].imag.sum())
        within_hz = max(1.5, (run.stop - run.start) / 2 - band.taper.lobe_bins) * band.bin_hz
        offset_hz = centre * band.bin_hz
        named = {
            name: hz for name, hz in receivers_hz.items() if abs(abs(hz) - offset_hz) < within_hz
        }
        if 0 in shown:
            both = phases[arm] + amplitudes[arm]
            strong, weak = both + 2 * abs(tilt), both - 2 * abs(tilt)
            noise = self._noise[arm, run] + self._noise[self._arms + arm, run]
            scatter = math.sqrt(noise @ noise * band.taper.bins_per_estimate / band.averages)
            if weak > max(_LOPSIDED * strong, min(3 * scatter, 0.3 * strong)):
                return None
        else:  # phase noise hides it, and blurs its tilt
            strong = 4 * amplitudes[arm]
            if not named and not 0.7 < abs(tilt) / amplitudes[arm] < 1.4:
                return None
        if strong <= 0:
            return None
        level_dbc = 10 * math.log10(strong * band.bin_hz)
        for name, at_hz in named.items():
            if 0 not in shown or at_hz * tilt > 0:
                return OneSidedLine(math.copysign(offset_hz, at_hz), level_dbc, name)
        return OneSidedLine(math.copysign(offset_hz, tilt), level_dbc)
