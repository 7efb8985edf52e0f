"""The limit of a Kalman filter's covariance recursion."""

import numpy as np

from calibration.arrays import Floats

_MOST_DOUBLINGS = 64
_SETTLED = 1e-14


def settled_covariance(transition: Floats, information: Floats, noise: Floats) -> Floats:
    """The P = F·(P⁻¹ + information)⁻¹·Fᵀ + Q that the recursion reaches from zero.

    Each pass doubles the number of steps, so slow poles do no harm.
    """
    covariance = noise
    for _ in range(_MOST_DOUBLINGS):
        damping = np.eye(len(transition)) + covariance @ information
        damped, shrunk = np.hsplit(np.linalg.solve(damping, np.hstack([transition, covariance])), 2)
        growth = symmetric(transition @ shrunk @ transition.T)
        information = information + symmetric(transition.T @ information @ damped)
        transition = transition @ damped
        covariance = covariance + growth
        if np.all(np.abs(growth.diagonal()) <= _SETTLED * np.abs(covariance.diagonal())):
            break
    return covariance


def symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2
