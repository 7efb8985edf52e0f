import math

import numpy as np
import pytest

from calibration.arrays import wrap_rad
from calibration.clock import ClockModel
from calibration.noise.model import GaussMarkov, NoiseModel, Periodic
from calibration.phase_filter import PhaseFilter
from hwtrack import Tracker
from tests.support.links import CLOCK, LINK, R_RAD2, filterpy_predictions, link, rms

TIME_S = np.arange(4000.0)
RICH = NoiseModel(
    CLOCK, (GaussMarkov(30, 1e-5),), (GaussMarkov(3, 1e-4),), 1e-6, periodic=(Periodic(0.1, 0.01),)
)


def test_innovation_is_taken_on_the_circle():
    tracker = Tracker(**LINK)
    tracker.update_many([0, 1, 2], [3.1, 3.1, 3.1])
    assert tracker.update(3, -3.1).error_rad == pytest.approx(0.083185, abs=1e-6)


def test_uneven_times_give_filterpys_answer():
    measured = link(30_000, period_s=0.1, rate=1.5)[1]
    chosen = np.cumsum([0, 10, *np.random.default_rng(0).integers(1, 90, 300)])
    time_s, measured = chosen * 0.1, measured[chosen]
    tracker, ahead = Tracker(**LINK), []
    for now_s, point in zip(time_s, wrap_rad(measured), strict=True):
        ahead.append(tracker.predict(now_s))
        assert tracker.update(now_s, point).locked == (len(ahead) > 2)
    predicted, variance = filterpy_predictions(time_s, measured)
    assert [one.phase_rad for one in ahead[2:]] == pytest.approx(predicted[2:], abs=1e-6)
    assert [one.variance_rad2 for one in ahead[2:]] == pytest.approx(variance[2:], rel=1e-4)
    assert ahead[5].frequency_hz == pytest.approx(1.5 / math.tau, abs=0.005)


@pytest.mark.parametrize("clock", [CLOCK, RICH])
def test_results_do_not_depend_on_how_points_are_grouped(clock):
    measured = link(600, rate=1.0)[1]
    measured[200] += 1
    measured[300:] += 1
    measured[400:405] = np.nan
    options = LINK | {"clock": clock, "robust": True, "calibrated": True, "filter": PhaseFilter(1)}
    whole, single = Tracker(**options), Tracker(**options)
    together = whole.update_many(TIME_S[:600], measured)
    apart = [single.update(*point) for point in zip(TIME_S, measured, strict=False)]
    for name in ("predicted_rad", "variance_rad2", "band95_rad"):
        assert [getattr(one, name) for one in apart] == pytest.approx(getattr(together, name))
    assert [e.time_s for one in apart for e in one.events] == [e.time_s for e in together.events]
    assert vars(single.predict(620)) == pytest.approx(vars(whole.predict(620)))


def test_events_are_told_apart_and_followed_at_once():
    true, measured = link(4000, rate=1.0)
    steps = -0.9 * (TIME_S >= 2000) + 0.6 * np.maximum(TIME_S - 2999, 0)
    true, measured = true + steps, measured + steps
    measured[1000] += 2.0
    measured[1500:1502] -= 3.0
    run = Tracker(**LINK, robust=True).update_many(TIME_S, wrap_rad(measured))
    assert [(event.kind, event.time_s) for event in run.events] == [
        ("outlier", 1000),
        ("outlier", 1500),
        ("phase step", 2000),
        ("frequency step", 3000),
    ]
    sizes = [event.size for event in run.events]
    assert sizes == pytest.approx([2.0, -3.0, -0.9, 0.6 / math.tau], rel=0.08)
    wrong = np.flatnonzero(np.abs(run.predicted_rad - true)[2:] > 0.12) + 2
    assert set(wrong) <= {1502, 1503, 2000, 2001, 3000, 3001, 3002}


def test_a_slow_filter_catches_up_with_a_step_too_small_for_its_gate():
    clock = ClockModel(1e-10, 1e-16)
    measured = link(4000, clock)[1] + 1e-3 * np.maximum(TIME_S - 2000, 0)
    trackers = (Tracker(**LINK | {"clock": clock}, robust=flag) for flag in (False, True))
    plain, robust = (rms(one.update_many(TIME_S, measured).error_rad[2300:]) for one in trackers)
    assert robust < 0.012 < 0.1 < plain


def test_a_clock_that_keeps_stepping_is_believed_sooner():
    measured = link(4000)[1] + TIME_S // 100
    errors = Tracker(**LINK, robust=True).update_many(TIME_S, measured).error_rad
    assert errors[101] > 0.9
    assert rms(errors[201::100]) < 0.5


def test_the_calibrated_band_follows_a_change_of_noise():
    quiet, loud = link(4000)[1], link(4000, CLOCK.scaled(25), 25 * R_RAD2, seed=1)[1]
    measured = np.cumsum(np.append(np.diff(quiet), np.diff(loud)))
    wrong = LINK | {"clock": CLOCK.scaled(4), "r_rad2": 4 * R_RAD2}
    run = Tracker(**wrong, calibrated=True).update_many(np.arange(len(measured)), measured)
    for part in (slice(200, 3999), slice(4200, None)):
        assert np.mean(np.abs(run.error_rad[part]) < run.band95_rad[part]) == pytest.approx(
            0.95, abs=0.005
        )
        stated = math.sqrt(run.error_variance_rad2[part].mean())
        assert stated == pytest.approx(rms(run.error_rad[part]), rel=0.03)


def test_each_horizon_is_calibrated_by_its_own_errors():
    true, measured = link(40_000, ClockModel(1e-4, 0))
    stated, errors = {}, {}
    tracker = Tracker(**LINK, calibrated=True)  # whose q2 overstates only long horizons
    for start in range(0, 39_900, 100):
        tracker.update_many(np.arange(start, start + 100), measured[start : start + 100])
        for lead in (1, 64):
            ahead = tracker.predict(start + 99 + lead)
            stated.setdefault(lead, []).append(ahead.variance_rad2)
            errors.setdefault(lead, []).append(true[start + 99 + lead] - ahead.phase_rad)
    for lead in (1, 64):
        assert math.sqrt(np.mean(stated[lead][50:])) == pytest.approx(
            rms(errors[lead][50:]), rel=0.12
        )


@pytest.mark.parametrize("models", [(CLOCK, CLOCK.scaled(9)), (CLOCK, RICH), (RICH, CLOCK)])
def test_a_new_noise_model_makes_no_jump(models):
    true, measured = link(1000, rate=2.0)
    tracker = Tracker(**LINK | {"clock": models[0]})
    tracker.update_many(TIME_S[:500], wrap_rad(measured[:500]))
    before = tracker.predict(499)
    tracker.set_noise(models[1], R_RAD2)
    assert vars(tracker.predict(499)) == pytest.approx(vars(before))
    run = tracker.update_many(TIME_S[500:1000], wrap_rad(measured[500:]))
    assert np.abs(run.predicted_rad - true[500:]).max() < 0.08


def test_a_break_forgets_the_phase_and_keeps_the_frequency():
    measured = link(200, rate=2.0)[1] + 2.5 * (TIME_S[:200] >= 100)
    tracker = Tracker(**LINK, robust=True)
    tracker.update_many(TIME_S[:100], measured[:100])
    tracker.mark_break()
    assert tracker.predict(100).variance_rad2 == pytest.approx(math.pi**2 / 3)
    run = tracker.update_many(TIME_S[100:200], measured[100:])
    assert np.abs(run.error_rad[1:]).max() < 0.08
    assert run.events == ()


@pytest.mark.parametrize("time_s", [5.0, 4.0, math.nan])
def test_time_must_advance_and_a_refusal_changes_nothing(time_s):
    tracker = Tracker(**LINK)
    tracker.update_many([3, 4, 5], [0.1, 0.2, 0.3])
    with pytest.raises(ValueError, match="later than the one before"):
        tracker.update(time_s, 1.0)
    assert tracker.predict(6).phase_rad == pytest.approx(0.4)
