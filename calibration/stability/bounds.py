"""Chi-squared bounds, and the equivalent degrees of freedom behind them.

`alpha` is the exponent of the frequency spectrum: 2 for white phase noise, 1 flicker phase,
0 white frequency, -1 flicker frequency, -2 random-walk frequency.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats
from calibration.stability.chi_squared import upper_quantile
from calibration.stability.differences import ALLAN, MODIFIED_ALLAN, Difference
from calibration.stability.lags import lag_grid

ONE_SIGMA = 0.683
# Beyond this lag a second difference is its derivative, and would lose digits.
_SMOOTH_FROM_LAG = 100
# NIST SP 1065: over n taus, the total variance is low by a/n and has b·n − c degrees of freedom.
_TOTAL_A = {-1: 0.481, -2: 0.75}
_TOTAL_B_C = {0: (1.50, 0.0), -1: (1.17, 0.22), -2: (0.93, 0.36)}
# For frequency noise over n taus, the modified total variance has b·n − c degrees of freedom. The
# Hadamard total variance has n/(b + c/n), and is low by the share a.
_MODIFIED_TOTAL_B_C = {0: (1.10, 1.2), -1: (0.85, 0.50), -2: (0.75, 0.31)}
_HADAMARD_TOTAL_A_B_C = {
    0: (0.005, 0.559, 1.004),
    -1: (0.149, 0.868, 1.140),
    -2: (0.229, 0.938, 1.696),
    -3: (0.283, 0.974, 2.554),
    -4: (0.321, 1.276, 3.149),
}


def chi_squared_bounds(
    value: ArrayLike, freedom: ArrayLike, confidence: float = ONE_SIGMA
) -> tuple[Floats, Floats]:
    """The central interval of a deviation whose square has `freedom` degrees of freedom."""
    tail, freedom = (1 - confidence) / 2, np.asarray(freedom, float)
    low, high = (value * np.sqrt(freedom / upper_quantile(freedom, p)) for p in (tail, 1 - tail))
    return low, high


def difference_freedom(difference: Difference, alpha: int, factor: int, terms: int) -> float:
    """By Greenhall and Riley's method: from the correlation of consecutive terms.

    The terms left by gaps count as consecutive, which errs towards wider bounds.
    """
    order = difference.order
    shifts = np.arange(-order, order + 1)
    stride = 1 if difference.overlapping else factor
    per_tau = factor // stride
    corners = per_tau * np.arange(order + 2.0)
    lags, weights = lag_grid(corners, 0, min(terms - 1, corners[-1]))
    apart = np.abs(np.add.outer(lags * stride, shifts * factor))
    averaged = factor if difference.modified else 1
    stencil = np.array([(-1.0) ** shift * math.comb(2 * order, order + shift) for shift in shifts])
    covariance = _phase_covariance(apart / averaged, alpha) @ stencil
    correlation = covariance / covariance[0]
    return float(terms / (2 * np.sum(weights * (1 - lags / terms) * correlation**2) - 1))


def _phase_covariance(lag: Floats, alpha: int) -> Floats:
    """The generalised autocovariance, up to a factor, of phase averaged over one unit of lag."""
    power = 3 - alpha
    flicker = power % 2 == 0

    def of_integral(lag: Floats) -> Floats:
        return lag**power * (np.log(np.where(lag > 0, lag, 1.0)) if flicker else 1.0)

    near = of_integral(lag + 1) - 2 * of_integral(lag) + of_integral(np.abs(lag - 1))
    long = np.maximum(lag, _SMOOTH_FROM_LAG)
    slope = power * (power - 1)
    far = long ** (power - 2) * (slope * np.log(long) + 2 * power - 1 if flicker else slope)
    return np.where(lag < _SMOOTH_FROM_LAG, near, far)


def total_freedom(alpha: int, factor: int, points: int) -> float:
    if alpha > 0:
        return difference_freedom(ALLAN, alpha, factor, max(1, points - 2 * factor)) + 2
    b, c = _TOTAL_B_C[alpha]
    return max(1.0, b * points / factor - c)


def total_bias(alpha: int, factor: int, points: int) -> float:
    """The expected total deviation over the Allan deviation."""
    return math.sqrt(1 - _TOTAL_A.get(alpha, 0.0) * min(0.5, factor / points))


def modified_total_freedom(alpha: int, factor: int, terms: int) -> float:
    if alpha > 0:
        return difference_freedom(MODIFIED_ALLAN, alpha, factor, terms)
    b, c = _MODIFIED_TOTAL_B_C[alpha]
    return max(1.0, b * (terms / factor + 3) - c)


def hadamard_total_sampling(alpha: int, factor: int, terms: int) -> tuple[float, float]:
    """The degrees of freedom, and the expected value over the Hadamard deviation."""
    if alpha > 0 or factor == 1:
        return difference_freedom(Difference(3), alpha, factor, terms), 1.0
    a, b, c = _HADAMARD_TOTAL_A_B_C[alpha]
    taus = terms / factor + 3
    return max(1.0, taus / (b + c / taus)), math.sqrt(1 - a)


def theo1_freedom(alpha: int, factor: int, points: int) -> float:
    """The empirical formulas of NIST SP 1065, in which t is tau in periods."""
    n, t = points, 0.75 * factor
    walk = 4.4 * n - 1
    by_alpha = {
        2: 0.86 * (n + 1) * (n - factor) / (n - t) * t / (t + 1.14),
        1: (4.798 * n**2 - 6.374 * n * t + 12.387 * t)
        / (t + 36.6) ** 0.5
        / (n - t)
        * t
        / (t + 0.3),
        0: ((4.1 * n + 0.8) / t - (3.1 * n + 6.5) / n) * t**1.5 / (t**1.5 + 5.2),
        -1: (2 * n**2 - 1.3 * n * t - 3.5 * t) / (n * t) * t**3 / (t**3 + 2.3),
        -2: (walk - 1) / (2.9 * t) * (walk**2 - 8.6 * t * walk + 11.4 * t**2) / (walk - 2) ** 2,
    }
    return max(1.0, by_alpha[alpha])
