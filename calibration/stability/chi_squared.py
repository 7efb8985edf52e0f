"""Quantiles of chi-squared, since loading scipy's takes a third of a whole `hwtrack stability`."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats

_NEARLY_NORMAL_FREEDOM = 10_000
_MOST_VALUES, _LEAST_TAIL = 64, 1e-4


def upper_quantile(freedom: ArrayLike, share: float) -> Floats:
    """The value that is exceeded with probability `share`, as `scipy.special.chdtri` gives it."""
    freedom = np.asarray(freedom, float)
    is_usual = np.all((freedom >= 0.5) & (freedom < math.inf))
    if is_usual and freedom.size <= _MOST_VALUES and _LEAST_TAIL <= share <= 1 - _LEAST_TAIL:
        return np.reshape([_quantile(each, 1 - share) for each in freedom.flat], freedom.shape)
    from scipy.special import chdtri

    return chdtri(freedom, share)


def _quantile(freedom: float, below: float) -> float:
    z, root = NormalDist().inv_cdf(below), math.sqrt(2 * freedom)
    if freedom > _NEARLY_NORMAL_FREEDOM:  # Cornish and Fisher's expansion
        later = (z**3 - 7 * z) / (9 * root) - (6 * z**4 + 14 * z**2 - 32) / (405 * freedom)
        return freedom + z * root + 2 * (z**2 - 1) / 3 + later
    # Newton's method on log P(a, x) against log x, which is concave, so it converges from anywhere.
    a = freedom / 2
    x = max(a + z * root / 2, a / 10)
    for _ in range(50):
        terms = np.arange(1, 40 + max(x - a, 0) + 10 * math.sqrt(x))
        series = 1 + float(np.cumprod(x / (a + terms)).sum())
        log_share = a * math.log(x) - x - math.lgamma(a + 1) + math.log(series)
        step = (math.log(below) - log_share) * series / a
        x *= math.exp(step)
        if abs(step) < 1e-9:
            break
    return 2 * x
