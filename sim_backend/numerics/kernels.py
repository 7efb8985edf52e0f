"""The simulator's hot loops. Floating point is strict, so no result depends on block size."""

import math

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats
from calibration.compiled import kernel
from sim_backend.numerics import Samples

Singles = NDArray[np.float32]

# The series of sin(2πu)/u in u², highest power first; good to 1e-7 for |u| up to 1/4.
_SINE = tuple(
    np.float32((-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1))
    for k in reversed(range(6))
)


class ComplexNormals:
    """Gaussian noise, by Box and Muller from SplitMix64, at about five times numpy's speed."""

    def __init__(self, random: np.random.Generator) -> None:
        self._seed = random.integers(2**64, dtype=np.uint64)
        self._drawn = 0

    def draw(self, count: int, rms: float = 1.0) -> Samples:
        """The next `count` values, with `rms` in each of I and Q."""
        uniform, cycles = np.empty((2, count), np.float32)
        _split_mix(self._seed, np.uint64(self._drawn), uniform, cycles)
        self._drawn += count
        result = np.empty(2 * count, np.float32)
        _polar_noise(np.log(uniform, out=uniform), cycles, np.float32(rms), result)
        return result.view(np.complex64)


def add_on_carrier(received: Samples, envelope: Samples, gain: complex, cycles: Floats) -> None:
    """received += gain · envelope · exp(2πj·cycles)"""
    parts = np.float32(gain.real), np.float32(gain.imag)
    _add_on_carrier(received.view(np.float32), envelope.view(np.float32), *parts, cycles)


@kernel
def between_knots(time_s: Floats, knot_time_s: Floats, knot_values: Floats) -> Floats:
    """Linear interpolation at ascending times."""
    slopes = np.empty(len(knot_values) - 1)
    for knot in range(len(slopes)):
        rise = knot_values[knot + 1] - knot_values[knot]
        slopes[knot] = rise / (knot_time_s[knot + 1] - knot_time_s[knot])
    values = np.empty(len(time_s))
    at, last = np.uint64(0), np.uint64(len(slopes) - 1)
    for index in range(len(time_s)):
        while at < last and knot_time_s[at + np.uint64(1)] <= time_s[index]:
            at += np.uint64(1)
        values[index] = knot_values[at] + slopes[at] * (time_s[index] - knot_time_s[at])
    return values


@kernel
def walk_two_states(
    state: Floats, step_s: float, time_rms_s: float, frequency_rms: float, normals: Samples
) -> Floats:
    """Time error before each step. `state`, time error and frequency, is carried on in place."""
    time_error_s, frequency = state[0], state[1]
    errors_s = np.empty(len(normals))
    for index in range(len(normals)):
        errors_s[index] = time_error_s
        change = frequency_rms * normals[index].real
        time_error_s += (frequency + change / 2) * step_s + time_rms_s * normals[index].imag
        frequency += change
    state[0], state[1] = time_error_s, frequency
    return errors_s


@kernel
def walk_states(state: Floats, transition: Floats, steps: Floats) -> None:
    """Overwrite each row of noise in `steps` with the state after it."""
    for row in range(len(steps)):
        previous = steps[row - 1] if row else state
        for i in range(len(state)):
            total = steps[row, i]
            for j in range(len(state)):
                total += transition[i, j] * previous[j]
            steps[row, i] = total


@kernel
def _cosine_and_sine(cycles: np.float32) -> tuple[np.float32, np.float32]:
    """Of an angle within half a cycle of zero."""
    for_cosine = np.float32(0.25) - abs(cycles)
    for_sine = np.float32(0.25) - abs(for_cosine)
    cosine = sine = np.float32(0)
    for coefficient in _SINE:
        cosine = cosine * (for_cosine * for_cosine) + coefficient
        sine = sine * (for_sine * for_sine) + coefficient
    return cosine * for_cosine, np.copysign(sine * for_sine, cycles)


@kernel
def _split_mix(seed: np.uint64, first: np.uint64, uniform: Singles, cycles: Singles) -> None:
    """Values in (0, 1] and angles in [-1/2, 1/2], from the generator's outputs `first` onward."""
    for index in range(len(uniform)):
        bits = seed + (first + np.uint64(index + 1)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        high = np.float32(np.int32(bits >> np.uint64(33)))
        uniform[index] = (high + np.float32(0.5)) * np.float32(2.0**-31)
        cycles[index] = np.float32(np.int32(bits)) * np.float32(2.0**-32)


@kernel
def _polar_noise(logs: Singles, cycles: Singles, rms: np.float32, out: Singles) -> None:
    for index in range(len(logs)):
        radius = rms * np.sqrt(np.float32(-2) * logs[index])
        cosine, sine = _cosine_and_sine(cycles[index])
        out[2 * index], out[2 * index + 1] = radius * cosine, radius * sine


@kernel
def _add_on_carrier(
    received: Singles,
    envelope: Singles,
    gain_i: np.float32,
    gain_q: np.float32,
    cycles: Floats,
) -> None:
    for index in range(len(cycles)):
        cosine, sine = _cosine_and_sine(np.float32(cycles[index] - np.rint(cycles[index])))
        turn_i, turn_q = gain_i * cosine - gain_q * sine, gain_i * sine + gain_q * cosine
        i, q = envelope[2 * index], envelope[2 * index + 1]
        received[2 * index] += i * turn_i - q * turn_q
        received[2 * index + 1] += i * turn_q + q * turn_i
