"""Mixing, filtering and decimating in one pass.

The filter's taps are turned to the tone's frequency about their own centre. A window's sum then
has the tone's phase at that centre, wherever the taps are tuned, so retuning makes no step.
"""

import math
from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats
from calibration.compiled import in_background
from calibration.phase_filter import PhaseFilter
from drivers.streams import SC16_FULL_SCALE, StreamInfo
from hwtrack.extraction.demodulation.kernels import mix_down, to_polar
from hwtrack.extraction.finding.design import FilterDesign
from hwtrack.extraction.pairing import Pairing


def _interleaved(samples: NDArray[Any]) -> NDArray[Any]:
    """Stored samples as one flat, read-only array of real numbers, with no copy."""
    samples = np.require(samples, requirements=["C", "A"])
    values = samples.view(samples.real.dtype).reshape(-1)
    values.flags.writeable = False  # numba compiles once more for each kind of array
    return values


def _mixed(
    values: NDArray[Any], points: int, stride: int, taps: NDArray[Any], clip: Any, leak: complex
) -> Floats:
    rows = np.empty((3, points))
    mix_down(values, stride, taps, clip, rows)
    to_polar(rows[0], rows[1], leak)
    return rows


class Mixer:
    def __init__(self, design: FilterDesign, info: StreamInfo, dc: complex) -> None:
        self._design, self._real, self._dc = design, info.real, dc
        self._clip_level = info.clip_level or math.nan  # which no value reaches
        self._weights = design.filter.taps(1 / design.rate_hz)
        self.pairing = Pairing.STORED
        self.tune(design.tone_offset_hz)

    def tune(self, frequency_hz: float) -> None:
        """This also puts a change of `pairing` into effect."""
        design, weights = self._design, self._weights
        if self.pairing is Pairing.SHIFTED:  # a window then holds one whole sample fewer
            weights = PhaseFilter(design.step - 1, min(design.edge, design.step - 1)).taps(1)
        from_centre = np.arange(len(weights)) - (len(weights) - 1) / 2
        turned = weights * np.exp(2j * np.pi * frequency_hz / design.rate_hz * from_centre)
        self._leak = complex(self._dc * turned.sum().conjugate())
        if self._real:  # doubled, so that a magnitude is the tone's amplitude
            self._taps = 2 * np.stack([turned.real, -turned.imag])
            self._leak *= 2
        else:
            rows = np.stack([turned, 1j * turned])
            rows = 1j * rows.conj() if self.pairing is Pairing.EXCHANGED else rows
            self._taps = rows.view(np.float64)
            if self.pairing is Pairing.SHIFTED:
                self._taps = np.pad(self._taps, ((0, 0), (1, 2 * (design.span - len(weights)) - 1)))
        self._taps_by_type: dict[np.dtype[Any], NDArray[Any]] = {}

    def mix(self, samples: NDArray[Any], points: int) -> Floats:
        """Rows of angle (cycles), magnitude and clipped values, for the first `points` windows."""
        return _mixed(*self._job(samples, points))

    def start_mixing(self, samples: NDArray[Any], points: int) -> Future[Floats]:
        """The same on another core, at the tuning of this moment."""
        return in_background(_mixed, *self._job(samples, points))

    def _job(self, samples: NDArray[Any], points: int) -> tuple[Any, ...]:
        values = _interleaved(samples)
        stride = self._design.step * (1 if self._real else 2)
        return values, points, stride, *self._scaled_for(values.dtype), self._leak

    def _scaled_for(self, stored: np.dtype[Any]) -> tuple[NDArray[Any], np.floating[Any]]:
        """The taps and the clipping level, in the stored numbers' own scale and precision."""
        full_scale = SC16_FULL_SCALE if stored == np.int16 else 1
        precision = np.float64 if stored == np.float64 else np.float32
        if stored not in self._taps_by_type:
            self._taps_by_type[stored] = (self._taps / full_scale).astype(precision)
        return self._taps_by_type[stored], precision(self._clip_level * full_scale)
