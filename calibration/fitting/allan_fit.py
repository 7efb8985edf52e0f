"""Least squares on the overlapping Allan variance, with intervals from its full covariance."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.fitting.model import NoiseTerms
from calibration.fitting.quadratic import inverse, non_negative_minimum
from calibration.stability.lags import lag_grid

_SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])
_MOST_REWEIGHTINGS = 50


@dataclass(frozen=True, eq=False)
class AllanCurve:
    """Measured Allan variances in periods, each the mean of `counts` terms, and their model."""

    factors: Indices
    variance: Floats
    counts: Indices
    terms: NoiseTerms

    @property
    def design(self) -> Floats:
        """Shape (factors, 3): times the strengths, it is the model's curve."""
        return self.terms.allan_variance(self.factors.astype(float)).T

    def covariance_form(self, first: int, second: int) -> Floats:
        """The matrix C for which θᵀCθ is the covariance of two of the variances, at strengths θ."""
        m, n = float(self.factors[first]), float(self.factors[second])
        count_m, count_n = float(self.counts[first]), float(self.counts[second])
        corners = np.subtract.outer(m * np.arange(-1, 2), n * np.arange(-1, 2)).ravel()
        # Both runs of terms are centred on the record; `pairs` of them lie each lag apart.
        widest = (count_m + count_n) / 2
        reach = min(m + n + np.ceil(self.terms.table_lags[-1]), np.ceil(widest) - 1)
        lags, weights = lag_grid(np.abs(corners), 0, reach)
        pairs = np.minimum(widest - lags, min(count_m, count_n)) * np.where(lags > 0, 2, 1)
        stencil = np.outer(_SECOND_DIFFERENCE, _SECOND_DIFFERENCE).ravel()
        shared = self.terms.covariance(np.add.outer(lags, corners)) @ stencil / (2 * m * n)
        return 2 * (shared * weights * pairs) @ shared.T / (count_m * count_n)

    def covariance_forms(self) -> Floats:
        """`covariance_form` for all pairs: shape (factors, factors, 3, 3)."""
        size = len(self.factors)
        forms = np.empty((size, size, 3, 3))
        for first, second in combinations_with_replacement(range(size), 2):
            forms[first, second] = forms[second, first] = self.covariance_form(first, second)
        return forms

    def solve(self, weights: Floats) -> Floats:
        weighted = self.design.T * weights
        return non_negative_minimum(weighted @ self.design, weighted @ self.variance)

    def spread(self, weights: Floats, covariance: Floats) -> Floats:
        """The standard errors of `solve`, were it free to go negative."""
        weighted = self.design.T * weights
        gain = inverse(weighted @ self.design) @ weighted
        return np.sqrt(np.maximum(np.einsum("ia,ab,ib->i", gain, covariance, gain), 0.0))


def relative_weights(curve: AllanCurve) -> Floats:
    """Every tau counts alike on a logarithmic plot."""
    return 1 / np.maximum(curve.variance, 1e-6 * curve.variance[curve.variance > 0].min()) ** 2


def reweighted(curve: AllanCurve) -> Floats:
    """Weights that are the inverse variances under the fit which they themselves give.

    Weights from the measured values would favour those that came out low by chance.
    """
    forms = np.array([curve.covariance_form(index, index) for index in range(len(curve.factors))])
    strengths = curve.solve(relative_weights(curve) * curve.counts / curve.factors)
    for _ in range(_MOST_REWEIGHTINGS):
        weights = 1 / (forms @ strengths @ strengths)
        previous, strengths = strengths, curve.solve(weights)
        if np.allclose(curve.design @ strengths, curve.design @ previous, rtol=1e-4, atol=0):
            break
        strengths = (strengths + previous) / 2  # undamped, it can swing between two fits
    return weights
