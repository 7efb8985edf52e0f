"""Spectra of endless series, at every offset, in memory that grows only as the log of time.

Each stage averages windows of its own samples, and hands every fourth of their low-passed values
to the next. It is used only up to a quarter of its rate, where the filters before it are flat to
1e-7 and have let in no alias above −150 dB. The slowest stages keep all their samples, and one
of those gives the lowest offsets.
"""

import math

import numpy as np
import scipy.fft

from calibration.arrays import Floats, Indices
from calibration.stability.spectrum import kernels
from calibration.stability.spectrum.bands import (
    MARGIN_BINS,
    MOST_BRIDGED,
    SpectralBand,
    deep_taper,
    whole_series_bands,
)
from calibration.stability.spectrum.kernels import FACTOR

_WINDOW = 4096
_FLAT_SHARE = 0.25  # of a stage's rate
_MOST_KEPT = 8 * _WINDOW
# Faster stages have windows to spare, and overlap them by a half instead of three quarters.
_FAST_HZ = 2e6
# A break is a loss so large that every window which the filters spread it to is left out.
BREAK = 1e12
_TAP_COUNT, _TAP_BETA = 88, 16.5
_TAPS = np.sinc((np.arange(_TAP_COUNT) - (_TAP_COUNT - 1) / 2) / FACTOR)
_TAPS *= np.kaiser(_TAP_COUNT, _TAP_BETA)
_TAPS /= _TAPS.sum()
_LOSS_TAPS = np.abs(_TAPS) / np.abs(_TAPS).sum()


class Cascade:
    """Feed it `series` series at `rate_hz`, in pieces of any size."""

    def __init__(self, series: int, rate_hz: float) -> None:
        self._series = series
        self._stages = [_Stage(series, rate_hz, _WINDOW // 2)]

    def feed(self, values: Floats, bridged: Floats | None = None, broken: bool = False) -> None:
        """`values` has a row for each series. `bridged` is 1 at each point that was made up,
        and `BREAK` at each that no window may hold.

        With `broken`, they do not follow on from the last, and no window holds both.
        """
        lost = np.zeros(values.shape[1]) if bridged is None else bridged
        if broken:
            lost = np.append(BREAK, lost[1:])
        depth = 0
        while values.shape[1]:
            if depth == len(self._stages):
                rate_hz = self._stages[-1].rate_hz / FACTOR
                self._stages.append(_Stage(self._series, rate_hz, int(_WINDOW * _FLAT_SHARE)))
            values, lost = self._stages[depth].feed(values, lost)
            depth += 1

    def bands(self, top_hz: float = math.inf) -> list[SpectralBand]:
        """The spectrum so far, in rising order, up to `top_hz`."""
        depth = next(depth for depth, stage in enumerate(self._stages) if stage.keeps_all)
        bands = self._stages[depth].whole_bands(top_hz)
        for stage in reversed(self._stages[:depth]):
            from_hz = bands[-1].stop * bands[-1].bin_hz if bands else 0.0
            if band := stage.band(from_hz, top_hz):
                bands.append(band)
        return bands


class _Stage:
    def __init__(self, series: int, rate_hz: float, last_bin: int) -> None:
        self.rate_hz, self._last_bin = rate_hz, last_bin
        self.keeps_all = True
        self._taper = deep_taper(_WINDOW)
        self._hop = _WINDOW // (2 if rate_hz > _FAST_HZ else 4)
        self._held = np.empty((series + 1, 0))  # the last row is the share of each that was lost
        self._count = self._next_window = self._next_output = 0
        bins = min(last_bin + MARGIN_BINS, _WINDOW // 2 + 1)
        # Of the windows that lack nothing, and of those with a bridge.
        self._products = np.zeros((2, series, series, bins), complex)
        self._windows = np.zeros(2, np.int64)

    def feed(self, values: Floats, lost: Floats) -> tuple[Floats, Floats]:
        """Returns the same two for the next stage."""
        self._hold(values, lost)
        lost = self._held[-1, : self._count]
        is_whole = not lost.any()
        starts = np.arange(self._next_window, self._count - _WINDOW, self._hop)
        self._next_window += len(starts) * self._hop
        shares = np.zeros(len(starts))
        if not is_whole:
            shares = np.array([lost[start : start + _WINDOW + 1].mean() for start in starts])
        self._average(starts[shares == 0], 0)
        self._average(starts[(shares > 0) & (shares <= MOST_BRIDGED)], 1)
        outputs = max(0, (self._count - self._next_output - _TAP_COUNT) // FACTOR + 1)
        slower = np.zeros((len(self._held), outputs))
        for row in range(len(self._held) - is_whole):
            taps = _TAPS if row < len(values) else _LOSS_TAPS
            kernels.decimate(self._held[row, self._next_output :], taps, slower[row])
        self._next_output += FACTOR * outputs
        self._forget()
        return slower[:-1], slower[-1]

    def _hold(self, values: Floats, lost: Floats) -> None:
        start, self._count = self._count, self._count + len(lost)
        if self._count > self._held.shape[1]:
            roomier = np.empty((len(self._held), self._count + 2 * _WINDOW))
            roomier[:, :start] = self._held[:, :start]
            self._held = roomier
        self._held[:-1, start : self._count] = values
        self._held[-1, start : self._count] = lost

    def _forget(self) -> None:
        self.keeps_all &= self._count <= _MOST_KEPT
        if not self.keeps_all and (done := min(self._next_window, self._next_output)):
            self._held[:, : self._count - done] = self._held[:, done : self._count]
            self._count -= done
            self._next_window -= done
            self._next_output -= done

    def _average(self, starts: Indices, kind: int) -> None:
        if not len(starts):
            return
        tapered = np.empty((len(self._held) - 1, len(starts), _WINDOW), np.float32)
        for values, out in zip(self._held, tapered, strict=False):
            kernels.tapered_steps(values, starts, self._taper.weights, out)
        kernels.add_products(scipy.fft.rfft(tapered), self._products[kind])
        self._windows[kind] += len(starts)

    def band(self, from_hz: float, top_hz: float) -> SpectralBand | None:
        # A bridge interrupts every line, which splatters; so it is used only for want of better.
        used = 1 if 4 * self._windows[0] >= self._windows.sum() else 2
        windows, bin_hz = int(self._windows[:used].sum()), self.rate_hz / _WINDOW
        first = max(round(from_hz / bin_hz), 2 * self._taper.lobe_bins)
        stop = int(min(self._last_bin, top_hz / bin_hz))
        if not windows or first >= stop:
            return None
        density = self._taper.density(self._products[:used].sum(axis=0), windows, 1 / self.rate_hz)
        averages = self._taper.independent_windows(windows, self._hop)
        return SpectralBand(bin_hz, first, stop, density, averages, self._taper)

    def whole_bands(self, top_hz: float) -> list[SpectralBand]:
        values, lost = self._held[:-1, : self._count], self._held[-1, : self._count]
        top_hz = min(top_hz, self._last_bin * self.rate_hz / _WINDOW)
        breaks = np.flatnonzero(lost > 1.001)
        return whole_series_bands(values, lost.clip(max=1), breaks, 1 / self.rate_hz, top_hz)
