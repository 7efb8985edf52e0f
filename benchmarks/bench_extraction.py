"""A cached ten-minute capture to phase, beside GNU Radio and beside merely reading the file."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.capture import CARRIER_HZ, DECIMATION, RATE_HZ, write_capture
from benchmarks.harness import Row, best_time_s, speedup
from calibration.record import PhaseRecord
from hwtrack.sources.opening import load_record
from hwtrack.sources.options import SourceOptions

OPTIONS = SourceOptions(rate_hz=RATE_HZ, carrier_hz=CARRIER_HZ, period_s=DECIMATION / RATE_HZ)
SYSTEM_PYTHON = "/usr/bin/python3"


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        cf32 = write_capture(Path(folder, "capture.cf32"))
        sc16 = write_capture(Path(folder, "capture.sc16"))
        record = load_record(cf32, OPTIONS)
        np.testing.assert_allclose(load_record(sc16, OPTIONS).phase, record.phase, 0, 1e-5)
        rounds_s = [  # in turn, so that a change in the computer's load meets all four
            (
                best_time_s(lambda: load_record(cf32, OPTIONS)),
                best_time_s(lambda: load_record(sc16, OPTIONS)),
                best_time_s(lambda: _read(cf32)),
                _gnuradio_s(cf32, record),
            )
            for _ in range(6)
        ]
    cf32_s, sc16_s, read_s, gnuradio_s = np.min(rounds_s, axis=0)
    yield speedup("cf32 to phase, against GNU Radio with 125 taps", cf32_s, gnuradio_s, 10)
    yield speedup("cf32 to phase, against reading the file", cf32_s, read_s, 0.5)
    yield speedup("sc16 to phase, against cf32", sc16_s, cf32_s, 1)


def _read(path: Path) -> None:
    buffer = bytearray(1 << 20)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def _gnuradio_s(capture: Path, record: PhaseRecord) -> float:
    output = capture.with_suffix(".f32")
    script = Path(__file__).with_name("gnuradio_chain.py")
    arguments = [script, capture, output, RATE_HZ, record.tone_offset_hz, DECIMATION]
    ran = subprocess.run([SYSTEM_PYTHON, *map(str, arguments)], capture_output=True, check=True)
    # Its first window is empty, and its single-precision mixer drifts: compare the changes.
    theirs = np.diff(np.unwrap(np.fromfile(output, np.float32)[1:].astype(float)))
    ours = np.diff(record.phase)[: len(theirs)]
    if np.std(theirs[: len(ours)] - ours) > 1e-4:
        raise AssertionError("GNU Radio's phase differs from ours.")
    return float(ran.stdout.split()[-1])
