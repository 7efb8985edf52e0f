"""The phase and log amplitude of every sample of one channel.

The extractor's points are the reference: samples are turned back by the phase that runs straight
between them, and what is left is small. It is added to that same phase, so the reference's own
filter and noise leave no trace.

A small remainder is read off linearly. Unlike an arctangent, that holds when the noise of the
whole band outweighs the tone, and makes no harmonics of a DC offset or an image.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Flags, Floats
from hwtrack.extraction.finding.design import FilterDesign
from hwtrack.extraction.sidebands import kernels

# Variances of the remainder, relative to the tone. Phase beyond the first is no longer small, and
# beyond the second an arctangent could slip.
_WIDE_PHASE_RAD2, _NOISY_AMPLITUDE = 3e-3, 0.02


def first_sample(plan: FilterDesign, point: int) -> int:
    """The first sample at or after a point's centre, counted from the stream's first."""
    return point * plan.step + plan.span // 2


class SampleDemodulator:
    def __init__(self, plan: FilterDesign, real: bool) -> None:
        self._plan, self._real = plan, real
        self._cycles_per_sample = Fraction(plan.tone_offset_hz) / Fraction(plan.rate_hz)
        self._first_share = (plan.span // 2 - (plan.span - 1) / 2) / plan.step
        self._amplitude_sum, self._points = 0.0, 0
        self._polar: tuple[bool, bool] | None = None  # for amplitude, and for phase

    def demodulate(
        self, samples: NDArray[Any], point: int, phase_rad: Floats, amplitude: Floats, sound: Flags
    ) -> tuple[Floats, Floats]:
        """The phase and log amplitude of the complex `samples` from `point` to the last point.

        An interval that is not `sound` gets the reference alone.
        """
        parts = self._turned_back(samples, point, phase_rad, amplitude)
        along, across = parts
        if self._polar is None and sound.any():
            self._polar = _needs_polar(parts[:, sound] / amplitude[:-1][sound, None])
        along[~sound], across[~sound] = amplitude[:-1][~sound, None], 0
        polar_amplitude, polar_phase = self._polar or (False, False)
        size = np.sqrt(along * along + across * across) if polar_amplitude else along
        gains = 1 / amplitude
        if polar_phase:
            across, gains = np.arctan2(across, along), np.ones_like(gains)
        kernels.add_reference(across, gains, phase_rad, self._first_share)
        self._amplitude_sum += float(amplitude[1:].sum())
        self._points += len(amplitude) - 1
        mean = self._amplitude_sum / self._points
        size *= 1 / mean
        size += math.log(mean) - 1
        return across.ravel(), size.ravel()

    def _turned_back(
        self, samples: NDArray[Any], point: int, phase_rad: Floats, amplitude: Floats
    ) -> Floats:
        step, per_sample = self._plan.step, self._cycles_per_sample
        # Exactly, since no rounding here is undone when the reference is added again.
        nominal = float(per_sample * first_sample(self._plan, point) % 1)
        rises = np.diff(phase_rad) / math.tau
        cycles = nominal + float(per_sample * step % 1) * np.arange(len(rises))
        cycles += phase_rad[:-1] / math.tau % 1 + rises * self._first_share
        values = (2 * samples if self._real else samples).view(samples.real.dtype)
        parts = np.empty((2, len(rises), step))
        rates = float(per_sample) + rises / step
        kernels.turn_back(values, cycles, rates, amplitude[:-1] * self._real, parts)
        return parts


def _needs_polar(parts: Floats) -> tuple[bool, bool]:
    """Only where phase modulation outweighs all that is merely added to the tone."""
    along, across = parts[0].var(), parts[1].var()
    magnitude = np.hypot(*parts).var()
    if magnitude > _NOISY_AMPLITUDE or across < 2 * magnitude:
        return False, False
    return True, bool(across + along - 2 * magnitude > _WIDE_PHASE_RAD2)
