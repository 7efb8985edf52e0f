"""Spectra of endless series, at every offset, in memory that grows only as the log of time.

Each stage averages windows of its own samples, and hands every fourth of their low-passed values
to the next. It is used only up to a quarter of its rate, where the filters before it are flat to
1e-7 and have let in no alias above −150 dB. The slowest stages keep all their samples, and one
of those gives the lowest offsets.
"""

import math
from concurrent.futures import Future

import numpy as np
import scipy.fft

from calibration.arrays import Floats, Indices
from calibration.compiled import in_background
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
_WORTH_A_CALL = 8 * _WINDOW
# Faster stages have windows to spare, and overlap them by a half instead of three quarters.
_FAST_HZ = 2e6
# A break is a loss so large that every window which the filters spread it to is left out.
BREAK = 1e12
_TAP_COUNT, _TAP_BETA = 88, 16.5
_TAPS = np.sinc((np.arange(_TAP_COUNT) - (_TAP_COUNT - 1) / 2) / FACTOR)
_TAPS *= np.kaiser(_TAP_COUNT, _TAP_BETA)
_TAPS /= _TAPS.sum()
_LOSS_TAPS = np.abs(_TAPS) / np.abs(_TAPS).sum()

_Piece = tuple[Floats, Floats | None]


class Cascade:
    """Feed it `series` series at `rate_hz`, in pieces of any size.

    The fastest stage is half of all the work, so it runs on another core, one piece behind.
    """

    def __init__(self, series: int, rate_hz: float) -> None:
        self._series = series
        self._stages = [_Stage(series, rate_hz, _WINDOW // 2)]
        self._fastest: Future[_Piece] | None = None

    def feed(self, values: Floats, bridged: Floats | None = None, broken: bool = False) -> None:
        """`values` has a row for each series, and must be left as it is. `bridged` is 1 at each
        point that was made up, and `BREAK` at each that no window may hold.

        With `broken`, they do not follow on from the last, and no window holds both.
        """
        if broken:
            bridged = np.zeros(values.shape[1]) if bridged is None else bridged.copy()
            bridged[:1] = BREAK
        slower = self._fastest.result() if self._fastest else None
        self._fastest = in_background(self._stages[0].feed, values, bridged)
        if slower:
            self._hand_down(1, *slower)

    def _hand_down(self, depth: int, values: Floats, lost: Floats | None) -> None:
        while values.shape[1]:
            if depth == len(self._stages):
                rate_hz = self._stages[-1].rate_hz / FACTOR
                self._stages.append(_Stage(self._series, rate_hz, int(_WINDOW * _FLAT_SHARE)))
            values, lost = self._stages[depth].feed(values, lost)
            depth += 1

    def _flush(self) -> None:
        if self._fastest:
            fastest, self._fastest = self._fastest, None
            self._hand_down(1, *fastest.result())
        for depth, stage in enumerate(self._stages, 1):  # the list may grow meanwhile
            self._hand_down(depth, *stage.work())

    def bands(self, top_hz: float = math.inf) -> list[SpectralBand]:
        """The spectrum so far, in rising order, up to `top_hz`."""
        self._flush()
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
        self._held = np.empty((series, 0))
        self._lost: Floats | None = None  # the share of each point, unless all are whole
        self._count = self._waiting = self._next_window = self._next_output = 0
        bins = min(last_bin + MARGIN_BINS, _WINDOW // 2 + 1)
        # Of the windows that lack nothing, and of those with a bridge.
        self._products = np.zeros((2, series, series, bins), complex)
        self._windows = np.zeros(2, np.int64)

    def feed(self, values: Floats, lost: Floats | None) -> _Piece:
        """Returns the same two for the next stage."""
        self._hold(values, lost)
        self._waiting += values.shape[1]
        return self.work() if self._waiting >= _WORTH_A_CALL else (values[:, :0], None)

    def work(self) -> _Piece:
        lost, self._waiting = self._lost, 0
        starts = np.arange(self._next_window, self._count - _WINDOW, self._hop)
        self._next_window += len(starts) * self._hop
        shares = np.zeros(len(starts))
        if lost is not None:
            shares = np.array([lost[start : start + _WINDOW + 1].mean() for start in starts])
        self._average(starts[shares == 0], 0)
        self._average(starts[(shares > 0) & (shares <= MOST_BRIDGED)], 1)
        outputs = max(0, (self._count - self._next_output - _TAP_COUNT) // FACTOR + 1)
        slower, slower_lost = np.empty((len(self._held), outputs)), None
        for values, out in zip(self._held, slower, strict=True):
            kernels.decimate(values[self._next_output :], _TAPS, out)
        if lost is not None:
            slower_lost = np.empty(outputs)
            kernels.decimate(lost[self._next_output :], _LOSS_TAPS, slower_lost)
        self._next_output += FACTOR * outputs
        self._forget()
        return slower, slower_lost

    def _hold(self, values: Floats, lost: Floats | None) -> None:
        start, self._count = self._count, self._count + values.shape[1]
        if self._count > self._held.shape[1]:
            roomier = np.empty((len(self._held), self._count + _WORTH_A_CALL))
            roomier[:, :start] = self._held[:, :start]
            self._held = roomier
        self._held[:, start : self._count] = values
        if lost is not None or self._lost is not None:
            before = np.zeros(start) if self._lost is None else self._lost
            self._lost = np.append(before, np.zeros(values.shape[1]) if lost is None else lost)

    def _forget(self) -> None:
        self.keeps_all &= self._count <= _MOST_KEPT
        if not self.keeps_all and (done := min(self._next_window, self._next_output)):
            self._held[:, : self._count - done] = self._held[:, done : self._count]
            self._count -= done
            self._next_window -= done
            self._next_output -= done
            if self._lost is not None:
                self._lost = self._lost[done:] if self._lost[done:].any() else None

    def _average(self, starts: Indices, kind: int) -> None:
        if not len(starts):
            return
        tapered = np.empty((len(self._held), len(starts), _WINDOW), np.float32)
        for values, out in zip(self._held, tapered, strict=True):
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
        values = self._held[:, : self._count]
        lost = np.zeros(self._count) if self._lost is None else self._lost
        top_hz = min(top_hz, self._last_bin * self.rate_hz / _WINDOW)
        breaks = np.flatnonzero(lost > 1.001)
        return whole_series_bands(values, lost.clip(max=1), breaks, 1 / self.rate_hz, top_hz)
