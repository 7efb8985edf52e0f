"""The streaming tracker on phase that is made here, from the model's equations."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from calibration.clock import ClockModel
from calibration.phase_filter import INSTANTS
from calibration.record import Origin
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.live.grid import PointGrid
from hwtrack.live.monitor import LinkMonitor
from hwtrack.live.summary import summarise
from hwtrack.runtime.messaging.link_status import (
    Disturbance,
    LockChange,
    Observation,
    PredictedPhase,
    Stability,
)
from tests.support.arrays import profile_of

PERIOD_S = 0.01
# A carrier of 1/2π makes a radian a second, so the noises are in radians.
LAYOUT = PointGrid(period_s=PERIOD_S, start_s=0.0, filter=INSTANTS, carrier_hz=1 / math.tau)
R, Q1, Q2 = 1e-4, 1e-2, 1.0


def process_noise(step_s):
    cross = Q2 * step_s**2 / 2
    return np.array([[Q1 * step_s + Q2 * step_s**3 / 3, cross], [cross, Q2 * step_s]])


def clock_phase(points, offset_hz=3.0, seed=0):
    random = np.random.default_rng(seed)
    kicks = random.multivariate_normal([0, 0], process_noise(PERIOD_S), points)
    rate = math.tau * offset_hz + np.cumsum(kicks[:, 1]) - kicks[:, 1]
    return np.cumsum(rate * PERIOD_S + kicks[:, 0]) + random.normal(0, math.sqrt(R), points)


def run_of(phase, start=0, stop=None, segment=0):
    part = phase[start:stop]
    return Points(start, part, np.ones(len(part)), segment)


def follow(runs, strides=(1,)):
    told = []
    monitor = LinkMonitor(LAYOUT, told.extend, strides=strides)
    for run in runs:
        monitor.feed(run)
    return monitor, told


def of_kind(told, kind):
    return [message for message in told if isinstance(message, kind)]


def test_it_learns_the_noise_and_reaches_the_riccati_error_at_each_update_period():
    monitor, _ = follow([run_of(clock_phase(40_000))], strides=(1, 10))
    fit = monitor.stability.fit
    assert [fit.r_s2.value, fit.q1_s.value, fit.q2_hz.value] == pytest.approx([R, Q1, Q2], rel=0.15)
    for tracker in monitor.link.trackers:
        step_s = tracker.update_period_s
        transition, row = np.array([[1, step_s], [0, 1]]), np.array([[1.0], [0.0]])
        best = math.sqrt(solve_discrete_are(transition.T, row, process_noise(step_s), R)[0, 0] + R)
        assert tracker.score.sizes()["measured_rms"] == pytest.approx(best, rel=0.05)
        assert tracker.score.sizes()["model_rms"] == pytest.approx(best, rel=0.05)
        assert tracker.score.coverage95 == pytest.approx(0.95, abs=0.01)


def test_a_refit_changes_the_noise_but_not_the_state():
    monitor, _ = follow([run_of(clock_phase(700))])
    tracker, old_fit = monitor.link.trackers[0], monitor.stability.fit
    before = tracker.predict(710)
    monitor.conclude()
    after = tracker.predict(710)
    assert monitor.stability.fit != old_fit
    assert after.variance_rad2 != before.variance_rad2
    assert (after.phase_rad, after.frequency_hz) == (before.phase_rad, before.frequency_hz)


def test_the_fit_follows_a_clock_that_was_quieter_while_it_calibrated():
    phase = clock_phase(4000)
    phase[300:] += np.random.default_rng(1).normal(0, 3 * math.sqrt(R), 3700)
    _, told = follow([run_of(phase, at, at + 50) for at in range(0, 4000, 50)])
    fits = [message.fit.r_s2.value for message in of_kind(told, Stability)]
    assert fits[0] < 2 * R
    assert fits[-1] == pytest.approx(9 * R, rel=0.2)


def test_results_do_not_depend_on_how_the_points_are_cut():
    phase = clock_phase(1500)
    phase[600:700], phase[900] = math.nan, phase[900] + 1
    _, whole = follow([run_of(phase)], (1, 7))
    _, pieces = follow([run_of(phase, at, at + 13) for at in range(0, 1500, 13)], (1, 7))
    assert len(of_kind(whole, LockChange)) == 3
    assert of_kind(pieces, LockChange) == of_kind(whole, LockChange)

    def table(told):
        seen = of_kind(told, Observation)
        rows = sorted((m.update_period_s, m.time_s, m.predicted_rad, m.band95_rad) for m in seen)
        return np.array(rows, float)

    np.testing.assert_allclose(table(pieces), table(whole), rtol=1e-6)


@pytest.mark.parametrize("stride", [1, 20])
def test_predictions_are_for_the_source_s_phase_even_beyond_the_nyquist_offset(stride):
    offset_hz = 2.3 / PERIOD_S
    phase = clock_phase(600, offset_hz)
    _, told = follow([run_of(phase, at, at + 10) for at in range(0, 600, 10)], (stride,))
    seen = {message.time_s: message for message in of_kind(told, Observation)}
    predictions = of_kind(told, PredictedPhase)[:-1]
    assert len(predictions) > 15
    for ahead in predictions:
        assert ahead.phase_rad == pytest.approx(seen[ahead.time_s].predicted_rad, abs=1e-6)
        assert ahead.phase_rad == pytest.approx(phase[round(ahead.time_s / PERIOD_S)], abs=0.6)
        assert ahead.frequency_hz == pytest.approx(offset_hz, abs=2)


def test_lock_outlasts_a_short_gap_but_not_a_long_one_a_restart_or_noise():
    phase = clock_phase(4000)
    phase[2000:] += 2.0
    phase[3000:3200] = np.random.default_rng(1).uniform(-math.pi, math.pi, 200)
    spans = [(0, 500), (520, 1000), (1200, 2000), (2000, 4000, 1)]
    monitor, told = follow([run_of(phase, *span) for span in spans])
    changes = of_kind(told, LockChange)
    assert [(change.state, change.cause) for change in changes[:6]] == [
        ("locked", None),
        ("lost", "no signal"),
        ("reacquired", None),
        ("lost", "the phase broke"),
        ("reacquired", None),
        ("lost", "errors near half a turn"),
    ]
    times_s = [change.time_s for change in changes]
    assert times_s[:5] == pytest.approx([2.0, 10.5, 12.0, 20.0, 20.0], abs=0.08)
    assert 30 <= times_s[5] < 31
    assert changes[-1].state == "reacquired"
    assert 31.5 < times_s[-1] < 34
    assert (monitor.counts.gaps, monitor.counts.missing) == (3, 220)


def test_glitches_and_steps_are_reported_and_kept_out_of_the_fit():
    phase = clock_phase(3000)
    clean, _ = follow([run_of(phase.copy())])
    phase[1000] += 2.0
    phase[1500:] -= 1.5
    monitor, told = follow([run_of(phase)])
    events = [(event.kind, event.time_s, event.size) for event in of_kind(told, Disturbance)]
    assert events == [
        ("outlier", 10.0, pytest.approx(2.0, abs=0.1)),
        ("phase step", 15.0, pytest.approx(-1.5, abs=0.1)),
    ]
    first_tau = monitor.stability.oadev[0].value
    assert first_tau == pytest.approx(clean.stability.oadev[0].value, rel=0.02)


def test_phase_with_no_noise_is_tracked():
    monitor, told = follow([run_of(0.25 * np.arange(500.0))])
    assert monitor.state == "locked"
    assert max(abs(seen.error_rad) for seen in of_kind(told, Observation)) < 1e-9


def summary_with(factor, stride=1):
    clock = ClockModel(factor * Q1, factor * Q2)
    profile = profile_of(clock, r_rad2=factor * R, carrier_hz=LAYOUT.carrier_hz)
    monitor = LinkMonitor(LAYOUT, lambda messages: None, profile=profile, strides=(stride,))
    monitor.feed(run_of(clock_phase(20_000)))
    return summarise(monitor, Origin(), 0)


@pytest.mark.parametrize("factor", [1, 0.4, 2.5, 1000])
def test_a_wrong_profile_is_caught_though_the_adapted_band_holds(factor):
    summary = summary_with(factor)
    (row,) = summary.tracking
    assert row["coverage95"] == pytest.approx(0.95, abs=0.01)
    assert row["measured_rms_s"] / row["unadapted_rms_s"] == pytest.approx(factor**-0.5, 0.03)
    expected = math.erf(1.96 * math.sqrt(factor / 2))
    assert row["unadapted_coverage95"] == pytest.approx(expected, abs=0.01)
    assert [finding["code"] for finding in summary.findings] == ["model-mismatch"] * (factor != 1)


@pytest.mark.parametrize(("stride", "codes"), [(30, []), (200, ["cycles"])])
def test_updates_too_rare_to_count_cycles_are_called_so(stride, codes):
    assert [finding["code"] for finding in summary_with(1, stride).findings] == codes
