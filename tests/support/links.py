"""Links simulated, and filtered, without any of hwtrack's own mathematics."""

import math

import numpy as np

from calibration.clock import ClockModel
from calibration.record import PhaseRecord

CARRIER_HZ = 1 / math.tau  # so that radians are seconds
CLOCK = ClockModel(1e-4, 1e-6)
R_RAD2 = 1e-4
LINK = {"clock": CLOCK, "r_rad2": R_RAD2, "carrier_hz": CARRIER_HZ}


def textbook(clock, interval_s):
    q1, q2, t = clock.q1_s, clock.q2_hz, interval_s
    noise = [[q1 * t + q2 * t**3 / 3, q2 * t**2 / 2], [q2 * t**2 / 2, q2 * t]]
    return np.array([[1, t], [0, 1.0]]), np.array(noise)


def link(points, clock=CLOCK, r=R_RAD2, *, period_s=1.0, rate=0.0, seed=0):
    """The true phase and the measured one, both unwrapped, with `rate` in rad/s at the start."""
    white, walk, within, thermal = np.random.default_rng(seed).standard_normal((4, points))
    walk *= math.sqrt(clock.q2_hz * period_s)
    steps = (rate + np.cumsum(walk) - walk / 2) * period_s
    steps += white * math.sqrt(clock.q1_s * period_s)
    true = np.cumsum(steps + within * math.sqrt(clock.q2_hz * period_s**3 / 12))
    return true, true + thermal * math.sqrt(r)


def power_law(points, exponent, seed=0):
    """Noise whose one-sided spectrum is f^exponent at unit spacing, made by filtering."""
    lines = np.fft.rfft(np.random.default_rng(seed).standard_normal(4 * points))
    frequency = np.fft.rfftfreq(4 * points)
    lines[0], frequency[0] = 0, 1
    return np.fft.irfft(lines * np.sqrt(frequency**exponent / 2))[:points]


def record_of(phase_rad, period_s=1.0, **settings):
    return PhaseRecord(phase_rad, "rad", period_s, CARRIER_HZ, **settings)


def filterpy_predictions(time_s, phase_rad, clock=CLOCK, r=R_RAD2):
    """Rows of each unwrapped point's prediction and its variance."""
    from filterpy.kalman import KalmanFilter

    peer = KalmanFilter(2, 1)
    peer.H, peer.R, peer.P = np.array([[1.0, 0.0]]), r, 1e6 * np.eye(2)
    rows = []
    for interval_s, point in zip(np.diff(time_s, prepend=time_s[0] - 1), phase_rad, strict=True):
        peer.F, peer.Q = textbook(clock, interval_s)
        peer.predict()
        rows.append((peer.x[0, 0], peer.P[0, 0]))
        peer.update(None if np.isnan(point) else point)
    return np.transpose(rows)


def rms(values):
    return math.sqrt(np.nanmean(np.square(values)))
