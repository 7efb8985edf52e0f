"""Reading long plain logs, beside numpy.loadtxt."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, best_time_s, speedup
from drivers.opening import ReadOptions, open_file

_ROWS = 10_000_000
_DISTINCT_ROWS = 100_000
_STAMPED_ROWS = 2_000_000


def rows() -> Iterator[Row]:
    yield _one_column()
    yield _two_columns()


def _two_columns() -> Row:
    noise_s = np.random.default_rng(0).normal(0, 1e-9, _STAMPED_ROWS)
    text = "".join(f"{second},{value:.15e}\n" for second, value in enumerate(noise_s))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        path.write_text(f"t (s),x (s)\n{text}")
        ours_s = best_time_s(lambda: open_file(path, ReadOptions()))
        peer_s = best_time_s(lambda: np.loadtxt(path, delimiter=",", skiprows=1))
    job = "Read and place 2e6 time-stamped rows, against numpy.loadtxt"
    return speedup(job, ours_s, peer_s, at_least=0.7)


def _one_column() -> Row:
    noise_s = np.random.default_rng(0).normal(0, 1e-9, _DISTINCT_ROWS)
    text = "".join(f"{value:.15e}\n" for value in noise_s).encode()
    options = ReadOptions(kind="time", rate_hz=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.txt"
        path.write_bytes(text * (_ROWS // _DISTINCT_ROWS))
        ours_s = best_time_s(lambda: open_file(path, options), repeats=2)
        peer_s = best_time_s(lambda: np.loadtxt(path), repeats=2)
    return speedup("Read a log of 1e7 rows, against numpy.loadtxt", ours_s, peer_s, at_least=1)
