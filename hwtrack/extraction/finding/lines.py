"""The steady spectral lines in a window of samples.

A line is steady when it stands clear of its surroundings in most of nine frames spread over the
window. The median over frames therefore hides bursts, and modulation makes humps, not lines.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FRAMES = 9
_KAISER_BETA = 12.0
LOBE_BINS = 4  # half the width of that taper's main lobe
_SIDE_BINS = 32
# Noise alone passes this in under one bin in a billion.
_ABOVE_FLOOR = 10.0
_MOST_LINES = 24
_MEDIAN_OVER_MEAN = 0.73  # of nine exponential variables
_STATIC_WITHIN = 0.05


@dataclass(frozen=True)
class Line:
    """`noise_density` is the power per hertz beside the line."""

    frequency_hz: float
    power: float
    noise_density: float


class Spectrogram:
    """Nine frames of `frame` samples. `dc` is the receiver's DC offset, or 0 if none is evident.

    A DC offset is a line at 0 Hz whose phase and level stand still; a carrier's do not. It is
    taken out before lines are sought. Pass `dc` where longer frames have measured it already.
    """

    def __init__(
        self, samples: NDArray[Any], rate_hz: float, frame: int, dc: complex | None = None
    ) -> None:
        taper, taper_spectrum = _taper(frame)
        starts = np.linspace(0, len(samples) - frame, _FRAMES).astype(int)
        frames = np.stack([samples[start : start + frame] for start in starts]) * taper
        spectra = np.fft.fft(frames.astype(np.complex64, copy=False), norm="forward")
        self.bin_hz = rate_hz / frame
        self._noise_bins = float(np.mean(taper**2))
        self.dc = _static_dc(spectra) if dc is None else dc
        if self.dc:
            spectra -= np.complex64(self.dc) * taper_spectrum
        powers = spectra.real**2 + spectra.imag**2
        self._first_power = powers[0]
        self._power = _median_of_rows(powers).astype(np.float64)
        # Single precision resolves nothing under this, and a floor of zero would divide badly.
        self._power += 1e-15 * max(self._power.max(), abs(self.dc) ** 2)

    def lines(self) -> list[Line]:
        """The strongest steady lines, strongest first."""
        power = self._power
        group = min(2 * _SIDE_BINS, len(power))
        rough_floor = np.sort(power.reshape(-1, group))[:, group // 2].repeat(group)
        peaks = np.flatnonzero(power > _ABOVE_FLOOR / 2 * rough_floor)
        lobes = power.take(peaks[:, None] + np.arange(-LOBE_BINS, LOBE_BINS + 1), mode="wrap")
        peaks = peaks[lobes.argmax(axis=1) == LOBE_BINS]
        peaks = peaks[np.argsort(-power[peaks])][: 4 * _MOST_LINES]
        clear = [peak for peak in peaks if power[peak] > _ABOVE_FLOOR * self._floor(peak)]
        return [self._line(peak) for peak in clear[:_MOST_LINES]]

    def starting_hz(self, line: Line) -> float:
        """Where the line was in the first frame, if it has plainly drifted since."""
        near = round(line.frequency_hz / self.bin_hz) + np.arange(-2 * LOBE_BINS, 2 * LOBE_BINS + 1)
        power = self._first_power.take(near, mode="wrap")
        peak_hz = float(near[power.argmax()] * self.bin_hz)
        drifted = abs(peak_hz - line.frequency_hz) > self.bin_hz
        plain = power.max() > max(line.power / 2, 4 * power[2 * LOBE_BINS])
        return peak_hz if drifted and plain else line.frequency_hz

    def noise_density(self, frequency_hz: float | None = None) -> float:
        """Power per hertz beside a frequency, or the median over the band."""
        if frequency_hz is None:
            floor = float(np.median(self._power[:: max(1, len(self._power) // 1024)]))
        else:
            floor = self._floor(round(frequency_hz / self.bin_hz))
        return floor / (_MEDIAN_OVER_MEAN * self._noise_bins * self.bin_hz)

    def _floor(self, peak: int) -> float:
        """The higher side's level, so that the edge of a hump is not taken for a line."""
        side = LOBE_BINS + 1 + np.arange(min(_SIDE_BINS, len(self._power) // 2 - LOBE_BINS))
        sides = np.sort(self._power.take([peak - side, peak + side], mode="wrap"))
        return float(sides[:, len(side) // 2].max())

    def _line(self, peak: int) -> Line:
        size = len(self._power)
        below, at, above = np.log(self._power.take([peak - 1, peak, peak + 1], mode="wrap"))
        shift = (above - below) / (2 * (2 * at - below - above))  # the lobe is nearly Gaussian
        frequency_hz = ((peak + shift + size / 2) % size - size / 2) * self.bin_hz
        power = np.exp(at + shift * (above - below) / 4) - self._floor(peak)
        return Line(float(frequency_hz), float(power), self.noise_density(frequency_hz))


@functools.lru_cache(maxsize=8)
def _taper(frame: int) -> tuple[NDArray[np.float32], NDArray[np.complex64]]:
    taper = np.kaiser(frame + 1, _KAISER_BETA)[:-1]
    taper /= taper.mean()
    return taper.astype(np.float32), np.fft.fft(taper, norm="forward").astype(np.complex64)


def _median_of_rows(rows: NDArray[Any]) -> NDArray[Any]:
    """Bubble whole rows: for nine of them, ten times as fast as np.median."""
    remaining = list(rows)
    for _ in range(len(rows) // 2 + 1):
        largest = remaining.pop()
        for position, row in enumerate(remaining):
            remaining[position], largest = np.minimum(row, largest), np.maximum(row, largest)
    return largest


def _static_dc(spectra: NDArray[Any]) -> complex:
    means = spectra[:, 0].astype(np.complex128)
    dc = complex(np.median(means.real), np.median(means.imag))
    beside = spectra.take(np.r_[-_SIDE_BINS:-LOBE_BINS, LOBE_BINS:_SIDE_BINS], 1, mode="wrap")
    noise = np.median(np.abs(beside) ** 2)
    scatter = np.sort(np.abs(means - dc) ** 2)[-3]  # two frames may hold a gap
    static = scatter <= max(6 * noise, abs(_STATIC_WITHIN * dc) ** 2)
    return dc if static and abs(dc) ** 2 > 4 * noise else 0j
