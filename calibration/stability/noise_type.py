"""Which power law dominates at each averaging factor."""

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.stability.differences import lagged_differences

_FEWEST_POINTS = 30
_ENOUGH_POINTS = 1 << 16
_WHITE_PHASE, _WHITE_FREQUENCY = 2, 0


def noise_exponents(phase: Floats, breaks: Indices, factors: Indices, order: int) -> Indices:
    """The exponent alpha for each factor, by Riley and Greenhall's lag-1 autocorrelation.

    A factor that leaves too few points takes the exponent of the longest one that leaves enough.
    """
    longest = max(1, (len(phase) - 1) // (_FEWEST_POINTS - 1))
    found: dict[int, int] = {}
    alpha = _WHITE_FREQUENCY
    for factor in np.unique(np.minimum(factors, longest)).tolist():
        points = phase[::factor][:_ENOUGH_POINTS]
        starts = -(-breaks // factor)
        identified = _lag1_exponent(points, starts[starts < len(points)], order)
        alpha = found[factor] = alpha if identified is None else identified
    return np.array([found[min(factor, longest)] for factor in factors.tolist()], np.int64)


def _lag1_exponent(points: Floats, breaks: Indices, order: int) -> int | None:
    """Difference the points until they look stationary; their correlation gives the rest."""
    for differences in range(1 if len(breaks) else 0, order + 1):
        series = lagged_differences(points, breaks, 1, differences) if differences else points
        correlation = _lag1_correlation(series, degree=max(0, 2 - differences))
        if correlation is None:
            return None
        memory = correlation / (1 + correlation)
        if memory < 0.25:
            break
    alpha = _WHITE_PHASE - 2 * differences - round(2 * memory)
    return min(_WHITE_PHASE, max(2 - 2 * order, alpha))


def _lag1_correlation(series: Floats, degree: int) -> float | None:
    """Of what a polynomial of `degree` leaves. None if there is too little to tell."""
    at = np.flatnonzero(~np.isnan(series))
    neighbours = np.diff(at) == 1
    if np.count_nonzero(neighbours) < _FEWEST_POINTS - 4:
        return None
    residual = series[at] - series[at[0]]
    scaled = (at - at.mean()) / (at[-1] - at[0])
    powers = np.array([scaled**power for power in range(degree + 1)])
    residual -= np.linalg.solve(powers @ powers.T, powers @ residual) @ powers
    variance = np.mean(residual**2)
    if variance == 0:
        return None
    covariance = np.sum(residual[1:] * residual[:-1] * neighbours) / (neighbours.sum() + 1)
    return max(-0.99, float(covariance / variance))
