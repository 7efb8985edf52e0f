"""The cascade's hot loops. Unsigned indices spare each access the test for a negative one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Complexes, Floats, Indices
from calibration.compiled import vector_kernel

FACTOR = 4


@vector_kernel
def decimate(values: Floats, taps: Floats, out: Floats) -> None:
    """out[n] is the sum of taps[k] · values[FACTOR·n + k]; there are whole FACTORs of taps."""
    rounds = len(taps) // FACTOR
    branches = np.empty((FACTOR, 512 + rounds))
    for start in range(0, len(out), 512):
        part = out[start : start + 512]
        source = values[FACTOR * start :]
        for n in range(np.uint64(len(part) + rounds - 1)):
            for branch in range(FACTOR):
                branches[branch, n] = source[np.uint64(FACTOR) * n + np.uint64(branch)]
        part[:] = 0
        for k in range(rounds):
            a, b, c, d = branches[0, k:], branches[1, k:], branches[2, k:], branches[3, k:]
            wa, wb, wc, wd = taps[FACTOR * k : FACTOR * k + FACTOR]
            for n in range(np.uint64(len(part))):
                part[n] += wa * a[n] + wb * b[n] + wc * c[n] + wd * d[n]


@vector_kernel
def tapered_steps(values: Floats, starts: Indices, taper: Floats, out: NDArray[Any]) -> None:
    """For each start, a row of the following steps, less their mean, times the taper."""
    length = len(taper)
    for row, start in enumerate(starts):
        before, after, tapered = values[start:], values[start + 1 :], out[row]
        mean = (before[length] - before[0]) / length
        for n in range(np.uint64(length)):
            tapered[n] = (after[n] - before[n] - mean) * taper[n]


@vector_kernel
def add_products(transforms: NDArray[Any], products: Complexes) -> None:
    """Add transforms[i] times the conjugate of transforms[j] over all windows, for i ≤ j."""
    series, windows, _ = transforms.shape
    bins = np.uint64(products.shape[2])
    for i in range(series):
        for j in range(i, series):
            real, imaginary = np.zeros(bins), np.zeros(bins)
            for window in range(windows):
                first, second = transforms[i, window], transforms[j, window]
                for k in range(bins):
                    a, b = np.float64(first[k].real), np.float64(first[k].imag)
                    c, d = np.float64(second[k].real), np.float64(second[k].imag)
                    real[k] += a * c + b * d
                    imaginary[k] += b * c - a * d
            for k in range(bins):
                products[i, j, k] += complex(real[k], imaginary[k] if i != j else 0.0)
