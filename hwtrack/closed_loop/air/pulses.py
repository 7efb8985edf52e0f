"""Gaussian pulses, and measuring them.

Projected on the Hermite functions, a pulse that is δ late and f off frequency gives
cₖ = c₀·αᵏ/√k!, where α = (δ/σ + 2πj·f·σ)/√2. So c₁/c₀ yields both offsets exactly, c₂ tells a
pulse from a tone or a click, and the higher orders hold only the noise and interference at hand.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from calibration.arrays import Complexes, Floats, Indices
from calibration.compiled import kernel

WIDTHS_PER_PULSE = 8  # at its ends a pulse is down by 70 dB
# Side pulses measure a link across the band: their place in cycles per sample, and their height.
SIDE_CYCLES, SIDE_HEIGHT = 0.2, 0.25
_ORDERS = 6
_FIRST_NOISE_ORDER = 3
# The mean of the logarithm of `noise` lies this far below the logarithm of its mean.
LOG_NOISE_BIAS = 0.1758
# Multiples of the usual noise that chance reaches about once in a thousand pulses.
_HIGH_NOISE, _HIGH_ORDER_2 = 4.0, 7.0


def pulse(time_s: Floats, width_s: float) -> Floats:
    """A pulse of height 1 at time 0."""
    return np.exp(-0.5 * (time_s / width_s) ** 2)


def tone(
    first_cycles: float, cycles_per_sample: float, count: int, kind: type = complex
) -> NDArray[Any]:
    """exp(2πj·(first + n·step)), as the product of two short tables, which is much quicker."""
    steps = np.arange(math.isqrt(count) + 1)
    fine = np.exp(1j * math.tau * cycles_per_sample * steps)
    coarse = np.exp(1j * math.tau * (first_cycles % 1 + cycles_per_sample * len(steps) * steps))
    return (coarse.astype(kind)[:, None] * fine.astype(kind)).ravel()[:count]


@dataclass(frozen=True)
class Projections:
    """Several pulses at once. `orders` is (orders, pulses); order 0 is the complex height."""

    orders: Complexes
    width_s: float

    @property
    def height(self) -> Complexes:
        return self.orders[0]

    @functools.cached_property
    def noise(self) -> Floats:
        """A rough estimate, from three numbers, of the variance of each height."""
        powers = np.abs(self.orders[_FIRST_NOISE_ORDER:]) ** 2
        return powers.sum(axis=0) / len(powers) + 1e-30

    @property
    def late_s(self) -> Floats:
        """At most two widths, since noise alone can make the ratio huge."""
        return np.minimum(np.maximum(self._ratios[1].real * math.sqrt(2), -2), 2) * self.width_s

    @property
    def offset_hz(self) -> Floats:
        return self._ratios[1].imag * math.sqrt(2) / (math.tau * self.width_s)

    @property
    def misshape(self) -> Floats:
        """0 for a pulse of this width, and 0.71 for a steady tone or a click."""
        return np.abs(self.bend) / 4

    @functools.cached_property
    def bend(self) -> Complexes:
        """The logarithm of an amplifier's gain at the peak, against its gain at the foot."""
        return -4 * (self._ratios[2] - self._ratios[1] ** 2 / math.sqrt(2))

    def disturbance(self, usual_noise: float) -> Floats:
        """The variance that interference adds to each height; 0 where none shows above noise."""
        # A steady tone puts half as much power in order 2 as in the height.
        # In an empty slot `misshape` divides noise by noise, so order 2 itself is the bound.
        misshapen = np.minimum(self.misshape * np.abs(self.height), np.abs(self.orders[2])) ** 2
        shows = (self.noise > _HIGH_NOISE * usual_noise) | (misshapen > _HIGH_ORDER_2 * usual_noise)
        return shows * np.maximum(self.noise, 2 * misshapen)

    def magnitude(self, noise: Floats) -> Floats:
        """The heights' size, free to first order of the bias from offsets and from `noise`."""
        power = (np.abs(self.orders[:2]) ** 2).sum(axis=0)
        return np.sqrt(np.maximum(power - 1.5 * noise, 0.0))

    @functools.cached_property
    def _ratios(self) -> Complexes:
        return self.orders[:3] / np.where(self.height == 0, 1.0, self.height)


class SampleHistory:
    """A receiver's recent samples, by its own time."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.first = 0
        self._samples = np.zeros(0, np.complex64)
        self.project(np.zeros(0), np.zeros(0), 1.0)  # compiles, before any radio waits for it

    @property
    def end(self) -> int:
        return self.first + len(self._samples)

    def append(self, index: int, samples: ArrayLike) -> None:
        """A gap drops what came before it."""
        if index != self.end:
            self.first, self._samples = index, self._samples[:0]
        self._samples = np.concatenate([self._samples, np.asarray(samples, np.complex64)])

    def forget_before(self, index: int) -> None:
        dropped = min(max(index - self.first, 0), len(self._samples))
        self.first, self._samples = self.first + dropped, self._samples[dropped:]

    def between(self, first: int, end: int) -> NDArray[np.complex64]:
        return self._samples[first - self.first : end - self.first]

    def windows(self, firsts: Indices, length: int) -> NDArray[np.complex64]:
        """(windows, length) samples. Any beyond those held repeat the nearest."""
        starts = firsts - self.first
        if starts.min() >= 0 and starts.max() + length <= len(self._samples):
            return sliding_window_view(self._samples, length)[starts]
        return self._samples.take(starts[:, None] + np.arange(length), mode="clip")

    def project(self, time_s: Floats, frequency_hz: Floats, width_s: float) -> Projections:
        """Measure pulses that are expected at these times and frequencies. Phase is at `time_s`."""
        return self.project_with_sides(time_s, frequency_hz, width_s, 0.0)[0]

    def project_with_sides(
        self, time_s: Floats, frequency_hz: Floats, width_s: float, side_hz: float
    ) -> list[Projections]:
        """The same and, unless `side_hz` is 0, also the pulses so far below and above them."""
        centres = time_s * self.rate_hz - self.first
        sides_hz = np.array([0.0, -side_hz, side_hz] if side_hz else [0.0])
        cycles = np.add.outer(sides_hz, frequency_hz) / self.rate_hz
        orders = _hermite_projections(self._samples, centres, cycles, width_s * self.rate_hz)
        return [Projections(each, width_s) for each in orders]


@kernel
def _hermite_projections(
    samples: NDArray[np.complex64], centres: Floats, cycles: Floats, width: float
) -> Complexes:
    """(bands, orders, pulses). Times are in samples, and `cycles` is (bands, pulses), a sample."""
    (bands, pulses), length = cycles.shape, round(WIDTHS_PER_PULSE * width)
    orders = np.zeros((bands, _ORDERS, pulses), np.complex128)
    shapes = np.zeros(_ORDERS + 1)  # the first stays 0
    roots = np.sqrt(np.arange(_ORDERS + 0.0))
    for number in range(pulses):
        first = math.ceil(centres[number] - length / 2)
        turns = np.exp(-2j * math.pi * cycles[:, number] * (first - centres[number]))
        steps = np.exp(-2j * math.pi * cycles[:, number])
        for index in range(first, first + length if len(samples) else first):
            sample = samples[min(max(index, 0), len(samples) - 1)]
            position = (index - centres[number]) / width
            shapes[1] = math.exp(-0.5 * position**2) / (math.sqrt(math.pi) * width)
            for order in range(1, _ORDERS):
                rise, fall = math.sqrt(2) * position * shapes[order], shapes[order - 1]
                shapes[order + 1] = (rise - roots[order - 1] * fall) / roots[order]
            for band in range(bands):
                still = sample * turns[band]
                turns[band] *= steps[band]
                for order in range(_ORDERS):
                    orders[band, order, number] += shapes[order + 1] * still
    return orders
