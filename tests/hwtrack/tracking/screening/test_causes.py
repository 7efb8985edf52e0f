"""What the samples know about a step: gain, lost samples, wraps; and changes of level."""

import math

import numpy as np
import pytest

from calibration.clock import ClockModel
from calibration.fitting.fit import fit_noise
from calibration.offset import mean_slope
from calibration.record import PhaseRecord
from hwtrack.tracking.screening.screen import screen
from tests.support.links import CLOCK, link, record_of
from tests.support.tones import extracted, tone

POINTS = np.arange(20_000)
RATE_HZ, TONE_HZ = 25_000.0, 1730.0


def kinds(screening):
    return [event.kind for event in screening.events]


def codes(screening):
    return {finding["code"] for finding in screening.findings}


def stepping_gain(turn_rad_per_db, seed=0):
    """A step of 2 dB every 250 points."""
    random = np.random.default_rng(seed)
    gain_db = 2.0 * np.cumsum(random.choice([-1, 1], 80))[POINTS // 250]
    amplitude = 10 ** (gain_db / 20) * (1 + random.normal(0, 0.01, len(POINTS)))
    phase = link(len(POINTS), seed=seed)[1] + turn_rad_per_db * gain_db
    return record_of(phase, amplitude=amplitude.astype(np.float32))


def test_the_amplitude_shows_steps_too_small_for_the_phase_to():
    record = stepping_gain(0.035)  # 3.5 times the error of a forecast, half of what a glitch needs
    screening = screen(record)
    assert kinds(screening) == ["gain step"] * 79
    assert np.abs([event.size for event in screening.events]) == pytest.approx(0.07, rel=0.1)
    assert not any(event.of_oscillator for event in screening.events)
    raw, mended = (fit_noise(each.phase, 1.0).q1_s.value for each in (record, screening.record))
    assert raw > 1.15 * CLOCK.q1_s
    assert mended == pytest.approx(CLOCK.q1_s, rel=0.06)


def test_gain_steps_that_leave_the_phase_alone_put_nothing_into_it():
    record = stepping_gain(0.0)
    screening = screen(record)
    assert [event.size for event in screening.events] == [0.0] * 79
    assert np.nanmax(np.abs(screening.record.phase - record.phase)) == 0


def test_keying_puts_no_steps_into_the_phase():
    noise = np.random.default_rng(2).normal(0, 0.02, (6000, 2)) @ [1, 1j]
    points = np.where(POINTS[:6000] % 50 < 6, 0.15, 1.0) + noise
    record = record_of(np.angle(points), amplitude=np.abs(points).astype(np.float32))
    sizes = [event.size for event in screen(record).events if event.kind == "gain step"]
    assert len(sizes) > 100
    assert not any(sizes)


def test_a_level_that_fades_smoothly_is_no_gain_step():
    ripple = 1 + np.random.default_rng(0).normal(0, 0.01, len(POINTS))
    amplitude = ((1 + 0.5 * np.sin(POINTS / 300)) * ripple).astype(np.float32)
    assert not screen(record_of(link(len(POINTS))[1], amplitude=amplitude)).findings


def capture(extra_rad=0.0):
    walk_rad = np.cumsum(np.random.default_rng(1).normal(0, 3e-4, round(12 * RATE_HZ)))
    return tone(TONE_HZ, RATE_HZ, 12, 75, phase=lambda _: walk_rad + extra_rad)


@pytest.mark.parametrize("start", [140_000, 140_031, 140_062, 140_110])
@pytest.mark.parametrize("count", [1, 363, 1024])
def test_lost_samples_are_the_recorders_and_move_neither_fit_nor_offset(start, count):
    whole = extracted(capture(), RATE_HZ, centre_hz=4e8)
    record = extracted(np.delete(capture(), np.s_[start : start + count]), RATE_HZ, centre_hz=4e8)
    screening = screen(record)
    (event,) = screening.events
    assert (event.kind, event.cause) == ("lost samples", "recorder")
    assert event.time_s == pytest.approx(start / RATE_HZ, abs=2 * record.period_s)
    assert "lost-samples" in codes(screening)
    assert screening.link is screening.record

    def figures(one):
        fit = fit_noise(one.time_error_s, one.period_s, breaks=one.breaks, filter=one.filter)
        return fit.q1_s.value, one.tone_offset_hz + mean_slope(one) / math.tau

    assert figures(screening.record)[0] == pytest.approx(figures(whole)[0], rel=0.05, abs=0)
    assert figures(screening.without_losses)[1] == pytest.approx(figures(whole)[1], abs=1e-3)


def test_a_step_that_no_count_of_samples_explains_is_real():
    step_rad = 0.1 * (np.arange(12 * RATE_HZ) > 140_000)  # one sample is 0.43 rad
    screening = screen(extracted(capture(step_rad), RATE_HZ, centre_hz=4e8))
    assert (kinds(screening), codes(screening)) == (["phase step"], {"steps"})
    assert screening.link.phase[-1] == pytest.approx(screening.measured.phase[-1])


def test_a_whole_capture_has_no_finding():
    assert not screen(extracted(capture(), RATE_HZ, centre_hz=4e8)).findings


def test_a_counter_that_wraps_is_told_from_a_clock_that_steps():
    time_error_s = 1e-9 * link(len(POINTS), rate=0.03, clock=ClockModel(1e-4, 0))[1] + 2e-8
    wrapped = screen(PhaseRecord(time_error_s % 1e-7, "s", 1.0))
    assert set(kinds(wrapped)) == {"wrap"}
    assert np.nanmax(np.abs(wrapped.record.phase - time_error_s)) < 2e-10
    stepped = screen(PhaseRecord(time_error_s - 1e-7 * (POINTS > 9000), "s", 1.0))
    assert kinds(stepped) == ["phase step"]


def test_small_steps_of_one_size_are_found_because_they_recur():
    places = np.arange(150, 19_900, 200)
    phase = link(len(POINTS))[1] + 0.1 * np.searchsorted(places, POINTS, "right")
    screening = screen(record_of(phase))
    assert 80 <= len(screening.events) <= len(places)
    mended = fit_noise(screening.record.phase, 1.0)
    assert mended.q1_s.value == pytest.approx(CLOCK.q1_s, rel=0.08)


@pytest.mark.parametrize("louder", ["receiver", "clock"])
def test_a_change_of_level_is_placed(louder):
    inside = (POINTS >= 5000) & (POINTS < 12_500)
    white, steps = np.random.default_rng(3).standard_normal((2, len(POINTS)))
    scale = np.where(inside, 3.0, 1.0)
    if louder == "receiver":
        phase = scale * white + np.cumsum(0.1 * steps)
    else:  # which the receiver's noise hides from one point to the next
        phase = white + np.cumsum(0.15 * scale * steps)
    (finding,) = screen(record_of(phase)).findings
    assert finding["code"] == "nonstationary"
    assert "from 5000 s to 12500 s" in finding["message"]


@pytest.mark.parametrize("points", [600, 20_000])
def test_steady_noise_raises_no_finding(points):
    assert not any(screen(record_of(link(points, seed=seed)[1])).findings for seed in range(20))


def test_a_match_with_lost_samples_that_chance_could_give_is_called_so():
    phase = link(len(POINTS))[1] + 0.3 * (POINTS >= 7000)
    record = record_of(phase, sample_rate_hz=100.0, tone_offset_hz=0.1 * 100 / math.tau)
    messages = {finding["code"]: finding["message"] for finding in screen(record).findings}
    assert "loss of 3 samples" in messages["lost-samples"]
    assert "could be chance" in messages["steps"]
