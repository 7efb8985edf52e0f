import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.arrays import wrap_rad
from calibration.clock import ClockModel
from hwtrack.tracking.unwrap import unwrap_phase
from tests.support.links import link

POINTS = np.arange(5000.0)


def turns_lost(phase_rad):
    found = unwrap_phase(wrap_rad(phase_rad))
    assert (len(found.breaks), found.slips) == (0, 0)
    assert np.array_equal(np.isnan(found.phase_rad), np.isnan(phase_rad))
    turns = np.rint((found.phase_rad - phase_rad) / math.tau)
    return np.count_nonzero(np.abs(turns - np.nanmedian(turns)) > 0)


def test_an_offset_is_followed_far_past_nyquist():
    assert turns_lost(link(5000)[1] + 2e-3 * POINTS**2) == 0


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("clock", "r"),
    [(ClockModel(1e-4, 1e-8), 0.5), (ClockModel(0.2, 1e-6), 0.01), (ClockModel(0, 0.1), 1e-4)],
)
def test_heavy_noise_of_each_kind_loses_no_turn(clock, r, seed):
    assert turns_lost(link(5000, clock, r, rate=0.7 * seed - 1.4, seed=seed)[1]) == 0


@pytest.mark.parametrize("clock", [ClockModel(1e-4, 1e-6), ClockModel(0, 1e-3)])
def test_outliers_and_steps_lose_no_turn(clock):
    phase = (
        link(5000, clock, rate=2.5)[1] + 2 * (POINTS > 2010) - 1.5 * np.maximum(POINTS - 3010, 0)
    )
    phase[::50] += np.random.default_rng(0).uniform(-2.8, 2.8, 100)
    assert turns_lost(phase) == 0


def test_short_gaps_and_sparse_points_are_bridged():
    phase = link(5000, rate=0.6)[1]
    phase[[0, 1, *range(1000, 1030), 4999]] = np.nan
    assert turns_lost(phase) == 0
    assert turns_lost(np.where(POINTS % 4 == 0, phase, np.nan)) == 0


def test_a_gap_too_long_to_bridge_is_a_break():
    phase = link(5000, rate=1.0)[1]
    phase[1000:3000] = np.nan
    found = unwrap_phase(wrap_rad(phase))
    assert (found.breaks.tolist(), found.slips) == ([3000], 0)
    assert np.diff(found.phase_rad[3000:]) == pytest.approx(np.diff(phase[3000:]))


def test_a_stretch_of_mere_noise_is_reported():
    phase = wrap_rad(link(5000, rate=1.0)[1])
    phase[2000:2400] = np.random.default_rng(0).uniform(-math.pi, math.pi, 400)
    found = unwrap_phase(phase)
    assert found.slips > 10
    assert np.diff(found.phase_rad[2600:]) == pytest.approx(np.diff(np.unwrap(phase[2600:])))


def test_phase_that_is_unwrapped_already_is_left_alone():
    assert np.array_equal(unwrap_phase(10 * POINTS).phase_rad, 10 * POINTS)


@given(st.lists(st.floats(-math.pi, math.pi) | st.just(math.nan), max_size=60))
def test_only_whole_turns_are_ever_added(phase):
    found = unwrap_phase(phase)
    assert np.array_equal(np.isnan(found.phase_rad), np.isnan(phase))
    assert np.nansum(np.abs(wrap_rad(found.phase_rad - phase))) < 1e-9
    assert all(0 < index < len(phase) for index in found.breaks)


def test_the_vor_beacon_is_followed_past_nyquist_and_back(data):
    wrapped = np.fromfile(next((data / "sdr-phase-rtlsdr-vor").glob("*.f32")), "<f4")
    found = unwrap_phase(wrapped)
    offset_hz = np.diff(found.phase_rad) * 10 / math.tau
    assert (offset_hz[:100].mean(), offset_hz.max()) == pytest.approx((-3.1, 6.2), abs=0.1)
    assert np.abs(np.diff(found.phase_rad, 2)).max() < 0.5
    assert np.diff(found.phase_rad[60_000:]) == pytest.approx(
        np.diff(np.unwrap(wrapped[60_000:].astype(float)))
    )
    assert (len(found.breaks), found.slips) == (0, 0)
