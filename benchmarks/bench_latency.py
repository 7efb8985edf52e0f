"""The null of N210s at 900 MHz, through libuhd in real time, and the latency of each stage.

It needs an idle computer. Closing the loop takes about a core, and the software N210s half of one.
"""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row
from hwtrack.closed_loop.loading import load_array_config
from hwtrack.closed_loop.run import run_array
from hwtrack.closed_loop.running.world import software_bench
from sim_backend.n210.process import EmulatorProcess

EXAMPLE = Path(__file__).parents[1] / "examples" / "array-n210-900mhz.toml"
_NULL_DB = -25.0


def rows() -> Iterator[Row]:
    config = load_array_config(EXAMPLE)
    with EmulatorProcess(software_bench(config, seed=0)):
        result = run_array(config)
    job, target = "Null under QPSK at 900 MHz, on software N210s", f"≤ {_NULL_DB:g} dB"
    if result.null_db is None:
        yield Row(job, "none", target, False, " ".join(result.warnings))
        return
    codes = ", ".join(sorted({finding["code"] for finding in result.findings})) or "none"
    detail = (
        f"forecast {result.forecast_null_db:.1f} dB, EVM {result.evm_db:.1f} dB, "
        f"on air {result.on_air:.0%}, findings: {codes}"
    )
    yield Row(job, f"{result.null_db:.1f} dB", target, result.null_db <= _NULL_DB, detail)
    for stage, time_s in result.latency_s.items():
        yield Row(f"Latency: {stage}", f"{1e3 * time_s:z.1f} ms", "none", True)
