"""The hot loops of demodulating every sample. An interval lies between two phase points."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats
from calibration.compiled import vector_kernel


@vector_kernel
def turn_back(
    values: NDArray[Any], cycles: Floats, rates: Floats, images: Floats, out: Floats
) -> None:
    """Turn each interval's samples (I and Q in turn) back by `cycles` + `rates`·n.

    `out` is (2, intervals, samples): the parts along the reference, and across it. `images` is
    the amplitude of a real signal's mirror image, which is taken out first.

    libm's sine does not vectorise. A series for half the angle does, and is good to 1e-13.
    """
    length = out.shape[2]
    for interval in range(len(cycles)):
        pairs = values[2 * interval * length :]
        along, across = out[0, interval], out[1, interval]
        start, rate, image = cycles[interval], rates[interval], images[interval]
        for n in range(np.uint64(length)):
            turn = start + rate * np.int32(n)
            half = math.pi * (turn - np.rint(turn))
            square, sine, cosine = half * half, 1.0, 1.0
            for order in range(18, 0, -2):
                sine = 1 - sine * square * (1 / (order * (order + 1)))
                cosine = 1 - cosine * square * (1 / (order * (order - 1)))
            sine *= half
            sine, cosine = 2 * sine * cosine, 1 - 2 * sine * sine
            real = pairs[np.uint64(2) * n] - image * cosine
            imaginary = pairs[np.uint64(2) * n + np.uint64(1)] + image * sine
            along[n] = real * cosine + imaginary * sine
            across[n] = imaginary * cosine - real * sine


@vector_kernel
def add_reference(across: Floats, gains: Floats, phase_rad: Floats, first_share: float) -> None:
    """Overwrite `across` with itself times the gain, plus the reference's phase.

    Both run straight from point to point. An interval's first sample is `first_share` along it.
    """
    length = across.shape[1]
    for interval in range(len(across)):
        row = across[interval]
        gain, gain_rise = gains[interval], gains[interval + 1] - gains[interval]
        phase, rise = phase_rad[interval], phase_rad[interval + 1] - phase_rad[interval]
        for n in range(np.uint64(length)):
            share = first_share + np.int32(n) / length
            row[n] = row[n] * (gain + gain_rise * share) + (phase + rise * share)
