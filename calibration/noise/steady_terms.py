"""Taking a steady drift and steady sines out of a record, so that its noise is left."""

import math
from collections.abc import Iterable

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord

_FREQUENCY_PASSES = 2


def without_steady_terms(
    record: PhaseRecord, drift_hz: float, frequencies_hz: Iterable[float]
) -> Floats:
    """The time error less that drift, and less the best sine near each of the frequencies."""
    time_s = (np.arange(len(record)) - len(record) / 2) * record.period_s
    error_s = record.time_error_s - drift_hz / 2 * time_s**2
    # Second differences are free of the clock's wander, which the taper keeps from leaking.
    taper = np.hanning(len(record))
    taper[np.concatenate([record.breaks - 1, record.breaks])] = 0.0
    for frequency_hz in frequencies_hz:
        bends = np.diff(error_s, 2)
        known = np.flatnonzero(~np.isnan(bends))
        bends, weights, at_s = bends[known], taper[known + 1], time_s[known + 1]
        for _ in range(_FREQUENCY_PASSES):
            size, change = _phasor(bends, weights, at_s, frequency_hz)
            frequency_hz += (change / size).imag / math.tau
        size = _phasor(bends, weights, at_s, frequency_hz)[0]
        size /= -4 * math.sin(math.pi * frequency_hz * record.period_s) ** 2
        error_s -= abs(size) * np.cos(math.tau * frequency_hz * time_s + np.angle(size))
    return error_s


def _phasor(
    values: Floats, weights: Floats, time_s: Floats, frequency_hz: float
) -> tuple[complex, complex]:
    """The complex amplitude of a sine at time zero, and its change in a second."""
    turned = 2 * values * np.exp(-1j * math.tau * frequency_hz * time_s)
    moments = [weights @ time_s**power for power in range(3)]
    sums = [weights @ turned, (weights * time_s) @ turned]
    size, change = np.linalg.solve([moments[:2], moments[1:]], sums)
    return complex(size), complex(change)
