"""Deviations at octave taus, beside allantools."""

from collections.abc import Iterator

import allantools
import numpy as np

from benchmarks.harness import Row, best_time_s, speedup
from calibration.arrays import Floats
from calibration.stability.deviation import deviation

POINTS = 10_000_000
TOTAL_POINTS = 500  # allantools' time for a total deviation grows as their square


def rows() -> Iterator[Row]:
    time_error_s = 1e-11 * np.cumsum(np.random.default_rng(0).standard_normal(POINTS))
    for statistic in ("oadev", "mdev", "ohdev"):
        yield from _rows_of(statistic, time_error_s)
    for statistic in ("mtotdev", "htotdev"):
        yield _total_row(statistic, time_error_s[:TOTAL_POINTS])


def _total_row(statistic: str, time_error_s: Floats) -> Row:
    answers = []
    peer = getattr(allantools, statistic)
    peer_s = best_time_s(lambda: answers.append(peer(time_error_s, taus="octave")), repeats=1)
    taus_s, values = answers[0][:2]

    def ours() -> Floats:
        return deviation(time_error_s, 1.0, statistic, False, factors=taus_s.astype(int)).value

    np.testing.assert_allclose(ours(), values, rtol=1e-9)
    job = f"{statistic.upper()} of {TOTAL_POINTS} points, against allantools"
    return speedup(job, best_time_s(ours, 7), peer_s, 30)


def _rows_of(statistic: str, time_error_s: Floats) -> Iterator[Row]:
    answers = []
    peer = getattr(allantools, statistic)
    peer_s = best_time_s(lambda: answers.append(peer(time_error_s, taus="octave")), repeats=2)
    ours = deviation(time_error_s, 1.0, statistic)
    np.testing.assert_array_equal(ours.tau_s, answers[0][0])
    np.testing.assert_allclose(ours.value, answers[0][1], rtol=1e-9)
    job = f"{statistic.upper()} of 1e7 points, against allantools"
    bare_s = best_time_s(lambda: deviation(time_error_s, 1.0, statistic, intervals=False), 7)
    yield speedup(job, bare_s, peer_s, 30)
    bounded_s = best_time_s(lambda: deviation(time_error_s, 1.0, statistic), 7)
    yield speedup(f"{job}, with bounds", bounded_s, peer_s, 10)
