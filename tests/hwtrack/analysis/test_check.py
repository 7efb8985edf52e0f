import json
import math
from dataclasses import replace

import numpy as np
import pytest

from calibration.clock import ClockModel
from calibration.fitting.fit import fit_noise
from calibration.noise.calibrated import TrackingModel
from calibration.noise.model import NoiseModel
from calibration.profile import Profile
from calibration.record import PhaseRecord
from hwtrack import Tracker
from hwtrack.analysis.checking.check import check_tracking
from hwtrack.analysis.checking.replays import replay
from hwtrack.tracking.forecast import calibrated_variance_s2, steady_variance_s2
from tests.support.links import CLOCK, R_RAD2, filterpy_predictions, link, power_law, record_of, rms

POINTS = np.arange(20_000.0)


def row_at(check, period_s):
    return next(row for row in check.rows if row.update_period_s == period_s)


def test_a_three_term_link_meets_the_riccati_solution():
    check = check_tracking(record_of(link(100_000, rate=5.0)[1]))
    assert (check.model_name, check.warnings) == ("three-term", ())
    assert [row.update_period_s for row in check.rows][-3:] == [1000, 2000, 5000]
    for period_s in (1, 10, 100):
        row = row_at(check, period_s)
        true_s2 = steady_variance_s2(CLOCK, R_RAD2, period_s, row.curve.ahead_s)
        assert row.curve.phase_rms_s == pytest.approx(np.sqrt(true_s2), rel=0.06)
        assert row.curve.measured_rms_s == pytest.approx(np.sqrt(true_s2 + R_RAD2), rel=0.06)
        assert row.curve.model_rms_s[-1] == pytest.approx(row.measured_rms_s, rel=0.03)
        assert row.coverage95 == pytest.approx(0.95, abs=0.005)
    first = check.to_json()[0]
    assert first["measured_rms_deg"] == pytest.approx(math.degrees(first["measured_rms_s"]))


def test_a_replay_is_the_plain_filter_on_every_nth_point():
    measured = link(3000)[1]
    model = TrackingModel(NoiseModel(CLOCK), R_RAD2)
    trial = replay(record_of(measured), model, 10, most_updates=3000, robust=False)
    predicted = filterpy_predictions(POINTS[3:3000:10], measured[3::10])[0]
    assert trial.error_s[3, 2:] == pytest.approx((measured[3::10] - predicted)[2:], abs=1e-4)


@pytest.mark.parametrize(
    ("term", "extra", "period_s", "share"),
    [
        ("flicker frequency", 0.03 * np.cumsum(power_law(20_000, -1, seed=1)), 100, 0.97),
        ("flicker phase", 0.1 * power_law(20_000, -1, seed=1), 10, 0.99),
        ("drift", 1e-4 * POINTS**2, 100, 0.7),
        ("periodic", 0.2 * np.sin(0.4 * POINTS), 10, 0.5),
    ],
)
def test_a_richer_model_is_chosen_where_it_predicts_better(term, extra, period_s, share):
    check = check_tracking(record_of(link(20_000, ClockModel(1e-5, 0))[1] + extra), [period_s])
    (row,) = check.rows
    assert term in check.model_name
    assert row.measured_rms_s < share * row.three_term_rms_s
    assert row.coverage95 == pytest.approx(0.95, abs=0.015)


@pytest.mark.slow
def test_nothing_stated_depends_on_the_point_or_later_ones():
    measured = link(4000)[1] + 0.1 * np.sin(0.4 * POINTS[:4000])
    honest = check_tracking(record_of(measured), [1, 10])
    spoiled = measured.copy()
    spoiled[-1] += 5
    last = check_tracking(record_of(spoiled), [1, 10])
    assert [row.model_rms_s for row in last.rows] == [row.model_rms_s for row in honest.rows]
    assert last.rows[0].measured_rms_s > 2 * honest.rows[0].measured_rms_s
    spoiled[2000:] *= 3
    assert check_tracking(record_of(spoiled)).model.noise == honest.model.noise


def test_glitches_count_in_the_measured_error_but_poison_nothing():
    measured = link(20_000)[1]
    (plain,) = check_tracking(record_of(measured), [1]).rows
    measured[500::1000] += 2
    check = check_tracking(record_of(measured), [1])
    (row,) = check.rows
    assert row.glitches == 10
    assert row.measured_rms_s**2 == pytest.approx(plain.measured_rms_s**2 + 4 / 1000, rel=0.02)
    assert row.quiet_rms_s == pytest.approx(plain.measured_rms_s, rel=0.01)
    assert row.model_rms_s == pytest.approx(plain.model_rms_s, rel=0.02)
    assert "Glitches" in check.warnings[0]


def test_no_forecast_is_scored_across_a_gap_or_break():
    measured = link(8000)[1]
    measured[5000:5500] = np.nan
    measured[7003:] += 1000
    check = check_tracking(record_of(measured, breaks=np.array([7003])), [1, 10])
    for row in check.rows:
        expected_s2 = steady_variance_s2(CLOCK, R_RAD2, row.update_period_s) + R_RAD2
        assert row.measured_rms_s == pytest.approx(math.sqrt(expected_s2), rel=0.1)
        assert row.curve.measured_rms_s.max() < 1.01 * row.measured_rms_s
    assert check.warnings == ()


def test_periods_that_are_rounded_rough_or_too_long_are_reported():
    check = check_tracking(PhaseRecord(1e-9 * link(1000)[1], "s", 0.5), [0.1, 2.2, 25, 500])
    assert [row["update_period_s"] for row in check.to_json()] == [0.5, 2.0, 25.0]
    assert not any("deg" in key for key in check.to_json()[0])
    expected = [
        "0.1 s was rounded to 0.5 s",
        "rounded to 2 s",
        "500 s is too long",
        "only 10 updates",
    ]
    assert all(words in warning for words, warning in zip(expected, check.warnings, strict=True))


@pytest.mark.parametrize("points", [0, 1, 12, 20, 25, 60, 430, 1500])
@pytest.mark.parametrize("kind", ["noisy", "line", "zero", "parabola", "holed", "broken"])
def test_any_record_gives_finite_rows_or_a_warning(points, kind):
    phase = {"line": 0.1 * POINTS, "zero": 0 * POINTS, "parabola": POINTS**2}.get(
        kind, link(1500)[1]
    )
    phase = phase[:points].copy()
    if kind == "holed":
        phase[::2] = np.nan
    breaks = np.arange(5, points if kind == "broken" else 0, 5)
    check = check_tracking(record_of(phase, breaks=breaks))
    assert check.rows or check.warnings
    json.dumps(check.to_json(), allow_nan=False)


def test_a_profile_carries_the_calibration_to_forecasts_and_trackers():
    record = record_of(
        np.cumsum(np.append(np.diff(link(10_000)[1]), np.diff(link(10_000, seed=1)[1]) / 3))
    )
    fit = fit_noise(record.phase[:9999], 1.0)
    bare = Profile(fit=fit, carrier_hz=record.carrier_hz, period_s=1, measuring_time_s=1)
    profile = Profile.from_json(replace(bare, tracking=check_tracking(record).model).to_json())
    loud_s2 = steady_variance_s2(CLOCK, R_RAD2, 5)
    for planned in bare, profile:  # plans are for the loud half, and a tracker starts from the last
        assert calibrated_variance_s2(planned, 5) == pytest.approx(loud_s2, rel=0.2)
        assert planned.variance_factor(5) == pytest.approx(1, rel=0.2)
    run = Tracker.from_profile(profile).update_many(POINTS[:12], record.phase[-12:])
    assert (
        rms(run.band95_rad[6:]) < 2.2 * math.sqrt(steady_variance_s2(CLOCK, R_RAD2, 1) + R_RAD2) / 2
    )
