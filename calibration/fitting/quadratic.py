"""The minimum of a quadratic in a few variables that may not be negative."""

from itertools import product

import numpy as np

from calibration.arrays import Floats


def non_negative_minimum(curvature: Floats, target: Floats) -> Floats:
    """The θ ≥ 0 that minimises θᵀ·curvature·θ/2 − targetᵀθ.

    With three variables, trying each set of zeros is exact, and spares importing scipy.optimize.
    """
    best, lowest = np.zeros(len(target)), 0.0
    for chosen in product([True, False], repeat=len(target)):
        free = np.array(chosen)
        trial = np.zeros(len(target))
        trial[free] = inverse(curvature[np.ix_(free, free)]) @ target[free]
        if (trial >= 0).all():
            if np.all((curvature @ trial - target)[~free] >= 0):
                return trial
            if (height := -float(target @ trial) / 2) < lowest:
                best, lowest = trial, height
    return best


def inverse(curvature: Floats) -> Floats:
    """The inverse at any scale of the variables; huge, not infinite, along a flat direction."""
    size = np.sqrt(np.maximum(np.diag(curvature), 1e-150))
    scale = np.outer(size, size)
    return np.linalg.inv(curvature / scale + 1e-12 * np.eye(len(size))) / scale
