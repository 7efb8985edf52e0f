"""Reading a long plain log, beside numpy.loadtxt."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, best_time_s, speedup
from drivers.opening import ReadOptions, open_file

_ROWS = 10_000_000
_DISTINCT_ROWS = 100_000


def rows() -> Iterator[Row]:
    noise_s = np.random.default_rng(0).normal(0, 1e-9, _DISTINCT_ROWS)
    text = "".join(f"{value:.15e}\n" for value in noise_s).encode()
    options = ReadOptions(kind="time", rate_hz=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.txt"
        path.write_bytes(text * (_ROWS // _DISTINCT_ROWS))
        ours_s = best_time_s(lambda: open_file(path, options), repeats=2)
        peer_s = best_time_s(lambda: np.loadtxt(path), repeats=2)
    yield speedup("Read a log of 1e7 rows, against numpy.loadtxt", ours_s, peer_s, at_least=1)
