import numpy as np
import pytest

from calibration.record import PhaseRecord
from calibration.stability.drift import remove_drift


def test_matches_a_polynomial_fit():
    time_s = 0.5 * np.arange(1000)
    phase = np.cumsum(np.random.default_rng(0).standard_normal(1000)) + 1e-3 * time_s**2
    level, drift = remove_drift(PhaseRecord(phase, "s", 0.5))
    assert drift == pytest.approx(2 * np.polyfit(time_s, phase, 2)[0], rel=1e-9)
    assert np.polyfit(time_s, level.phase, 2)[0] == pytest.approx(0, abs=1e-12)


def test_gaps_and_breaks_do_not_count():
    time_s = np.arange(300.0)
    phase = 1e-5 * time_s + 2e-12 * time_s**2 + (time_s >= 100)
    phase[150:170] = np.nan
    _, drift = remove_drift(PhaseRecord(phase, "s", 1, breaks=np.array([100, 150, 170])))
    assert drift == pytest.approx(4e-12, rel=1e-6, abs=0)


def test_two_points_have_no_drift():
    with pytest.raises(ValueError, match="too few"):
        remove_drift(PhaseRecord(np.array([0.0, 1.0]), "s", 1))
