import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.clock import ClockModel
from calibration.fitting.fit import fit_noise
from calibration.offset import mean_slope
from calibration.record import PhaseRecord
from hwtrack.sources.opening import load_record
from hwtrack.sources.options import SourceOptions
from hwtrack.tracking.screening.screen import screen
from tests.support.links import link, power_law, record_of

POINTS = np.arange(20_000.0)
NOISES = {
    "white phase": (ClockModel(0, 0), 1e-4),
    "white frequency": (ClockModel(1e-4, 0), 0),
    "walking frequency": (ClockModel(0, 1e-4), 0),
    "all three": (ClockModel(1e-4, 1e-6), 1e-4),
}


def found(phase, **settings):
    return [(event.kind, event.time_s) for event in screen(record_of(phase, **settings)).events]


@pytest.mark.parametrize("noise", NOISES)
def test_plain_noise_has_no_events(noise):
    assert not any(found(link(20_000, *NOISES[noise], rate=3, seed=seed)[1]) for seed in range(10))


@pytest.mark.parametrize(
    "extra",
    [
        1e-3 * POINTS**2,
        np.sin(0.01 * POINTS),
        0.1 * np.cumsum(power_law(20_000, -1)),
        30 * np.exp(-POINTS / 2000),
        np.random.default_rng(1).normal(0, 0.05, 20_000) * (POINTS > 17_000),
    ],
    ids=["drift", "swing", "flicker", "warm-up", "noisy spell"],
)
def test_a_clocks_own_habits_are_no_events(extra):
    assert found(link(20_000)[1] + extra) == []


@pytest.mark.parametrize("noise", NOISES)
def test_each_kind_is_told_apart_and_mended(noise):
    healthy = link(20_000, *NOISES[noise], rate=3.0)[1]
    phase = healthy - math.tau * (POINTS >= 6000) + 0.7 * (POINTS >= 9000)
    phase += 0.4 * np.maximum(POINTS - 14_999, 0)
    phase[[0, 2000, 4000, 4001, 4002, 19_999]] += [1, -0.5, 2, -1, 1, 3]
    cleaned = screen(record_of(phase))
    kinds = ["outlier"] * 3 + ["cycle slip", "phase step", "frequency step", "outlier"]
    assert [event.kind for event in cleaned.events] == kinds
    times_s = [event.time_s for event in cleaned.events]
    assert times_s == pytest.approx([0, 2000, 4000, 6000, 9000, 15_000, 19_999], abs=1)
    sizes = [event.size for event in cleaned.events]
    assert sizes == pytest.approx([1, -0.5, 2, -math.tau, 0.7, 0.4 / math.tau, 3], rel=0.15)
    assert cleaned.record.missing <= 10
    assert np.nanmax(np.abs(np.diff(cleaned.record.phase - healthy, 2))) < 0.06


def test_steps_hidden_in_white_noise_are_found_in_means():
    healthy = link(20_000, *NOISES["white phase"])[1]
    cleaned = screen(
        record_of(healthy + 0.05 * (POINTS >= 5000) + 2e-4 * np.maximum(POINTS - 12_000, 0))
    )
    assert [event.kind for event in cleaned.events] == ["phase step", "frequency step"]
    assert [event.time_s for event in cleaned.events] == pytest.approx([5000, 12_000], abs=20)
    assert np.nanmax(np.abs(cleaned.record.phase - healthy)) < 0.03  # of 1.65


def test_one_outlier_in_fifty_is_removed():
    phase, random = link(20_000)[1], np.random.default_rng(2)
    places = random.choice(20_000, 400, replace=False)
    phase[places] += random.choice([-1, 1], 400) * random.uniform(0.5, 3, 400)
    cleaned = screen(record_of(phase))
    assert np.isnan(cleaned.record.phase[places]).all()
    assert cleaned.record.missing < 420
    assert {event.kind for event in cleaned.events} == {"outlier"}


def test_gaps_and_breaks_are_no_events_and_hide_none():
    phase = link(20_000, rate=3.0)[1] + 50 * (POINTS >= 7000) + math.tau * (POINTS >= 12_000)
    phase[[*range(3000, 3500), *range(11_995, 12_000)]] = np.nan
    phase[[2999, 7002]] += 1
    events = found(phase, breaks=np.array([7000]))
    assert [kind for kind, _ in events] == ["outlier", "outlier", "cycle slip"]
    assert [time_s for _, time_s in events] == pytest.approx([2999, 7002, 12_000], abs=6)


def test_a_placeholder_value_hides_no_other_event():
    phase = link(20_000)[1] + (POINTS >= 9000)
    phase[4000] = 9.9e37
    assert found(phase) == [("outlier", 4000), ("phase step", 9000)]


def test_the_last_digit_of_a_coarse_log_is_no_event():
    time_error_s = 1e-9 * np.rint(20 * link(20_000, ClockModel(1e-6, 0), 0)[1])
    time_error_s[9000:] += 5e-8
    (event,) = screen(PhaseRecord(time_error_s, "s", 2.0, start_s=10.0)).events
    assert (event.kind, event.time_s, event.unit) == ("phase step", 18_010, "s")


@given(
    st.lists(st.sampled_from([0.0, 0.01, -0.01, 0.02, 5.0, math.nan]), max_size=500),
    st.integers(1, 60),
)
def test_any_record_is_cleaned_without_change_to_the_original(values, spacing):
    phase = np.nancumsum(values) + values
    kept = phase.copy()
    cleaned = screen(record_of(phase, breaks=np.arange(spacing, len(phase), 7 * spacing)))
    assert np.array_equal(phase, kept, equal_nan=True)
    assert all(math.isfinite(event.size) for event in cleaned.events)
    assert np.isnan(cleaned.record.phase[np.isnan(phase)]).all()


def test_the_whole_hermes_lite_record_fits_like_its_clean_part(data):
    path = next((data / "sdr-phase-hermes-lite").glob("*.f32"))
    record = load_record(path, SourceOptions(kind="phase", rate_hz=10, carrier_hz=10e6))
    cleaned = screen(record)
    assert {event.kind for event in cleaned.events} == {"outlier"}
    assert np.nanmax(np.abs(np.diff(cleaned.record.phase))) < 0.02
    assert mean_slope(cleaned.record) / math.tau == pytest.approx(-0.0035762787, abs=1e-7)
    whole, part = (
        fit_noise(one.time_error_s, 0.1) for one in (cleaned.record, record.part(50_000, 130_000))
    )
    assert whole.r_s2.value / part.r_s2.value == pytest.approx(1, rel=0.05)
    assert 0.5 < whole.q1_s.value / part.q1_s.value < 2  # it varies fourfold along the record
