import allantools
import numpy as np
import pytest

from calibration.stability.bounds import chi_squared_bounds, difference_freedom
from calibration.stability.deviation import deviation
from calibration.stability.differences import Difference
from tests.support.three_terms import power_law_record


def test_chi_squared_quantiles():
    assert chi_squared_bounds(1.0, 10, 0.95) == pytest.approx((0.698717, 1.754934), abs=1e-6)


@pytest.mark.parametrize("alpha", [2, 1, 0, -1, -2])
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize(("overlapping", "modified"), [(False, False), (True, False), (True, True)])
def test_degrees_of_freedom_agree_with_allantools(alpha, order, overlapping, modified):
    points = 10_000_000
    for factor in (1, 3, 16, 1000, 1_000_000):
        starts = points - order * factor - modified * (factor - 1)
        terms = starts if overlapping else -(-starts // factor)
        ours = difference_freedom(Difference(order, overlapping, modified), alpha, factor, terms)
        theirs = allantools.edf_greenhall(alpha, order, factor, points, overlapping, modified)
        assert ours == pytest.approx(theirs, rel=0.02)


@pytest.mark.parametrize("alpha", [2, 1, 0, -1, -2])
def test_each_power_law_is_identified(alpha):
    phase = power_law_record(np.random.default_rng(0), 20_000, alpha) + 50.0 * np.arange(20_000)
    assert deviation(phase, 1, factors=[1]).alpha.tolist() == [alpha]
    phase[::97] = np.nan
    assert deviation(phase, 1, factors=[1], breaks=[5000]).alpha.tolist() == [alpha]


@pytest.mark.parametrize("alpha", [2, 0, -2])
@pytest.mark.parametrize("statistic", ["oadev", "theo1"])
def test_bounds_cover_the_mean_of_many_records(statistic, alpha):
    rng = np.random.default_rng(1)
    records = (power_law_record(rng, 600, alpha) for _ in range(120))
    results = [deviation(phase, 1, statistic, factors=[8, 32]) for phase in records]
    truth = np.sqrt(np.mean([result.value**2 for result in results], axis=0))
    coverage = np.mean([(result.low < truth) & (truth < result.high) for result in results])
    assert 0.57 < coverage < 0.8
