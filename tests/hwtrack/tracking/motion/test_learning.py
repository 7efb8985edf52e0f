"""Learning a node's couplings, and leaving out a sensor that does harm. The world is numpy's."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from hwtrack import AidedArrayTracker, AidedTracker, ClockModel, MotionModel

CARRIER_HZ, LIGHT_M_S = 900e6, 299_792_458.0
LINK = ClockModel(2e-22, 2e-23)
TIME_S = np.arange(5000) / 100
DIRECTION, GAMMA = np.array([0.6, 0.0, -0.8]), np.array([3e-10, -2e-10, 1e-10])
TRUE = {"direction": tuple(DIRECTION), "sensitivity_s2_m": tuple(GAMMA)}
WRONG = {"direction": (0.6, 0.47, -0.8), "sensitivity_s2_m": tuple(GAMMA / 2)}  # by 25°


def world(seed, direction=DIRECTION):
    """The readings, and the phase at each."""
    random = np.random.default_rng(seed)

    def walk(strength, *shape):
        return np.cumsum(random.normal(0, (strength / 100) ** 0.5, (len(TIME_S), *shape)), axis=0)

    def integral(values):
        return cumulative_trapezoid(values, TIME_S, axis=0, initial=0)

    velocity = integral(acceleration := walk(0.04, 3))
    error_s = velocity @ GAMMA + integral(velocity) @ direction / LIGHT_M_S
    error_s += walk(LINK.q1_s) + integral(walk(LINK.q2_hz))
    readings = random.normal(acceleration + np.array([2.0, -0.1, 9.6]), 0.01)
    return readings, random.normal(2 * np.pi * CARRIER_HZ * error_s, 1e-3)


def aided(**motion):
    options = {"r_rad2": 1e-6, "carrier_hz": CARRIER_HZ, "robust": True, "frequency_sd_hz": 0.3}
    return AidedTracker(LINK, MotionModel(**motion), **options)


def followed(motion, spoil=lambda readings: readings):
    """The mean square error in dB after 15 s, its stated value, and each run's tracker."""
    trackers, updates = [aided(**motion) for _ in range(6)], []
    for seed, tracker in enumerate(trackers):
        readings, phase_rad = world(seed)
        if spoil:
            tracker.accelerate(TIME_S, spoil(readings))
        updates.append(tracker.update_many(TIME_S[::50], phase_rad[::50]))
    powers = np.mean([(u.error_rad[30:] ** 2, u.variance_rad2[30:]) for u in updates], axis=(0, 2))
    return *(10 * np.log10(powers)), trackers


@pytest.mark.parametrize(
    "guess", [WRONG, {"direction": (0, 1, 0), "sensitivity_s2_m": (0, 0, 0)}], ids=["near", "none"]
)
def test_a_wrong_guess_is_corrected_and_its_doubt_is_stated(guess):
    error_db, stated_db, trackers = followed(guess | {"learn": True, "sensitivity_sd_s2_m": 2e-10})
    assert error_db < followed(TRUE)[0] + 2
    assert stated_db == pytest.approx(error_db, abs=1)
    direction, gamma = np.mean([tracker.coupling for tracker in trackers], axis=0)
    assert direction == pytest.approx(DIRECTION, abs=0.01)
    assert gamma == pytest.approx(GAMMA, abs=3e-11)
    assert max(tracker.unaided_share for tracker in trackers) < 0.25


@pytest.mark.parametrize(
    ("motion", "spoil"),
    [
        (WRONG, lambda readings: readings),
        (TRUE, lambda readings: -readings),
        (TRUE | {"learn": True}, lambda readings: readings[[0] * len(readings)]),
        (TRUE | {"learn": True}, lambda readings: world(99)[0]),
    ],
    ids=["misaimed", "reversed", "frozen", "on another node"],
)
def test_a_harmful_sensor_is_left_out(motion, spoil):
    error_db, stated_db, trackers = followed(motion, spoil)
    assert error_db < followed(TRUE, None)[0] + 1
    assert stated_db == pytest.approx(error_db, abs=1.5)
    assert np.mean([tracker.unaided_share for tracker in trackers]) > 0.5


def test_a_node_that_has_turned_is_learnt_anew():
    def turned(readings):
        return np.where(TIME_S[:, None] < 10, readings, readings[:, [1, 2, 0]])

    *_, trackers = followed(TRUE | {"learn": True}, turned)
    direction = np.median([tracker.coupling[0] for tracker in trackers], axis=0)
    assert direction == pytest.approx(DIRECTION[[1, 2, 0]], abs=0.03)


def test_the_choice_does_not_depend_on_how_points_are_grouped():
    (readings, phase_rad), whole, single = world(3), aided(**WRONG), aided(**WRONG)
    for tracker in (whole, single):
        tracker.accelerate(TIME_S, -readings)
    points = TIME_S[:1500:7], phase_rad[:1500:7]
    errors_rad = [single.update(*point).error_rad for point in zip(*points, strict=True)]
    assert whole.update_many(*points).error_rad == pytest.approx(errors_rad, abs=1e-6)
    assert whole.unaided_share == single.unaided_share > 0


@pytest.mark.parametrize("is_told_each", [True, False])
def test_an_array_has_a_model_for_each_receiver_and_names_a_useless_sensor(is_told_each):
    directions = [DIRECTION, -DIRECTION]
    models = [MotionModel(**TRUE | {"direction": tuple(each)}) for each in directions]
    oscillators = [LINK.scaled(0.5)]
    motion = [models if is_told_each else MotionModel(**TRUE | {"direction": (0, 1, 0)})]
    tracker = AidedArrayTracker(
        oscillators, oscillators * 2, 1e-6, CARRIER_HZ, motion=motion, robust=True
    )
    tracker.accelerate(0, TIME_S, world(1)[0])
    phases_rad = np.transpose([world(1, each)[1] for each in directions])[:2000:50, :, None]
    errors_rad = [tracker.update(k / 2, each) for k, each in enumerate(phases_rad)]
    assert (np.std(errors_rad[10:]) < 0.1) == is_told_each
    assert [said.code for said in tracker.warnings] == ([] if is_told_each else ["accelerometer"])
