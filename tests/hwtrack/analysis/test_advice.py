"""The advised period, tried on the true phase; and each finding of `characterize`."""

import math

import numpy as np
import pytest

import hwtrack
from calibration.arrays import wrap_rad
from calibration.clock import ClockModel
from calibration.record import Origin
from hwtrack.report import verdict
from tests.support.links import link, record_of
from tests.support.tones import extracted, noise, tone

POINTS = np.arange(24_000)
CLOCK = ClockModel(1e-4, 3e-7)  # a null of 20 dB needs an update every 27 points or so


def codes(result):
    return {finding["code"] for finding in result.findings}


def null_db(result, true, measured, part=slice(600, None)):
    """What a tracker from the profile leaves of a null, just before its updates."""
    stride = round(result.advice.null_period_s)
    errors = np.full(len(true), np.nan)
    for first in range(0, stride, 1 + stride // 4):
        tracker = hwtrack.Tracker.from_profile(result.profile)
        run = tracker.update_many(POINTS[first::stride], wrap_rad(measured[first::stride]))
        errors[first::stride] = run.predicted_rad - true[first::stride]
    return -10 * math.log10(1 - abs(np.nanmean(np.exp(1j * errors[part]))) ** 2)


def advised(extra=0.0, **options):
    true, measured = (phase + extra for phase in link(len(POINTS), CLOCK, seed=2))
    return hwtrack.characterize(record_of(measured), **options), true, measured


@pytest.fixture(scope="module")
def clean():
    return advised()


def test_a_clean_link_gets_its_null_and_no_finding(clean):
    result = clean[0]
    assert null_db(*clean) == pytest.approx(20, abs=0.7)
    assert not result.findings
    assert all(row.fits_model for row in result.tracking.rows)
    assert "Each update measures the phase for 1 s" in verdict.updating(result)
    assert " foresaw the second" in verdict.tracker(result)


@pytest.mark.parametrize("loud", [slice(600, 7000), slice(9000, 15_000), slice(17_000, None)])
def test_the_null_holds_in_the_worst_part(loud):
    rises = np.diff(link(len(POINTS), CLOCK.scaled(7), seed=3)[0], prepend=0.0)
    start, stop, _ = loud.indices(len(POINTS))
    rises[:start], rises[start:] = 0.0, rises[start:] - rises[start]
    rises[stop:] = rises[stop - 1]
    result, true, measured = advised(np.cumsum(rises))
    assert 19 < null_db(result, true, measured, loud) < 22
    assert "nonstationary" in codes(result)
    assert not result.fit.adequate


def test_the_check_fails_a_model_that_the_second_half_belies():
    steps = np.random.default_rng(4).normal(0, 0.03, len(POINTS)) * (POINTS > 12_000)
    result = advised(np.cumsum(steps))[0]
    row = result.tracking.rows[0]
    assert row.coverage95 == pytest.approx(0.95, abs=0.01)  # the adapted band tells nothing
    assert row.unadapted_coverage95 < 0.75
    assert row.band95_s > 1.5 * 1.96 * row.unadapted_rms_s
    assert not row.fits_model
    assert "model-mismatch" in {finding["code"] for finding in result.tracking.findings}
    assert "did not foresee" in verdict.tracker(result)


def test_the_oscillators_steps_count_in_full_but_not_in_the_fit(clean):
    signs = np.random.default_rng(5).choice([-1, 1], 25)
    result, true, measured = advised(np.cumsum(0.06 * np.cumsum(signs)[(POINTS + 500) // 1000]))
    assert 19 < null_db(result, true, measured) < 23
    assert result.advice.null_period_s < 0.7 * clean[0].advice.null_period_s
    assert result.model.q2_hz.value == pytest.approx(CLOCK.q2_hz, rel=0.25)
    assert "steps" in codes(result)


def test_outliers_do_not_shorten_the_advice(clean):
    result = advised(2.0 * (POINTS % 1000 == 500))[0]
    assert result.advice.null_period_s == pytest.approx(clean[0].advice.null_period_s, rel=0.05)


def test_drift_that_is_removed_from_the_fit_stays_in_the_advice():
    result, true, measured = advised(1e-4 * POINTS**2 / 2, remove_drift=True)
    assert result.fit.adequate
    assert result.profile.tracking.noise.drift_hz == pytest.approx(1e-4, rel=0.1)
    assert null_db(result, true, measured) == pytest.approx(20, abs=1)


@pytest.mark.parametrize(("period_s", "expected"), [(20, set()), (300, {"cycles"})])
def test_updates_too_rare_to_count_cycles_are_called_so(period_s, expected):
    assert codes(advised(update_periods_s=[period_s])[0]) == expected


def test_advice_that_the_record_cannot_check_is_called_so():
    result = hwtrack.characterize(record_of(link(2000, ClockModel(1e-6, 0), 1e-6)[1]))
    assert codes(result) == {"beyond-record"}


@pytest.mark.slow
def test_a_start_up_transient_is_left_out_of_the_model_and_the_advice(clean):
    result = advised(30 * np.exp(-POINTS / 15))[0]
    assert "warm-up" in codes(result)
    assert result.model.q2_hz.value == pytest.approx(clean[0].model.q2_hz.value, rel=0.1)
    assert result.advice.null_period_s == pytest.approx(clean[0].advice.null_period_s, rel=0.05)


@pytest.mark.slow
def test_a_record_that_even_the_best_model_misfits_is_called_so():
    echo = 0.03 * np.random.default_rng(5).standard_normal(len(POINTS) + 9)
    hum = 0.1 * np.sin(0.7 * POINTS)
    doubted = [
        any("Even the best model" in warning for warning in advised(extra)[0].warnings)
        for extra in (echo[9:] + echo[:-9], hum)
    ]
    assert doubted == [True, False]


@pytest.mark.parametrize("real_rad", [0.0, 0.07])
def test_phase_scatter_beyond_the_amplitudes_limits_the_null(real_rad):
    fast_rad = real_rad * noise(400_000, 2, seed=1).real
    walk_rad = np.cumsum(1e-3 * noise(400_000, 2, seed=2).real)
    samples = tone(1500, 20_000, 20, 65, phase=lambda _: fast_rad + walk_rad)
    advice = hwtrack.characterize(extracted(samples, 20_000, centre_hz=1e8)).advice
    assert advice.scatter_rad2 == pytest.approx(real_rad**2, abs=5e-4)
    # The walk adds 0.02 rad² in a second, and a null of 20 dB allows 0.01.
    assert advice.null_period_s == pytest.approx((0.01 - real_rad**2) / 0.02, rel=0.3)


def test_slips_that_pass_for_a_random_walk_are_not_fitted_with_confidence():
    steps = np.random.default_rng(0).uniform(-math.pi, math.pi, 4000)
    result = hwtrack.characterize(record_of(np.cumsum(steps), origin=Origin(samples=10**6)))
    assert "cycles" in result.fit.misfits
    assert verdict.trust(result).startswith("No.")
