"""`adequate` says no to each thing that it tests, and yes to clean noise."""

import numpy as np
import pytest

from calibration.fitting.fit import fit_noise
from tests.support.three_terms import three_term_record

POINTS = 8000


@pytest.mark.parametrize("method", ["likelihood", "weighted"])
def test_white_noise_with_heavy_tails_is_inadequate(method):
    steps = np.random.default_rng(0).standard_t(5, POINTS)
    fit = fit_noise(np.cumsum(steps), 1.0, method=method)
    assert (fit.adequate, fit.misfits) == (False, ("tails",))


@pytest.mark.parametrize("method", ["likelihood", "weighted"])
def test_white_noise_that_changes_its_level_is_inadequate(method):
    steps = np.random.default_rng(0).standard_normal(POINTS)
    steps[2000:5000] *= np.sqrt(2)
    fit = fit_noise(np.cumsum(steps), 0.5, method=method)
    assert not fit.adequate
    assert "variance" in fit.misfits
    change = fit.level_change
    assert (change.start_s, change.stop_s, change.ratio) == pytest.approx((1000, 2500, 2), rel=0.15)


def test_a_change_of_the_clock_is_seen_under_white_phase_noise():
    white, walk = np.random.default_rng(1).standard_normal((2, 10 * POINTS))
    walk[: len(walk) // 2] *= 3
    assert "variance" in fit_noise(white + 1e-3 * np.cumsum(np.cumsum(walk)), 1.0).misfits


@pytest.mark.slow
@pytest.mark.parametrize("points", [100, 3000])
def test_clean_noise_fails_about_once_in_a_hundred(points):
    random = np.random.default_rng(points)
    records = (three_term_record(random, points, 1.0, 1.0, 1.0, 0.01) for _ in range(100))
    misfits = [name for record in records for name in fit_noise(record, 1.0).misfits]
    assert len(misfits) <= 3
    assert set(misfits) <= {"spectrum"}
