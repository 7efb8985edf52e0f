"""The unified tracker beside a dense filter in filterpy, its growth, and its accuracy."""

import math
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.harness import Row, best_time_s, speedup
from calibration.arrays import Floats, wrap_rad
from calibration.clock import ClockModel
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.arrays.tracker import ArrayTracker
from hwtrack.studies.runner import Runner
from hwtrack.studies.unified import UnifiedParameters, beam_and_null
from tests.support.arrays import (
    CARRIER_HZ,
    OCXO,
    PERIOD_S,
    R_RAD2,
    PlainFilter,
    TrueArray,
    dense_model,
    unequal_clocks,
)

Sides = tuple[list[ClockModel], list[ClockModel]]


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    equal = [OCXO] * 50, [OCXO] * 20
    unequal = unequal_clocks(rng, 50), unequal_clocks(rng, 20)
    yield _against_dense("equal clocks", equal, missed=0.0, at_least=10_000)
    yield _against_dense("unequal clocks", unequal, missed=0.0, at_least=300)
    yield _against_dense("unequal clocks, 5 % of links missed", unequal, 0.05, at_least=30)
    yield from _growth()
    yield _approximation("5 % of links missed", 0.05, in_turn=False)
    yield _approximation("30 % of links missed", 0.3, in_turn=False)
    yield _approximation("receivers reporting in turn", 0.0, in_turn=True)
    yield _figure_7()


def _against_dense(name: str, sides: Sides, missed: float, at_least: float) -> Row:
    truth = TrueArray(np.random.default_rng(1), *sides)
    tracker = ArrayTracker(*sides, R_RAD2, CARRIER_HZ)
    transition, observation, noise = dense_model(*sides, PERIOD_S)
    peer = KalmanFilter(dim_x=len(transition), dim_z=len(observation))
    peer.F, peer.Q, peer.P = transition, noise, 1e6 * peer.P
    peer_s = math.inf
    for step in range(6 if missed else 3):
        observed_rad = truth.observe(step * PERIOD_S, missed=missed)
        tracker.update(truth.time_s, wrap_rad(observed_rad))
        seen = np.isfinite(observed_rad).ravel()
        peer.dim_z, peer.H, peer.R = seen.sum(), observation[seen], R_RAD2 * np.eye(seen.sum())
        start_s = time.perf_counter()
        peer.predict()
        peer.update(observed_rad.ravel()[seen])
        peer_s = min(peer_s, time.perf_counter() - start_s)

    peer.predict()
    theirs = (values[::2].reshape(tracker.shape) for values in (peer.x, peer.P.diagonal()))
    excess, misstated = _disagreement(tracker.predict(truth.time_s + PERIOD_S), *theirs)
    if excess > (1e-2 if missed else 1e-8) or misstated > (0.1 if missed else 1e-4):
        raise AssertionError(f"With {name}, hwtrack and filterpy disagree: {excess}, {misstated}.")
    time.sleep(1)  # the peer's BLAS threads spin on for a moment, and would slow ours
    ours_s = min(_update_time_s(tracker, truth, missed, repeats=200) for _ in range(3))
    return speedup(f"One unified update, 50 × 20, {name}; dense filterpy", ours_s, peer_s, at_least)


def _approximation(name: str, missed: float, in_turn: bool) -> Row:
    """At about the smallest size that is approximated, which is where it does worst."""
    rng = np.random.default_rng(3)
    sides = unequal_clocks(rng, 30), unequal_clocks(rng, 9)
    tracker, plain = ArrayTracker(*sides, R_RAD2, CARRIER_HZ), PlainFilter(*sides)
    truth, turns = TrueArray(rng, *sides), 9 if in_turn else 1
    for step in range(12 * turns):
        observed_rad = truth.observe(step * PERIOD_S / turns, missed=missed)
        observed_rad[np.arange(9) % turns != step % turns] = np.nan
        tracker.update(truth.time_s, wrap_rad(observed_rad))
        plain.update(truth.time_s, observed_rad, R_RAD2)
    ours, (phase_rad, covariance) = tracker.predict(12 * PERIOD_S), plain.predict(12 * PERIOD_S)
    excess, misstated = _disagreement(ours, phase_rad, np.einsum("mnmn->mn", covariance))
    job = f"30 × 9, {name}: error variance beyond the dense filter's after 12 periods"
    detail = f"a link's stated variance is off by at most {misstated:.1%}"
    return Row(job, f"{excess:.2%}", "≤ 2 %", excess <= 0.02, detail)


def _disagreement(
    ours: ArrayPrediction, phase_rad: Floats, variance_rad2: Floats
) -> tuple[float, float]:
    """The optimum's errors are independent of any departure from it, so the two variances add."""
    excess = np.mean(wrap_rad(ours.phase_rad - phase_rad) ** 2 / variance_rad2)
    return excess, np.abs(ours.variance_rad2 / variance_rad2 - 1).max()


def _figure_7() -> Row:
    reference_db = {
        "individual": [7.72, 7.64, -17.5, -15.6, -14.2],
        "local": [7.72, 7.65, -17.8, -15.8, -14.3],
        "unified": [7.76, 7.69, -21.5, -17.8, -15.8],
    }
    numbers = beam_and_null(UnifiedParameters(), Runner(trials=200))
    off_db = max(
        np.abs(
            np.r_[numbers["settled_beam_db"][kind][::4], numbers["settled_null_db"][kind][::2]]
            - row
        ).max()
        for kind, row in reference_db.items()
    )
    job = "Beams and nulls of Brown, Wang and Dasgupta's Figure 7, against reference values"
    return Row(job, f"{off_db:.2f} dB", "≤ 0.3 dB", off_db <= 0.3, "the worst of 15; 200 trials")


def _growth() -> Iterator[Row]:
    """Beside a plain pass over the links, which is linear and leaves the cache at the same size."""
    times_s, passes = {}, {}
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
        grid_rad = truth.observe(truth.time_s)
        passes[count] = times_s[count] / best_time_s(partial(_plain_pass, grid_rad), 10)
    power = math.log(times_s[1000] / times_s[250], 16)
    growth = passes[1000] / passes[250]
    job = "Unified update, equal clocks, from 250 × 250 to 1000 × 1000"
    detail = f"{times_s[250]:.3g} s and {times_s[1000]:.3g} s, or (Nt·Nr)^{power:.2f}"
    # The next simplest method, of power 1.5, would give 4.
    yield Row(f"{job}: growth over a plain pass's", f"{growth:.2f}×", "< 2×", growth < 2, detail)
    yield Row(
        f"{job}: peak memory", f"{peak_mb:.0f} MB", "< 500 MB", peak_mb < 500, "with start-up"
    )


def _plain_pass(grid_rad: Floats) -> Floats:
    return grid_rad - math.tau * np.rint(grid_rad / math.tau)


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
