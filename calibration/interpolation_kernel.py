"""The inner loop of `calibration.interpolation`, apart so that numba loads only when needed."""

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats
from calibration.compiled import vector_kernel


@vector_kernel
def weigh_neighbours(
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
