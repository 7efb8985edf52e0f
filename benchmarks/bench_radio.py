"""Extraction from a live radio: real libuhd against a software N210 on loopback."""

import time
from collections.abc import Iterator

from benchmarks.harness import Row
from hwtrack.sources.opening import load_record
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.radio_bench import BenchSettings
from sim_backend.n210.bench import two_radio_bench
from sim_backend.n210.process import EmulatorProcess

RECEIVER, TRANSMITTER = "127.0.0.50", "127.0.0.51"
RATE_HZ, DURATION_S = 5e6, 60.0
# Opening and closing two radios takes about 2 s. A longer overrun means that something fell behind.
ALLOWED_OVERRUN_S = 4.0


def rows() -> Iterator[Row]:
    load_record("sim:n210-15mhz", SourceOptions(rate_hz=RATE_HZ, duration_s=2.0))  # compile
    bench = BenchSettings(transmitter=TRANSMITTER)
    options = SourceOptions(carrier_hz=15e6, rate_hz=RATE_HZ, duration_s=DURATION_S, bench=bench)
    with EmulatorProcess(two_radio_bench(RECEIVER, TRANSMITTER, "basic")):
        started_s, started_cpu_s = time.perf_counter(), time.process_time()
        record = load_record(f"uhd:{RECEIVER}", options)
        wall_s, cpu_s = time.perf_counter() - started_s, time.process_time() - started_cpu_s
    lost = round(RATE_HZ * DURATION_S) - (record.origin.samples or 0)
    yield Row(
        "Extract 5 MS/s for a minute, live through libuhd",
        f"{lost} samples lost",
        "none lost, in real time",
        lost == record.gaps == 0 and wall_s < DURATION_S + ALLOWED_OVERRUN_S,
        f"{record.gaps} gaps; {wall_s:.1f} s in all, {cpu_s:.1f} s of the application's CPU",
    )
