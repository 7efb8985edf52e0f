"""The Kalman decomposition, and which modes lie outside the unit circle, despite rounding."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from calibration.arrays import Complexes, Floats

_ROUNDING = float(np.finfo(float).eps)
# A mode this close to the unit circle counts as on it.
ON_CIRCLE = 1e-9
# Rounding splits a fourfold eigenvalue this far, about.
_WIDEST_CLUSTER = 2e-3


@dataclass(frozen=True, eq=False)
class Decomposition:
    """States x = basis·z, with z = inverse·x. Noise reaches only the first `reachable` of z."""

    basis: Floats
    inverse: Floats
    reachable: int

    def unreachable_part(self, transition: Floats) -> Floats:
        return self.inverse[self.reachable :] @ transition @ self.basis[:, self.reachable :]


def decompose(transition: Floats, noise: Floats) -> Decomposition:
    """The staircase form of (F, Q). With (Fᵀ, HᵀH), what is reachable is what is observable."""
    scale = _typical_sizes(transition, noise)
    moved, still = np.flatnonzero(scale), np.flatnonzero(scale == 0)
    scale, block = scale[moved], np.ix_(moved, moved)
    found = _reachable_basis(
        transition[block] * scale / scale[:, None], noise[block] / scale / scale[:, None]
    )
    # Some of the states themselves serve as coordinates: a rotation would mix large with small.
    count = found.shape[1]
    chosen = np.sort(scipy.linalg.qr(found.T, pivoting=True)[2][:count]) if count else moved
    others = np.delete(np.arange(len(moved)), chosen)
    following = np.linalg.solve(found[chosen].T, found[others].T).T
    order = np.concatenate([moved[chosen], moved[others], still])
    units = np.concatenate([scale[chosen], scale[others], np.ones(len(still))])
    shear = np.zeros_like(transition)
    shear[count : len(moved), :count] = following
    identity, back = np.eye(len(order)), np.argsort(order)
    basis, inverse = units[:, None] * (identity + shear), (identity - shear) / units
    return Decomposition(basis[back], inverse[:, back], count)


def mode_sizes(matrix: Floats) -> tuple[Complexes, Floats]:
    """The eigenvalues as computed, and their true magnitudes.

    Rounding scatters a repeated eigenvalue far more than it moves the mean of the pieces. So each
    is replaced by the mean of those within its own error bound.
    """
    if not matrix.size:
        return np.zeros(0, dtype=complex), np.zeros(0)
    values, left, right = scipy.linalg.eig(matrix, left=True)
    alignment = np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), _ROUNDING)
    bound = np.minimum(1e-11 * np.abs(values).max() / alignment, _WIDEST_CLUSTER)
    together = np.abs(values - values[:, None]) <= bound[:, None]
    return values, np.abs(together @ values) / together.sum(axis=1)


def growing_modes(matrix: Floats) -> tuple[Floats, Floats]:
    """A basis of the invariant subspace outside the unit circle, and a left inverse of it."""
    values, sizes = mode_sizes(matrix)
    growing = sizes > 1 + ON_CIRCLE
    if not growing.any():
        return matrix[:, :0], matrix[:0]
    balanced, (scale, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
    _, vectors, count = scipy.linalg.schur(
        balanced, sort=lambda x, y: growing[np.argmin(np.abs(values - complex(x, y)))]
    )
    return scale[:, None] * vectors[:, :count], vectors[:, :count].T / scale


def _typical_sizes(transition: Floats, noise: Floats) -> Floats:
    """How far noise moves each state, so that no decision on rank depends on the states' units."""
    variance = np.maximum(noise.diagonal(), 0.0)
    spreading = (transition / max(np.abs(np.linalg.eigvals(transition)).max(), 1.0)) ** 2
    while True:
        further = variance + spreading @ variance
        if np.count_nonzero(further) == np.count_nonzero(variance):
            return np.sqrt(further)
        variance = further


def _reachable_basis(transition: Floats, noise: Floats) -> Floats:
    """An orthonormal basis of the span of Q, F·Q, F²·Q, ..."""
    size = len(noise)
    if not size:
        return noise
    strengths, directions = np.linalg.eigh(noise)
    kept = strengths > 10 * size * _ROUNDING * strengths[-1]
    basis = newest = directions[:, kept]
    # A weak direction is known less exactly, and its error must not pass for a further one.
    error = _ROUNDING * strengths[-1] / strengths[kept][0]
    reach = np.linalg.norm(transition, 2) or 1.0
    while newest.size and basis.shape[1] < size:
        further = transition @ newest / reach
        for _ in range(2):
            further -= basis @ (basis.T @ further)
        directions, strengths, _ = np.linalg.svd(further, full_matrices=False)
        kept = strengths > np.clip(100 * error, 1e-13, 1e-8)
        newest = directions[:, kept]
        basis = np.hstack([basis, newest])
        error /= strengths[kept].min(initial=1.0)
    return basis
