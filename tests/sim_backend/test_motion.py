import math

import numpy as np

from sim_backend.motion import (
    AccelerometerSettings,
    MotionSettings,
    Shake,
    SimulatedAccelerometer,
    Trajectory,
)
from tests.support.motion import LIGHT_M_S, paper_matrices


def test_a_shake_shifts_frequency_by_gamma_times_acceleration_plus_doppler():
    settings = MotionSettings(
        jerk_m2_s5=0,
        shakes=(Shake(2.0, (3.0, 4.0, 0.0)),),
        sensitivity_s2_m=(1e-10, -2e-10, 5e-10),
        direction=(0.0, 7.0, 0.0),
    )
    time_s = np.arange(0, 1, 1e-4)
    frequency = np.gradient(Trajectory(settings, 0).time_error_s(time_s), time_s)[1:-1]
    angle = math.tau * 2 * time_s[1:-1]
    speed_m_s = 4 / (math.tau * 2) * np.sin(angle)
    expected = (3e-10 - 8e-10) * np.cos(angle) + speed_m_s / LIGHT_M_S
    np.testing.assert_allclose(frequency, expected, atol=1e-14)


def test_white_jerk_has_the_papers_covariance():
    at_s = np.array([0.1])
    paths = [Trajectory(MotionSettings(), seed) for seed in range(400)]
    states = [(p.time_error_s(at_s)[0], p.acceleration_m_s2(at_s)[0, 0]) for p in paths]
    expected = paper_matrices(0.1, q1=0, q2=0)[1][::2, ::2]
    np.testing.assert_allclose(np.cov(np.transpose(states)), expected, rtol=0.2)


def test_readings_hold_gravity_bias_and_noise_however_they_are_asked_for():
    sensor = AccelerometerSettings(bias_m_s2=(0.1, 0, 0), bias_walk_m2_s5=1e-10)
    settings = MotionSettings(accelerometer=sensor)
    time_s, whole = SimulatedAccelerometer(settings, 3).until(20)
    piecewise = SimulatedAccelerometer(settings, 3)
    parts = [piecewise.until(end_s)[1] for end_s in (0.003, 0.004, 9.99, 5.0, 20)]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    error = whole - Trajectory(settings, 3).acceleration_m_s2(time_s)
    np.testing.assert_allclose(error.mean(axis=0), [0.1, 0, 9.80665], atol=1e-3)
    np.testing.assert_allclose(error.std(axis=0), 0.01, rtol=0.06)
