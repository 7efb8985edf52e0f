"""The Kalman filter for small states, with any F, Q and H.

The covariance is held as U·D·Uᵀ, with U unit upper triangular and D diagonal (Bierman's update,
Thornton's propagation). No variance is ever found by subtraction, so it stays positive definite
however many orders of magnitude the states span, and they need no scaling.
"""

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats
from calibration.compiled import kernel, vector_kernel


class KalmanFilter:
    """A state and its covariance, which `predict` and `update` change in place."""

    def __init__(self, state: ArrayLike, covariance: ArrayLike) -> None:
        self.state = np.array(state, dtype=np.float64)
        self.unit, self.diagonal = factored(self._square("covariance", covariance))
        self.gain = np.zeros_like(self.state)

    @property
    def covariance(self) -> Floats:
        root = self.unit * np.sqrt(self.diagonal)
        return root @ root.T

    def variance(self, row: Floats) -> float:
        """The variance of row·state."""
        return float((row @ self.unit) ** 2 @ self.diagonal)

    def predict(self, transition: ArrayLike, process_noise: ArrayLike) -> None:
        transition = self._square("transition", transition)
        noise = factored(self._square("process_noise", process_noise))
        self.state[:] = transition @ self.state
        propagate(self.unit, self.diagonal, transition, *noise, workspace(len(self.state)))

    def update(self, row: ArrayLike, measured: float, variance: float) -> tuple[float, float]:
        """Take in one measurement of row·state. Returns the innovation and its variance.

        For several measurements with independent noise, call this once for each.
        """
        row = np.ascontiguousarray(row, dtype=np.float64)
        innovation = float(measured - row @ self.state)
        total = correct(self.unit, self.diagonal, row, float(variance), self.gain)
        self.state += self.gain * innovation
        return innovation, total

    def _square(self, name: str, values: ArrayLike) -> Floats:
        matrix = np.ascontiguousarray(values, dtype=np.float64)
        if matrix.shape != 2 * self.state.shape:
            raise ValueError(f"{name} must have shape {2 * self.state.shape}, not {matrix.shape}.")
        return matrix


def workspace(size: int) -> Floats:
    """Scratch memory for `propagate`."""
    return np.empty((size + 2, 2 * size))


def factored(covariance: Floats) -> tuple[Floats, Floats]:
    """U and D of a positive semidefinite matrix."""
    unit, diagonal = np.eye(len(covariance)), np.zeros(len(covariance))
    rest = covariance.copy()
    for j in reversed(range(len(rest))):
        # A smaller pivot is only rounding, and would make the column above it noise.
        if rest[j, j] > 1e-14 * covariance[j, j]:
            diagonal[j] = rest[j, j]
            unit[:j, j] = rest[:j, j] / rest[j, j]
            rest[:j, :j] -= unit[:j, j, None] * rest[j, :j]
    return unit, diagonal


@vector_kernel
def propagate(
    unit: Floats,
    diagonal: Floats,
    transition: Floats,
    noise_unit: Floats,
    noise_diagonal: Floats,
    work: Floats,
) -> None:
    """P ← F·P·Fᵀ + Q, by weighted Gram-Schmidt on the rows of [F·U, U of Q]."""
    size = len(diagonal)
    weights, weighted = size, size + 1  # the two last rows of `work`
    for i in range(size):
        work[weights, i] = diagonal[i]
        work[weights, size + i] = noise_diagonal[i]
        for j in range(size):
            work[i, j] = 0.0
            work[i, size + j] = noise_unit[i, j]
        for k in range(size):
            if transition[i, k] != 0.0:
                for j in range(k, size):
                    work[i, j] += transition[i, k] * unit[k, j]
    for j in range(size - 1, -1, -1):
        norm = 0.0
        for k in range(2 * size):
            work[weighted, k] = work[weights, k] * work[j, k]
            norm += work[weighted, k] * work[j, k]
        diagonal[j] = norm
        inverse = 1.0 / norm if norm > 1e-300 else 0.0
        for i in range(j):
            share = 0.0
            for k in range(2 * size):
                share += work[i, k] * work[weighted, k]
            share *= inverse
            unit[i, j] = share
            for k in range(2 * size):
                work[i, k] -= share * work[j, k]


@kernel
def variance_of(unit: Floats, diagonal: Floats, row: Floats) -> float:
    """row·P·rowᵀ."""
    total = 0.0
    for j in range(len(diagonal)):
        seen = 0.0
        for i in range(j + 1):
            seen += row[i] * unit[i, j]
        total += seen * seen * diagonal[j]
    return total


@kernel
def correct(unit: Floats, diagonal: Floats, row: Floats, variance: float, gain: Floats) -> float:
    """Shrink P by one measurement of row·state. Fills `gain`; returns the innovation's variance."""
    total = variance
    for j in range(len(diagonal)):
        seen = 0.0
        for i in range(j + 1):
            seen += row[i] * unit[i, j]
        spread = seen * diagonal[j]
        before = total
        total += seen * spread
        if total > 0.0:
            diagonal[j] *= before / total
        pull = seen / before if before > 0.0 else 0.0
        for i in range(j):
            column = unit[i, j]
            unit[i, j] -= pull * gain[i]
            gain[i] += column * spread
        gain[j] = spread
    inverse = 1.0 / total if total > 0.0 else 0.0
    for j in range(len(diagonal)):
        gain[j] *= inverse
    return total
