"""Commands as a user waits for them: whole processes, start-up included, beside their peers'."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.bench_extraction import SYSTEM_PYTHON
from benchmarks.bench_process import HWTRACK, cost
from benchmarks.capture import DECIMATION, FLAGS, RATE_HZ, write_capture
from benchmarks.harness import Row, speedup
from hwtrack.sources.opening import load_record
from tests.support.data import DATA

ROUNDS = 7
# Arguments: the log, the table to write and, for a plot, its file.
ALLANTOOLS = """
import sys, allantools, numpy as np
tau_s, value, error, _ = allantools.oadev(np.loadtxt(sys.argv[1]), rate=1, taus="octave")
np.savetxt(sys.argv[2], np.column_stack([tau_s, value]))
if sys.argv[3:]:
    import matplotlib
    matplotlib.use("agg")
    import matplotlib.pyplot as plt
    plt.errorbar(tau_s, value, error, fmt="o")
    plt.loglog()
    plt.grid()
    plt.savefig(sys.argv[3])
"""


def rows() -> Iterator[Row]:
    for rows_in in (_extract_rows, _stability_rows, _first_demo_rows):
        with tempfile.TemporaryDirectory() as folder:
            yield from rows_in(Path(folder))


def _in_turn(ours: Sequence[object], peer: Sequence[object]) -> tuple[float, float]:
    """The best time of each. They alternate, so that a change of load meets both."""
    ours_s, peer_s = np.min([(cost(*ours).time_s, cost(*peer).time_s) for _ in range(ROUNDS)], 0)
    return ours_s, peer_s


def _extract_rows(folder: Path) -> Iterator[Row]:
    for name, duration_s, at_least in ("ten minutes", 600, 1.0), ("20 s", 20, 0.0):
        capture = write_capture(folder / "capture.cf32", duration_s)
        ours = HWTRACK, "extract", capture, *FLAGS, "-o", folder / "phase.npz"
        cost(*ours)
        record = load_record(folder / "phase.npz")
        script = Path(__file__).with_name("gnuradio_chain.py")
        files = script, capture, folder / "phase.f32"
        times_s = _in_turn(
            ours, (SYSTEM_PYTHON, *files, RATE_HZ, record.tone_offset_hz, DECIMATION)
        )
        if abs(len(np.fromfile(folder / "phase.f32", np.float32)) - len(record)) > 2:
            raise AssertionError("GNU Radio wrote another number of points.")
        yield speedup(f"`extract`, {name}, against GNU Radio writing its phase", *times_s, at_least)


def _stability_rows(folder: Path) -> Iterator[Row]:
    log, table = DATA / "counter-noise-floor/tic_phase.txt", folder / "theirs.txt"
    ours = HWTRACK, "stability", log, "--kind", "time", "--rate", 1, "-o", folder
    peer = sys.executable, "-c", ALLANTOOLS, log, table
    plotting_s = _in_turn(ours, (*peer, folder / "theirs.png"))
    bare_s = _in_turn((*ours, "--no-plot"), peer)
    value = np.genfromtxt(folder / "oadev.csv", delimiter=",", names=True)["value"]
    np.testing.assert_allclose(value[:12], np.loadtxt(table)[:12, 1], rtol=1e-6)
    yield speedup("`stability`, against allantools with one plot", *plotting_s, 1.5)
    yield speedup("`stability --no-plot`, against allantools alone", *bare_s, 2.5)


def _first_demo_rows(folder: Path) -> Iterator[Row]:
    caches = {"NUMBA_CACHE_DIR": str(folder / "loops"), "MPLCONFIGDIR": str(folder / "fonts")}
    installing = cost(sys.executable, "-m", "hwtrack.jobs.precompile", **caches)
    first, second = (cost(HWTRACK, "demo", "-o", folder / name, **caches) for name in "ab")
    more_s = first.time_s - second.time_s
    detail = f"{first.time_s:.3g} s, then {second.time_s:.3g} s; installing compiled for "
    detail += f"{installing.time_s:.0f} s"
    yield Row("The first `demo`, beyond the second", f"{more_s:.1f} s", "< 3 s", more_s < 3, detail)
