import json
from pathlib import Path

import pytest

from calibration.noise.model import GaussMarkov, Periodic
from calibration.profile import Profile

VERSION_1 = (Path(__file__).parent / "fixtures" / "profile-1.json").read_bytes()


def test_version_1_opens_whole():
    profile = Profile.from_json(VERSION_1)
    assert (profile.clock.q2_hz, profile.filter.edge_s) == (8e-18, 0.002)
    assert profile.tracking.noise.flicker_frequency == (GaussMarkov(8.0, 1e-18),)
    assert profile.tracking.noise.periodic == (Periodic(2.0, 1e-11, 0.01),)
    assert json.loads(profile.to_json()).items() >= json.loads(VERSION_1).items()


def test_calibration_is_interpolated_and_then_held():
    tracking = Profile.from_json(VERSION_1).tracking
    factors = [tracking.at(horizon_s).variance_factor for horizon_s in (1e-4, 0.1, 100)]
    assert factors == pytest.approx([1, 0.5, 0.25])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"version": 1', b'"version": 2', "newer hwtrack"),
        (b'"oscillators": 2', b'"oscillators": 0', "oscillators"),
        (b'"value": 2e-21', b'"value": -2e-21', "q1_s"),
        (b'"time_s": 8.0', b'"time_s": 0', "time_s"),
        (b'"variance_factor": 0.25', b'"variance_factor": -1', "variance_factor"),
    ],
)
def test_a_damaged_profile_is_refused_with_the_cause(old, new, cause):
    with pytest.raises(ValueError, match=cause):
        Profile.from_json(VERSION_1.replace(old, new))
