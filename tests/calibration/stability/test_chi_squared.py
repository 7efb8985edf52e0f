import numpy as np
import pytest
from scipy.special import chdtri

from calibration.stability.chi_squared import upper_quantile


@pytest.mark.parametrize("share", [1e-9, 1e-4, 0.025, 0.1585, 0.5, 0.8415, 0.975, 0.9999])
def test_it_is_scipy_s(share):
    freedom = np.geomspace(0.5, 1e9, 64)
    assert upper_quantile(freedom, share) == pytest.approx(chdtri(freedom, share), rel=1e-8, abs=0)


def test_unknown_freedom_gives_no_bound():
    assert np.isnan(upper_quantile([3.0, np.nan], 0.2)).tolist() == [False, True]
