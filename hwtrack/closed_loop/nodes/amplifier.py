"""Measuring a transmitter's amplifier from its own soundings, and undoing what it does.

A pulse sweeps through every level up to its peak, so a gain of exp(c·|x|²) bends its shape, which
the master reports. Im c is AM-to-PM and Re c compression.
"""

import numpy as np

from calibration.interpolation import Samples

_SIGNIFICANT_SD = 4.0
_LEAST_PULSES = 4
_FIRST_PULSES = 24
_WORTH_RELOCKING = 0.005  # a share of a sounding's size
_MOST_LIFT = 2.5  # of power. Beyond it an amplifier saturates, and more drive would not help
# An estimate that was made under a large error is only roughly right.
_DOUBT_OF_BEND = 0.1


class Predistorter:
    """`coefficient` is c, with any part that the pulses cannot tell from 0 left at 0."""

    def __init__(self) -> None:
        self.coefficient = 0j
        self._pulses = 0
        self._locked_at = 0.0
        self._weight = 0.0
        self._mean, self._scatter = np.zeros((2, 2))

    def add(self, applied: complex, power: float, bend: complex, snr: float) -> None:
        """Take the `bend` of a pulse that was sent at `power`, with `applied` undone."""
        weight = power**2 / (8 / snr + (_DOUBT_OF_BEND * abs(bend)) ** 2)
        seen = applied + bend / power
        change = np.array([seen.real, seen.imag]) - self._mean
        self._pulses += 1
        self._weight += weight
        self._mean += change * weight / self._weight
        self._scatter += weight * change**2 * (1 - weight / self._weight)
        if self._pulses >= _LEAST_PULSES:
            variance = np.maximum(self._scatter / (self._pulses - 1), 1.0) / self._weight
            is_real = self._mean**2 > _SIGNIFICANT_SD**2 * variance
            is_real |= np.array([self.coefficient.real, self.coefficient.imag]) != 0
            self.coefficient = complex(*(self._mean * is_real))

    def needs_relock(self, power: float) -> bool:
        """Whether the first soundings, at `power`, misled the receivers about the links' sizes."""
        change = power * abs(self.coefficient.real - self._locked_at)
        if self._pulses > _FIRST_PULSES or change < _WORTH_RELOCKING:
            return False
        self._locked_at = self.coefficient.real
        return True

    def corrected(self, samples: Samples) -> Samples:
        if not self.coefficient:
            return samples
        power = samples.real**2 + samples.imag**2
        # The inverse of a gain of 1/√(1 + k·power), which the amplifier then turns.
        lift = 1 / np.maximum(1 + 2 * self.coefficient.real * power, 1 / _MOST_LIFT)
        return samples * np.sqrt(lift) * np.exp(-1j * self.coefficient.imag * lift * power)
