"""The unified tracker beside a dense filter in filterpy, and its growth to a million links."""

import math
import time
import tracemalloc
from collections.abc import Iterator

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.harness import Row, speedup
from calibration.arrays import Floats, wrap_rad
from calibration.clock import ClockModel
from hwtrack.arrays.tracker import ArrayTracker
from tests.support.arrays import (
    CARRIER_HZ,
    OCXO,
    PERIOD_S,
    R_RAD2,
    TrueArray,
    dense_model,
    unequal_clocks,
)

Sides = tuple[list[ClockModel], list[ClockModel]]


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    equal = [OCXO] * 50, [OCXO] * 20
    unequal = unequal_clocks(rng, 50), unequal_clocks(rng, 20)
    yield from _against_dense("equal clocks", equal, missed=0.0, at_least=10_000)
    yield from _against_dense("unequal clocks", unequal, missed=0.0, at_least=300)
    yield from _against_dense("unequal clocks, 5 % of links missed", unequal, 0.05, at_least=30)
    yield from _growth()


def _against_dense(name: str, sides: Sides, missed: float, at_least: float) -> Iterator[Row]:
    truth = TrueArray(np.random.default_rng(1), *sides)
    tracker = ArrayTracker(*sides, R_RAD2, CARRIER_HZ)
    transition, observation, noise = dense_model(*sides, PERIOD_S)
    peer = KalmanFilter(dim_x=len(transition), dim_z=len(observation))
    peer.F, peer.Q, peer.P = transition, noise, 1e5 * peer.P
    peer_s = math.inf
    for step in range(12 if missed else 4):
        observed_rad = truth.observe(step * PERIOD_S, missed=missed)
        tracker.update(truth.time_s, wrap_rad(observed_rad))
        seen = np.isfinite(observed_rad).ravel()
        peer.dim_z, peer.H, peer.R = seen.sum(), observation[seen], R_RAD2 * np.eye(seen.sum())
        start_s = time.perf_counter()
        peer.predict()
        peer.update(observed_rad.ravel()[seen])
        peer_s = min(peer_s, time.perf_counter() - start_s)

    peer.predict()
    ours, variance_rad2 = tracker.predict(truth.time_s + PERIOD_S), peer.P.diagonal()[::2]
    apart_rad = wrap_rad(ours.phase_rad.ravel() - peer.x[::2, 0])
    excess = np.mean(apart_rad**2 / variance_rad2)
    misstated = np.abs(ours.variance_rad2.ravel() / variance_rad2 - 1).max()
    if excess > (1e-2 if missed else 1e-9) or misstated > (0.1 if missed else 1e-5):
        raise AssertionError(f"With {name}, hwtrack and filterpy disagree: {excess}, {misstated}.")
    ours_s = _update_time_s(tracker, truth, missed, repeats=200)
    yield speedup(f"One unified update, 50 × 20, {name}; dense filterpy", ours_s, peer_s, at_least)
    if missed:
        yield Row(
            "The same: error variance beyond the dense filter's, after 12 updates",
            f"{excess:.3%}",
            "≤ 1 %",
            excess <= 0.01,
            f"a link's stated variance is off by at most {misstated:.1%}",
        )


def _growth() -> Iterator[Row]:
    times_s = {}
    for count in (250, 1000):
        sides = [OCXO] * count, [OCXO] * count
        truth = TrueArray(np.random.default_rng(2), *sides)
        tracemalloc.start()
        tracker = ArrayTracker(*sides, R_RAD2, CARRIER_HZ)
        _update_time_s(tracker, truth, 0.0, repeats=4)
        tracker.predict(truth.time_s + PERIOD_S)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        times_s[count] = _update_time_s(tracker, truth, 0.0, repeats=10)
    power = math.log(times_s[1000] / times_s[250], 16)
    job = "Unified update, equal clocks, from 250 × 250 to 1000 × 1000"
    detail = f"{times_s[250]:.3g} s and {times_s[1000]:.3g} s"
    # Leaving the cache adds a little; the next simplest method would have a power of 1.5.
    yield Row(f"{job}: time", f"(Nt·Nr)^{power:.2f}", "power ≤ 1.25", power <= 1.25, detail)
    yield Row(
        f"{job}: peak memory", f"{peak_mb:.0f} MB", "< 500 MB", peak_mb < 500, "with start-up"
    )


def _update_time_s(tracker: ArrayTracker, truth: TrueArray, missed: float, repeats: int) -> float:
    """The median, over updates that each follow a different interval."""

    def observations() -> Iterator[tuple[float, Floats]]:
        for interval_s in truth.rng.uniform(0.9, 1.1, repeats) * PERIOD_S:
            phase_rad = wrap_rad(truth.observe(truth.time_s + interval_s, missed=missed))
            yield truth.time_s, phase_rad

    times_s = []
    for time_s, phase_rad in list(observations()):
        start_s = time.perf_counter()
        tracker.update(time_s, phase_rad)
        times_s.append(time.perf_counter() - start_s)
    return float(np.median(times_s))
