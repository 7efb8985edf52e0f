import math

import msgspec
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel
from hwtrack.arrays.aided import AidedArrayTracker
from hwtrack.arrays.precoders import zero_force
from hwtrack.tracking.forecast import steady_variance_s2
from hwtrack.tracking.motion.model import MotionModel
from hwtrack.tracking.motion.tracker import AidedTracker
from hwtrack.tracking.tracker import Tracker
from sim_backend.motion import (
    AccelerometerSettings,
    MotionSettings,
    Shake,
    SimulatedAccelerometer,
    Trajectory,
)
from tests.support.motion import clock_noise_s, paper_matrices

CARRIER_HZ = 900e6
OMEGA = math.tau * CARRIER_HZ
LINK = ClockModel(2e-22, 2e-23)
R_RAD2 = 4e-24 * OMEGA**2
PAPER = MotionModel(gravity_m_s2=(0.0,), bias_m_s2=0.0, bias_walk_m2_s5=0.0)
TILTED = MotionSettings(
    sensitivity_s2_m=(1e-10, -2e-10, 1e-10),
    direction=(1.0, 0.5, 2.0),
    accelerometer=AccelerometerSettings(bias_m_s2=(0.2, -0.1, 0.3), gravity_m_s2=(3.0, -4.0, 8.4)),
)


def aided(motion=PAPER, **options):
    return AidedTracker(LINK, motion, r_rad2=R_RAD2, carrier_hz=CARRIER_HZ, **options)


def moving_link(settings, period_s=0.5, count=400, seed=0, node=0):
    """The times and noisy phases of the updates, and all readings."""
    random, time_s = np.random.default_rng([seed, node]), period_s * np.arange(count)
    error_s = Trajectory(settings, seed, node).time_error_s(time_s)
    error_s += clock_noise_s(LINK, period_s, count, random)
    phase_rad = random.normal(OMEGA * error_s, math.sqrt(R_RAD2))
    return time_s, phase_rad, SimulatedAccelerometer(settings, seed, node).until(time_s[-1])


def rms_deg(error_rad):
    return math.degrees(np.sqrt(np.mean(np.square(error_rad))))


def test_the_oracle_has_the_reference_process_noise():
    noise = paper_matrices(0.01)[1]
    found = [*noise.diagonal(), noise[0, 1]]
    np.testing.assert_allclose(found, [2.000176e-24, 5.682610e-24, 4e-4, 2.822761e-26], rtol=1e-6)


def test_it_equals_a_dense_filter_on_the_papers_matrices_at_uneven_times():
    random, scale = np.random.default_rng(1), np.diag([OMEGA, OMEGA, 1.0])
    tracker = aided(wrapped=False, frequency_hz=3.0, frequency_sd_hz=1.0)
    tracker.update(0.0, 0.4)
    dense = KalmanFilter(3, 1)
    dense.x, dense.P = np.array([0.4, math.tau * 3, 0]), np.diag([R_RAD2, math.tau**2, 100])
    time_s = 0.0
    for interval_s in random.uniform(0.001, 0.2, 200):
        time_s += interval_s
        transition, noise = paper_matrices(interval_s)
        dense.predict(F=scale @ transition @ np.linalg.inv(scale), Q=scale @ noise @ scale)
        stated = tracker.predict(time_s)
        assert stated.phase_rad == pytest.approx(dense.x[0], abs=1e-6)
        assert stated.variance_rad2 == pytest.approx(dense.P[0, 0], rel=1e-6)
        if random.random() < 0.8:
            tracker.accelerate(time_s, reading := dense.x[2] + random.normal(0, 0.05))
            dense.update(reading, R=1e-4, H=np.array([[0, 0, 1.0]]))
        else:
            tracker.update(time_s, phase_rad := dense.x[0] + random.normal(0, 0.05))
            dense.update(phase_rad, R=R_RAD2, H=np.array([[1.0, 0, 0]]))


@pytest.mark.parametrize(("rate_hz", "reference_deg"), [(None, 28.19), (100, 3.664)])
def test_the_equivalent_noise_forecasts_the_reference_error(rate_hz, reference_deg):
    noise = NoiseModel(LINK) + PAPER.equivalent_noise(rate_hz)
    rms_rad = OMEGA * math.sqrt(steady_variance_s2(noise, 4e-24, 0.5))
    assert math.degrees(rms_rad) == pytest.approx(reference_deg, rel=5e-4)


def test_at_rest_it_is_the_ordinary_tracker():
    time_s, phase_rad, _ = moving_link(MotionSettings(jerk_m2_s5=0), count=50)
    still = MotionModel(sensitivity_s2_m=(0.0,), direction=(0.0,))
    ours = aided(still).update_many(time_s, phase_rad)
    theirs = Tracker(LINK, r_rad2=R_RAD2, carrier_hz=CARRIER_HZ).update_many(time_s, phase_rad)
    for name in ("predicted_rad", "variance_rad2", "band95_rad", "error_variance_rad2"):
        np.testing.assert_allclose(getattr(ours, name)[2:], getattr(theirs, name)[2:], atol=1e-6)
    assert {name for name in dir(Tracker) if name[0] != "_"} <= set(dir(AidedTracker))


@pytest.mark.parametrize("gravity", [None, TILTED.accelerometer.gravity_m_s2])
def test_three_biased_axes_with_gravity_do_as_well_as_the_papers_ideal_sensor(gravity):
    time_s, phase_rad, readings = moving_link(TILTED)
    tracker = aided(msgspec.structs.replace(MotionModel.of_simulated(TILTED), gravity_m_s2=gravity))
    tracker.accelerate(*readings)
    out = tracker.update_many(time_s, np.angle(np.exp(1j * phase_rad)))
    assert rms_deg(out.error_rad[20:]) == pytest.approx(3.72, rel=0.12)  # 3.664° and r
    assert np.mean(np.abs(out.error_rad) < out.band95_rad) == pytest.approx(0.95, abs=0.03)
    assert tracker.locked
    offset_error = tracker.offset_m_s2 - np.add((3.0, -4.0, 8.4), (0.2, -0.1, 0.3))
    assert abs(offset_error @ TILTED.direction) < 0.01


def test_without_the_bias_state_a_biased_sensor_ruins_the_prediction():
    time_s, phase_rad, readings = moving_link(TILTED, count=60)
    tracker = aided(msgspec.structs.replace(MotionModel.of_simulated(TILTED), bias_m_s2=0.0))
    tracker.accelerate(*readings)
    assert rms_deg(tracker.update_many(time_s, phase_rad).error_rad[20:]) > 30


def test_it_falls_back_to_the_unaided_error_when_the_sensor_stops():
    time_s, phase_rad, (reading_s, readings) = moving_link(MotionSettings())
    tracker = aided(MotionModel.of_simulated(MotionSettings()))
    tracker.accelerate(reading_s[:2000], readings[:2000])
    out = tracker.update_many(time_s, phase_rad)
    assert rms_deg(out.error_rad[50:]) == pytest.approx(28.19, rel=0.12)
    assert math.degrees(out.variance_rad2[-1] ** 0.5) == pytest.approx(28.19, rel=1e-3)


def test_results_depend_neither_on_when_readings_are_given_nor_on_predictions():
    time_s, phase_rad, (reading_s, readings) = moving_link(TILTED, count=12)
    early, timely = aided(MotionModel.of_simulated(TILTED)), aided(MotionModel.of_simulated(TILTED))
    early.accelerate(reading_s, readings)
    expected, given = early.update_many(time_s, phase_rad).predicted_rad, 0
    for k, now_s in enumerate(time_s):
        due = np.searchsorted(reading_s, now_s + 0.2)
        timely.accelerate(reading_s[given:due], readings[given:due])
        given = due
        ahead = [timely.predict(now_s + lead_s).phase_rad for lead_s in (0.1, 0.3, 0.0)]
        assert timely.update(now_s, phase_rad[k]).predicted_rad == pytest.approx(expected[k])
        assert ahead[-1] == pytest.approx(expected[k])


def test_readings_that_come_after_later_phase_are_still_of_use():
    time_s, phase_rad, (reading_s, readings) = moving_link(MotionSettings(), count=100)
    tracker, given, errors = aided(MotionModel.of_simulated(MotionSettings())), 0, []
    for now_s, measured_rad in zip(time_s, phase_rad, strict=True):
        due = np.searchsorted(reading_s, now_s - 0.035)
        tracker.accelerate(reading_s[given:due], readings[given:due])
        given = due
        errors.append(tracker.update(now_s, measured_rad).error_rad)
    assert rms_deg(errors[10:]) < 5.5


def test_a_robust_tracker_names_disturbances_and_recovers():
    time_s, phase_rad, readings = moving_link(MotionSettings(), period_s=0.05, count=800)
    phase_rad[200] += 2.0
    phase_rad[400:] -= 1.5
    phase_rad[600:] += math.tau * 3.0 * (time_s[600:] - time_s[599])
    tracker = aided(MotionModel.of_simulated(MotionSettings()), robust=True, calibrated=True)
    tracker.accelerate(*readings)
    out = tracker.update_many(time_s, phase_rad)
    kinds = [(event.kind, event.time_s) for event in out.events]
    assert kinds == [("outlier", 10.0), ("phase step", 20.0), ("frequency step", 30.0)]
    np.testing.assert_allclose([event.size for event in out.events], [2, -1.5, 3], rtol=0.1)
    assert rms_deg(out.error_rad[610:]) < 2


def test_a_robust_tracker_follows_vibration_that_the_stated_jerk_denies():
    shaking = MotionSettings(shakes=(Shake(3.3, (4.0, 0.0, 0.0)),))
    time_s, phase_rad, readings = moving_link(shaking, count=100)
    calm = msgspec.structs.replace(MotionModel.of_simulated(shaking), jerk_m2_s5=1e-5)
    errors = []
    for robust in (True, False):
        tracker = aided(calm, robust=robust, wrapped=False)
        tracker.accelerate(*readings)
        errors.append(rms_deg(tracker.update_many(time_s, phase_rad).error_rad[30:]))
    assert errors[0] < 6 < errors[1] / 2


def test_absurd_and_missing_readings_are_skipped():
    time_s, phase_rad, (reading_s, readings) = moving_link(MotionSettings(), count=40)
    readings[500:503, 0] = 1e300, np.nan, -np.inf
    tracker = aided(MotionModel.of_simulated(MotionSettings()))
    tracker.accelerate(reading_s, readings)
    assert rms_deg(tracker.update_many(time_s, phase_rad).error_rad[10:]) < 5


def test_a_break_takes_a_new_phase_and_keeps_the_frequency():
    time_s, phase_rad, readings = moving_link(MotionSettings(), count=40)
    tracker = aided(MotionModel.of_simulated(MotionSettings()))
    tracker.accelerate(*readings)
    tracker.update_many(time_s[:30], phase_rad[:30])
    tracker.mark_break()
    assert not tracker.locked
    assert rms_deg(tracker.update_many(time_s[30:], phase_rad[30:] + 2).error_rad[1:]) < 7


def test_mistakes_are_named():
    tracker = aided()
    tracker.accelerate([1.0, 2.0], [0.0, 0.1])
    with pytest.raises(ValueError, match="later than the one before"):
        tracker.accelerate(1.5, 0.0)
    with pytest.raises(ValueError, match="one column for each axis"):
        tracker.accelerate([3.0], [[0.0, 0.0, 9.8]])
    with pytest.raises(ValueError, match="one or three"):
        MotionModel(direction=(1.0, 0.0, 0.0))
    with pytest.raises(ValueError, match="about 1e-10"):
        MotionModel(sensitivity_s2_m=(1.0,))


@pytest.mark.slow
def test_an_aided_array_steers_the_papers_null_through_the_ordinary_precoder():
    nodes, settings, clock = 4, MotionSettings(), LINK.scaled(0.5)
    links = [moving_link(settings, count=200, node=node) for node in range(nodes)]
    channel_rad = np.random.default_rng(2).uniform(-3, 3, (2, nodes))
    motion = [MotionModel.of_simulated(settings)] * nodes
    array = AidedArrayTracker([clock] * nodes, [clock] * 2, R_RAD2, CARRIER_HZ, motion=motion)
    for node, (_, _, readings) in enumerate(links):
        array.accelerate(node, *readings)
    assert (array.predict(0.0).variance_rad2 >= 1e6).all()
    leaks = []
    for k, time_s in enumerate(links[0][0]):
        phase_rad = channel_rad + [link[1][k] for link in links]
        if k >= 10:
            weights = zero_force(array.predict(time_s), [0], [1]).weights
            leaks.append(abs(np.exp(1j * phase_rad[1]) @ weights) ** 2)
        array.update(time_s, np.angle(np.exp(1j * phase_rad)))
    assert 10 * np.log10(np.mean(leaks)) == pytest.approx(-23.89, abs=1.0)

    array.restart(transmitter=2, frequency_hz=[5.0, 6.0], frequency_sd_hz=0.01)
    assert (array.predict(100.0).variance_rad2 >= 1e6).tolist() == [[False, False, True, False]] * 2
    array.update(100.0, np.zeros((2, nodes)))
    np.testing.assert_allclose(array.predict(100.0).frequency_hz[:, 2], [5, 6])
