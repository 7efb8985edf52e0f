"""The one-pass likelihood against a dense Gaussian one."""

import numpy as np
import pytest
from scipy import linalg, optimize

from calibration.fitting.fit import fit_noise
from calibration.fitting.likelihood import Likelihood
from calibration.fitting.model import noise_terms
from calibration.phase_filter import INSTANTS, PhaseFilter
from tests.support.three_terms import terms_of, three_term_record

BREAKS = np.array([60])


def holed_record():
    phase = three_term_record(np.random.default_rng(3), 150, 1, 1, 1, 0.05)
    phase[[0, 2, 10, 11, 30, 59, 62, *range(110, 130)]] = np.nan
    return phase


def dense_deviance(phase, filter):
    """−2 ln L, up to a constant, of what each segment's straight line leaves."""
    at = np.flatnonzero(~np.isnan(phase))
    late = at >= BREAKS[0]
    contrasts = linalg.null_space(np.array([late, ~late, late * at, ~late * at], float))
    lags = np.subtract.outer(at, at).astype(float)
    parts = noise_terms(1.0, filter).covariance(lags) * np.equal.outer(late, late)
    parts, data = contrasts.T @ parts @ contrasts, phase[at] @ contrasts

    def deviance(strengths):
        covariance = np.tensordot(strengths, parts, 1)
        return np.linalg.slogdet(covariance)[1] + data @ np.linalg.solve(covariance, data)

    return deviance


@pytest.mark.parametrize("filter", [INSTANTS, PhaseFilter(1.0), PhaseFilter(1.0, 1.0)])
def test_value_and_score_match(filter):
    phase = holed_record()
    ours = Likelihood(phase, BREAKS, noise_terms(1.0, filter))
    dense = dense_deviance(phase / np.sqrt(ours.unit_s2), filter)
    cases = np.array([[1, 1, 1], [2, 0, 0], [0, 2, 0], [0, 0, 2], [0.1, 0, 3], [0.3, 0.1, 1e-3]])
    offsets = [ours.at(strengths).deviance - dense(strengths) for strengths in cases]
    np.testing.assert_allclose(offsets, offsets[0], atol=1e-5)
    for strengths in cases[[0, -1]]:
        steps = 1e-4 * np.diag(strengths)
        slopes = [(dense(strengths + h) - dense(strengths - h)) / (2 * h.sum()) for h in steps]
        np.testing.assert_allclose(-2 * ours.at(strengths).score, slopes, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # the oracle, in scipy 1.14
def test_the_fit_is_the_maximum_and_its_bounds_cost_one_in_deviance():
    dense = dense_deviance(holed_record(), INSTANTS)
    estimates = terms_of(fit_noise(holed_record(), 1, breaks=BREAKS))
    values = np.array([estimate.value for estimate in estimates])

    def lowest(term=None, held=None):
        limits = [(held, held) if index == term else (1e-9, None) for index in range(3)]
        return optimize.minimize(dense, values, bounds=limits, method="SLSQP").fun

    best = lowest()
    assert dense(values) - best < 0.01
    for term, estimate in enumerate(estimates):
        for bound in {estimate.low, estimate.high} - {0.0}:
            assert lowest(term, bound) - best == pytest.approx(1, abs=0.06)
