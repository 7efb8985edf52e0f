import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.arrays import wrap_rad
from calibration.clock import ClockModel
from calibration.phase_filter import PhaseFilter
from hwtrack import track
from tests.support.links import CARRIER_HZ, CLOCK, LINK, filterpy_predictions, link, rms


@pytest.mark.parametrize("rate", [0.0, -1.3, 3.0])
@pytest.mark.parametrize("clock", [CLOCK, ClockModel(1e-4, 0), ClockModel(0, 1e-6)])
def test_wrapped_phase_with_gaps_gives_filterpys_answer(rate, clock):
    measured = link(1500, clock, rate=rate)[1]
    measured[[*range(300, 320), 700, 1499]] = np.nan
    run = track(wrap_rad(measured), 1.0, **LINK | {"clock": clock})
    predicted, variance = filterpy_predictions(np.arange(1500.0), measured, clock)
    assert run.predicted_rad[2:] == pytest.approx(predicted[2:], abs=1e-6)
    assert run.variance_rad2[2:] == pytest.approx(variance[2:], rel=1e-4)
    assert run.variance_rad2[:2] == pytest.approx(math.pi**2 / 3)


def test_the_fast_loop_equals_the_general_one():
    measured = link(5000, rate=2.0)[1]
    measured[1000:1010] = np.nan
    fast, general = (track(wrap_rad(measured), 1.0, **LINK, robust=flag) for flag in (False, True))
    assert fast.predicted_rad == pytest.approx(general.predicted_rad, abs=1e-9)
    assert fast.variance_rad2 == pytest.approx(general.variance_rad2, rel=1e-10)


def test_the_variance_is_true_for_points_that_are_means():
    clock = ClockModel(1e-4, 1e-4)
    means = link(640_000, clock, 0, period_s=1 / 32)[0].reshape(-1, 32).mean(axis=1)
    settings = {"clock": clock, "r_rad2": 0.0, "carrier_hz": CARRIER_HZ}
    aware, unaware = (
        track(means, 1.0, **settings, filter=PhaseFilter(1.0)),
        track(means, 1.0, **settings),
    )
    error = rms((means - aware.predicted_rad)[9:])
    assert error == pytest.approx(math.sqrt(aware.variance_rad2[-1]), rel=0.02)
    assert error < 0.97 * rms((means - unaware.predicted_rad)[9:])


def test_a_gap_after_the_first_point_leaves_no_alias():
    true, measured = link(200, rate=2.0)
    measured[[0, 1, *range(3, 12)]] = np.nan
    run = track(wrap_rad(measured), 1.0, **LINK)
    assert np.abs(wrap_rad(run.predicted_rad - true)[17:]).max() < 0.1


def test_it_starts_again_after_noise_has_thrown_it_out_of_lock():
    clock = ClockModel(1e-6, 1e-12)
    true, measured = link(3000, clock, rate=1.0)
    measured[:300] = np.random.default_rng(1).uniform(-3.2, 3.2, 300)
    run = track(wrap_rad(measured), 1.0, **LINK | {"clock": clock})
    assert run.locked[50:300].mean() < 0.05
    assert run.locked[500:].all()
    assert rms(wrap_rad(run.predicted_rad - true)[500:]) < 0.01


@given(
    st.lists(st.floats(-1e6, 1e6) | st.sampled_from([math.nan, math.inf]), max_size=80),
    *[st.just(0.0) | st.floats(-30, 0).map(lambda power: 10**power)] * 3,
    st.booleans(),
    st.sampled_from([0.0, 0.01]),
)
def test_outputs_are_always_finite(phase, r, q1, q2, robust, averaging_s):
    options = {"robust": robust, "filter": PhaseFilter(averaging_s)}
    run = track(phase, 0.01, clock=ClockModel(q1, q2), r_rad2=r, carrier_hz=1e9, **options)
    assert np.isfinite(run.predicted_rad).all()
    assert np.all(np.isfinite(run.variance_rad2) & (run.variance_rad2 >= 0))


@pytest.mark.parametrize("wrong", [{"r_rad2": -1}, {"carrier_hz": 0}, {"period_s": math.nan}])
def test_a_bad_argument_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        track([0.0, 0.0], **LINK | {"period_s": 1.0} | wrong)
