"""Taking a steady drift and steady sines out of a record, so that its noise is left."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.fitting.fit import seconds_per_unit
from calibration.pieces import pieces
from calibration.record import PhaseRecord
from calibration.stability.differences import lagged_differences

_FREQUENCY_PASSES = 2


def without_steady_terms(
    record: PhaseRecord, drift_hz: float, frequencies_hz: Iterable[float]
) -> PhaseRecord:
    """The time error less that drift, and less the best sine near each of the frequencies."""
    left = replace(record, phase=record.phase * seconds_per_unit(record), unit="s")
    for part in pieces(len(left)):
        left.phase[part] -= drift_hz / 2 * _time_s(left, part) ** 2
    for frequency_hz in frequencies_hz:
        for _ in range(_FREQUENCY_PASSES):
            size, change = _phasor(left, frequency_hz)
            frequency_hz += (change / size).imag / math.tau
        size = _phasor(left, frequency_hz)[0]
        size /= -4 * math.sin(math.pi * frequency_hz * left.period_s) ** 2
        for part in pieces(len(left)):
            angles = math.tau * frequency_hz * _time_s(left, part) + np.angle(size)
            left.phase[part] -= abs(size) * np.cos(angles)
    return left


def _time_s(record: PhaseRecord, part: slice) -> Floats:
    """From the record's middle."""
    return (np.arange(part.start, part.stop) - len(record) / 2) * record.period_s


def _phasor(record: PhaseRecord, frequency_hz: float) -> tuple[complex, complex]:
    """The complex amplitude of a sine in the second differences, and its change in a second.

    Those are free of the clock's wander, which the taper keeps from leaking.
    """
    moments, sums = np.zeros(3), np.zeros(2, complex)
    for part in pieces(len(record) - 2):
        around = record.part(part.start, part.stop + 2)
        bends = lagged_differences(around.phase, around.breaks, 1, 2)
        time_s = _time_s(record, part) + record.period_s
        weights = np.cos(math.pi / (len(record) * record.period_s) * time_s) ** 2 * ~np.isnan(bends)
        turned = 2 * np.nan_to_num(bends) * np.exp(-1j * math.tau * frequency_hz * time_s)
        moments += [weights @ time_s**power for power in range(3)]
        sums += weights @ turned, (weights * time_s) @ turned
    size, change = np.linalg.solve([moments[:2], moments[1:]], sums)
    return complex(size), complex(change)
