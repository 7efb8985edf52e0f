"""Waveforms on the payload's sample grid, and the built-in modulations.

docs/payloads.md defines the modulations, so that any demodulator can read them.
"""

import hashlib
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from calibration.arrays import Complexes

_SYMBOLS = 1 << 15
_SAMPLES_PER_SYMBOL, _ROLL_OFF, _REACH_SYMBOLS = 3, 0.5, 8
_FFT, _PREFIX, _TAPER = 64, 16, 8
_SUBCARRIERS = np.r_[-16:0, 1:17]
_SPECTRUM_BINS = 512
_OUT_OF_BAND = 2e-3


class Waveform(ABC):
    """An endless stream. Frequencies are in cycles per sample.

    Its power lies within `edge_cycles` of the carrier, and `rms_cycles` from it on average.
    """

    edge_cycles = 0.3
    rms_cycles = 0.25 / math.sqrt(3)

    @abstractmethod
    def samples(self, first: int, end: int) -> NDArray[np.complex64]:
        """What is to be sent."""

    def compare(self, first: int, received: NDArray[Any]) -> tuple[Complexes, Complexes]:
        """The symbols in samples `first` onward, and those that were sent."""
        return received, self.samples(first, first + len(received)).astype(complex)


class Looped(Waveform):
    """Samples that repeat, scaled to a mean power of 1. Sample 0 is the one at `offset`."""

    def __init__(self, samples: NDArray[Any], offset: int = 0) -> None:
        power = np.mean(np.abs(samples) ** 2, dtype=float)
        self._samples = (samples / math.sqrt(power)).astype(np.complex64)
        self._offset = offset
        self._measure_band()

    def samples(self, first: int, end: int) -> NDArray[np.complex64]:
        start = (first + self._offset) % len(self._samples)
        if start + end - first <= len(self._samples):
            return self._samples[start : start + end - first].copy()
        return self._samples.take(np.arange(start, start + end - first), mode="wrap")

    def _measure_band(self) -> None:
        starts = np.linspace(0, len(self._samples), 256, endpoint=False).astype(int)
        pieces = np.array([self.samples(start, start + _SPECTRUM_BINS) for start in starts])
        power = np.sum(np.abs(np.fft.fft(pieces * np.hanning(_SPECTRUM_BINS))) ** 2, axis=0)
        distance = np.abs(np.fft.fftfreq(_SPECTRUM_BINS))
        order = np.argsort(distance)
        if power.any():
            within = np.cumsum(power[order]) / power.sum()
            self.edge_cycles = float(distance[order][np.searchsorted(within, 1 - _OUT_OF_BAND)])
            self.rms_cycles = math.sqrt(np.average(distance**2, weights=power))


class Modulated(Looped):
    """A built-in modulation, whose symbols each carry two bits."""

    def __init__(self, stream: int) -> None:
        digest = hashlib.shake_128(f"hwtrack {stream}".encode()).digest(_SYMBOLS // 4)
        signs = 1.0 - 2.0 * np.unpackbits(np.frombuffer(digest, np.uint8))
        self.symbols = (signs[::2] + 1j * signs[1::2]) / math.sqrt(2)
        super().__init__(self._modulate())

    @abstractmethod
    def _modulate(self) -> Complexes: ...


class Qpsk(Modulated):
    """Root-raised-cosine pulses. Symbol n peaks at sample 3n."""

    def __init__(self, stream: int) -> None:
        self._taps = _root_raised_cosine()
        super().__init__(stream)

    def compare(self, first: int, received: NDArray[Any]) -> tuple[Complexes, Complexes]:
        skipped = -first % _SAMPLES_PER_SYMBOL
        windows = sliding_window_view(received[skipped:], len(self._taps))[::_SAMPLES_PER_SYMBOL]
        numbers = (
            (first + skipped) // _SAMPLES_PER_SYMBOL + _REACH_SYMBOLS + np.arange(len(windows))
        )
        taps = (self._taps / _SAMPLES_PER_SYMBOL).astype(received.dtype)
        return (np.ascontiguousarray(windows) @ taps).astype(complex), self.symbols[
            numbers % _SYMBOLS
        ]

    def _modulate(self) -> Complexes:
        impulses = np.zeros(_SYMBOLS * _SAMPLES_PER_SYMBOL, complex)
        impulses[::_SAMPLES_PER_SYMBOL] = self.symbols
        looped = np.pad(impulses, len(self._taps) // 2, mode="wrap")
        return np.convolve(looped, self._taps, mode="valid")


class Ofdm(Modulated):
    """Each symbol fades into the next over the first half of that one's cyclic prefix."""

    def compare(self, first: int, received: NDArray[Any]) -> tuple[Complexes, Complexes]:
        period, early = _FFT + _PREFIX, (_PREFIX - _TAPER) // 2
        skipped = (_PREFIX - early - first) % period
        windows = sliding_window_view(received[skipped:], _FFT)[::period]
        on_time = np.exp(1j * math.tau * early * _SUBCARRIERS / _FFT)
        got = np.fft.fft(windows)[:, _SUBCARRIERS] * on_time * math.sqrt(len(_SUBCARRIERS)) / _FFT
        numbers = (first + skipped) // period * len(_SUBCARRIERS) + np.arange(got.size)
        return got.ravel(), self.symbols[numbers % _SYMBOLS]

    def _modulate(self) -> Complexes:
        spectra = np.zeros((_SYMBOLS // len(_SUBCARRIERS), _FFT), complex)
        spectra[:, _SUBCARRIERS] = self.symbols.reshape(len(spectra), -1)
        bodies = np.fft.ifft(spectra)
        symbols = np.hstack([bodies[:, -_PREFIX:], bodies])
        rise = np.sin(math.pi / 2 * (np.arange(_TAPER) + 0.5) / _TAPER) ** 2
        symbols[:, :_TAPER] *= rise
        symbols[:, :_TAPER] += np.roll(bodies[:, :_TAPER], 1, axis=0) * (1 - rise)
        return symbols.ravel()


def _root_raised_cosine() -> NDArray[np.float64]:
    """From its spectrum. The squares of the taps sum to the samples of one symbol."""
    symbol_rates = np.fft.rfftfreq(1 << 12) * _SAMPLES_PER_SYMBOL
    fallen = np.clip((symbol_rates - (1 - _ROLL_OFF) / 2) / _ROLL_OFF, 0, 1)
    reach = _REACH_SYMBOLS * _SAMPLES_PER_SYMBOL
    taps = np.fft.irfft(np.cos(math.pi / 2 * fallen))[np.arange(-reach, reach + 1)]
    return taps * math.sqrt(_SAMPLES_PER_SYMBOL / np.sum(taps**2))
