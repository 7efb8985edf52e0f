"""Least squares on the overlapping Allan variance, with intervals from its full covariance."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.fitting.model import NoiseTerms
from calibration.fitting.quadratic import inverse, non_negative_minimum
from calibration.stability.lags import lag_grid

_STENCIL = np.outer([1.0, -2.0, 1.0], [1.0, -2.0, 1.0]).ravel()
_MOST_REWEIGHTINGS = 50


@dataclass(frozen=True, eq=False)
class AllanCurve:
    """Allan variances in periods, each of `counts` terms that start `strides` points apart."""

    factors: Indices
    variance: Floats
    counts: Indices
    strides: Indices
    terms: NoiseTerms
    # They do not depend on `variance`, so a rescaled copy shares them.
    known_forms: dict[tuple[int, int], Floats] = field(default_factory=dict)

    @cached_property
    def design(self) -> Floats:
        """Shape (factors, 3): times the strengths, it is the model's curve."""
        return self.terms.allan_variance(self.factors.astype(float)).T

    def covariance_form(self, first: int, second: int) -> Floats:
        """The matrix C for which θᵀCθ is the covariance of two of the variances, at strengths θ."""
        if (first, second) not in self.known_forms:
            self.known_forms[first, second] = self._new_form(first, second)
        return self.known_forms[first, second]

    def _new_form(self, first: int, second: int) -> Floats:
        both = [first, second]
        (m, n), counts, strides = self.factors[both] * 1.0, self.counts[both], self.strides[both]
        corners = np.subtract.outer(m * np.arange(-1, 2), n * np.arange(-1, 2)).ravel()
        # Both runs of terms are centred on the record; `pairs` of them lie each lag apart.
        lengths, step = counts * strides, strides.min()
        reach = min(m + n + np.ceil(self.terms.table_lags[-1]), np.ceil(lengths.mean()) - 1)
        steps, weights = lag_grid(np.abs(corners) / step, 0, reach // step)
        lags = steps * step
        pairs = np.minimum(lengths.mean() - lags, lengths.min()) / strides.max() * (1 + (lags > 0))
        shared = self.terms.covariance(np.add.outer(lags, corners)) @ _STENCIL / (2 * m * n)
        return 2 * (shared * weights * pairs) @ shared.T / counts.prod(dtype=float)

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


def reweighted(curve: AllanCurve) -> Floats:
    """Weights that are the inverse variances under the fit which they themselves give.

    Weights from the measured values would favour those that came out low by chance.
    """
    forms = np.array([curve.covariance_form(index, index) for index in range(len(curve.factors))])
    measured = np.maximum(curve.variance, curve.variance[curve.variance > 0].min())
    strengths = curve.solve(curve.counts * curve.strides / curve.factors / measured**2)
    for _ in range(_MOST_REWEIGHTINGS):
        weights = 1 / (forms @ strengths @ strengths)
        previous, strengths = strengths, curve.solve(weights)
        if np.allclose(curve.design @ strengths, curve.design @ previous, rtol=1e-4, atol=0):
            break
        strengths = (strengths + previous) / 2  # undamped, it can swing between two fits
    return weights
