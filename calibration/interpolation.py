"""Reading a sampled waveform between its samples, with a Kaiser-windowed sinc.

The error is below -70 dB for signals within 0.3 of the sample rate.
"""

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats
from calibration.compiled import vector_kernel

Samples = NDArray[np.complex64]

REACH_SAMPLES = 8  # on each side of a position
_FRACTIONS = 4096
_KAISER_BETA = 10.0


def _tap_table() -> NDArray[np.float32]:
    fractions = np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    distances = np.arange(1 - REACH_SAMPLES, 1 + REACH_SAMPLES) - fractions
    taps = np.sinc(distances) * np.i0(_KAISER_BETA * np.sqrt(1 - (distances / REACH_SAMPLES) ** 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


_TAP_TABLE = _tap_table()


def interpolate(samples: Samples, first: int, positions: Floats) -> Samples:
    """The waveform at ascending `positions`. `samples` start at `first`; all others are zero."""
    low = int(np.floor(positions[0])) + 1 - REACH_SAMPLES
    high = int(np.floor(positions[-1])) + 1 + REACH_SAMPLES
    parts = np.zeros((2, high - low), np.float32)
    start = max(low, first)
    known = samples[start - first : max(high, start) - first]
    parts[:, start - low : start - low + len(known)] = known.real, known.imag
    result = np.empty(len(positions), np.complex64)
    _weigh_neighbours(parts[0], parts[1], low, positions, _TAP_TABLE, result)
    return result


@vector_kernel
def _weigh_neighbours(
    real: NDArray[np.float32],
    imaginary: NDArray[np.float32],
    first: int,
    positions: Floats,
    table: NDArray[np.float32],
    result: NDArray[np.complex64],
) -> None:
    fractions, reach = len(table) - 1, table.shape[1] // 2
    for index in range(len(positions)):
        whole = np.floor(positions[index])
        row = np.uint64((positions[index] - whole) * fractions + 0.5)
        start = np.uint64(int(whole) + 1 - reach - first)
        real_sum = imaginary_sum = np.float32(0)
        for tap in range(np.uint64(table.shape[1])):  # a constant count would not vectorise
            real_sum += table[row, tap] * real[start + tap]
            imaginary_sum += table[row, tap] * imaginary[start + tap]
        result[index] = complex(real_sum, imaginary_sum)
