"""`hwtrack.track` beside statsmodels' compiled Kalman filter."""

import math
from collections.abc import Iterator

import numpy as np
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import hwtrack
from benchmarks.harness import Row, best_time_s, speedup
from calibration.arrays import Floats, wrap_rad

POINTS = 1_000_000
PERIOD_S, CARRIER_HZ, R_RAD2 = 0.01, 900e6, 1e-4
OFFSET_RAD_S = 200.0


def rows() -> Iterator[Row]:
    yield _race("`track`, 1e6 points", hwtrack.ClockModel(2e-21, 9e-18))
    yield _race("The same with q2 = 0: gains never settle", hwtrack.ClockModel(2e-21, 0.0))


def _race(job: str, clock: hwtrack.ClockModel) -> Row:
    noise = clock.process_noise(PERIOD_S) * (math.tau * CARRIER_HZ) ** 2
    random = np.random.default_rng(0)
    kicks = random.multivariate_normal([0, 0], noise, POINTS)
    rates = OFFSET_RAD_S + np.cumsum(kicks[:, 1]) - kicks[:, 1]
    phase_rad = np.cumsum(rates * PERIOD_S + kicks[:, 0]) + random.normal(0, R_RAD2**0.5, POINTS)
    wrapped_rad = wrap_rad(phase_rad)

    peer = KalmanFilter(
        1,
        2,
        design=[[1.0, 0.0]],
        obs_cov=[[R_RAD2]],
        transition=clock.transition(PERIOD_S),
        selection=np.eye(2),
        state_cov=noise,
    )
    peer.initialize_approximate_diffuse(1e6)
    peer.bind(phase_rad)

    def theirs() -> Floats:
        return peer.filter().forecasts[0]

    def ours() -> Floats:
        link = {"clock": clock, "r_rad2": R_RAD2, "carrier_hz": CARRIER_HZ}
        return hwtrack.track(wrapped_rad, PERIOD_S, **link).predicted_rad

    # statsmodels stops updating its gains a little early, which shows at 1e-4 rad.
    np.testing.assert_allclose(ours()[10:], theirs()[10:], rtol=0, atol=5e-4)
    return speedup(job, best_time_s(ours, 10), best_time_s(theirs), 50)
