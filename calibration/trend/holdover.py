"""The time error of a clock that is set, and then left to run.

It is set in time at one point, and in frequency by the mean over the `learning_s` before that.
"""

import math

import numpy as np

from calibration.arrays import Floats
from calibration.noise.model import NoiseModel
from calibration.record import PhaseRecord


def holdover_variance_s2(
    noise: NoiseModel, r_s2: float, drift_hz: float, horizon_s: float, learning_s: Floats
) -> Floats:
    """The mean square error. `drift_hz` stands in for the model's own, and is not corrected."""
    ratio, whole_s = horizon_s / learning_s, horizon_s + learning_s

    def half_variogram(lag_s: Floats) -> Floats:
        total = r_s2 + noise.clock.q1_s * lag_s / 2 - noise.clock.q2_hz * lag_s**3 / 12
        for term in noise.flicker_frequency:
            turns = lag_s / term.time_s
            total = total + term.variance * term.time_s**2 * (turns + np.expm1(-turns))
        for term in noise.flicker_phase:
            total = total - term.variance * np.expm1(-lag_s / term.time_s)
        for line in noise.periodic:
            total = total + line.rms_s**2 - line.autocovariance_s2(lag_s)
        return total

    ahead, behind, across = map(half_variogram, (0 * ratio + horizon_s, learning_s, whole_s))
    random = 2 * ((1 + ratio) * (ahead + ratio * behind) - ratio * across)
    wandering_drift = noise.q3_hz3 * horizon_s**2 * whole_s**3 / 20
    return np.maximum(random, 0) + wandering_drift + (drift_hz * horizon_s * whole_s / 2) ** 2


def holdover_errors_s(record: PhaseRecord, horizon: int, learning: int) -> Floats:
    """The error from every point at which the record allows a trial. Both are in points."""
    count = max(len(record) - horizon - learning, 0)
    before, now, later = (
        record.time_error_s[at : at + count] for at in (0, learning, learning + horizon)
    )
    errors_s = later - now - (now - before) * (horizon / learning)
    segment = np.searchsorted(record.breaks, np.arange(len(record)), side="right")
    return errors_s[(segment[:count] == segment[len(record) - count :]) & ~np.isnan(errors_s)]


def rms(values: Floats) -> float:
    return math.sqrt(float(values @ values) / len(values))
