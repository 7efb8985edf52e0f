"""Whole processes: start-up, the ten-minute capture, growth with length, and the first run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.capture import DECIMATION, FLAGS, RATE_HZ, write_capture
from benchmarks.harness import Row, speedup
from hwtrack.sources.describing import signal_figures
from hwtrack.sources.opening import load_record

HWTRACK = str(Path(sys.executable).with_name("hwtrack"))
SHORT_S = 150.0
# The paper's way. It prints the slope that it removed, in Hz.
NUMPY_CHAIN = f"""
import sys, numpy as np
phase = np.unwrap(np.angle(np.fromfile(sys.argv[1], np.complex64)).astype(float))
index = np.arange(len(phase)) - (len(phase) - 1) / 2
slope = index @ phase / (index @ index)
phase -= phase.mean() + slope * index
print(slope * {RATE_HZ} / (2 * np.pi))
"""
# A process starts with its parent's peak memory as its own, so the parent must be a small one.
MEASURING_PARENT = """
import resource, subprocess, sys, time
start_s = time.perf_counter()
subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start_s, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True, order=True)
class Cost:
    time_s: float
    memory_mb: float
    output: str


def cost(*command: object, repeats: int = 1, **environment: str) -> Cost:
    """The quickest of several runs of a command."""
    costs = []
    for _ in range(repeats):
        measured = [sys.executable, "-c", MEASURING_PARENT, *map(str, command)]
        printed = subprocess.check_output(measured, env=os.environ | environment, text=True)
        *output, time_s, memory_kib = printed.split()
        costs.append(Cost(float(time_s), int(memory_kib) * 1024 / 1e6, " ".join(output)))
    return min(costs)


def rows() -> Iterator[Row]:
    numpy_s = cost(sys.executable, "-c", "import numpy", repeats=9).time_s
    for job, command in (
        ("`hwtrack --help`", (HWTRACK, "--help")),
        ("`import hwtrack`", (sys.executable, "-c", "import hwtrack")),
    ):
        ours_s = cost(*command, repeats=9).time_s
        yield _at_most(f"{job}, as a share of `import numpy`", ours_s, numpy_s, 1.5)
    for rows_in in (_capture_rows, _growth_rows):
        with tempfile.TemporaryDirectory() as folder:
            yield from rows_in(Path(folder))


def _capture_rows(folder: Path) -> Iterator[Row]:
    capture = write_capture(folder / "capture.cf32")
    characterize = (HWTRACK, "characterize", *FLAGS, "-o", folder)
    ours = cost(*characterize, capture, repeats=4)
    peer = cost(sys.executable, "-c", NUMPY_CHAIN, capture, repeats=2)
    offset_hz = signal_figures(load_record(folder / "phase.npz"))["offset_hz"]
    if abs(float(peer.output) - offset_hz) > 0.5:  # a fitted slope, against a mean
        raise AssertionError("numpy's frequency differs from ours.")
    job = "`characterize`, ten minutes, against numpy's angle, unwrap and detrend"
    yield speedup(job, ours.time_s, peer.time_s, 1)
    memory = f"{ours.memory_mb:.0f} MB"
    yield Row(
        "Its memory", memory, "< 500 MB", ours.memory_mb < 500, f"numpy: {peer.memory_mb:.0f} MB"
    )
    first = cost(*characterize, capture, NUMBA_CACHE_DIR=str(folder / "cache"))
    compiling_s = first.time_s - ours.time_s
    detail = f"{first.time_s:.3g} s, then {ours.time_s:.3g} s"
    yield Row(
        "Compiling, in the first run", f"{compiling_s:.0f} s", "< 20 s", compiling_s < 20, detail
    )


def _growth_rows(folder: Path) -> Iterator[Row]:
    """The shorter capture already fills the reader's few blocks, so the rest is true growth."""
    short = write_capture(folder / "short.cf32", SHORT_S)
    long = write_capture(folder / "long.cf32", 10 * SHORT_S)
    characterize = (HWTRACK, "characterize", *FLAGS, "-o", folder)
    brief, lengthy = (cost(*characterize, capture, repeats=2) for capture in (short, long))
    yield _at_most("`characterize`: time for 25 minutes over 2.5", lengthy.time_s, brief.time_s, 11)

    record_mb = 9 * SHORT_S * RATE_HZ / DECIMATION * 8 / 1e6
    extract = (HWTRACK, "extract", *FLAGS, "-o", folder / "phase.npz")
    for job, command, runs, limit in (
        ("extract", extract, 7, 1.5),
        ("characterize", characterize, 3, 4),
    ):
        more_mb = _peak_mb(*command, long, runs=runs) - _peak_mb(*command, short, runs=runs)
        yield Row(
            f"`{job}`: its further memory, over the record's growth",
            f"{more_mb / record_mb:.1f}×",
            f"≤ {limit}×",
            more_mb <= limit * record_mb,
            f"{more_mb:.0f} MB against {record_mb:.0f} MB",
        )


def _peak_mb(*command: object, runs: int) -> float:
    """The highest of several, since how much of a capture is mapped at once depends on timing."""
    return max(cost(*command).memory_mb for _ in range(runs))


def _at_most(job: str, ours_s: float, other_s: float, limit: float) -> Row:
    ratio, detail = ours_s / other_s, f"{ours_s:.3g} s against {other_s:.3g} s"
    return Row(job, f"{ratio:.2g}×", f"≤ {limit:g}×", ratio <= limit, detail)
