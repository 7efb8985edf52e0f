"""Whether the null that an array forecasts is the one that its receivers get.

`python -m benchmarks.bench_nulls FIRST:END` runs those seeds alone.
"""

import logging
import statistics
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Row
from hwtrack.closed_loop.loading import config_from_table
from hwtrack.closed_loop.run import run_array

SEEDS = range(1000, 1100)
_WITHIN_DB = 1.5
_UPDATES = 400
_RATE_HZ = 25e3
# Brown, Wang and Dasgupta's OCXO, and the middle of David and Brown's N210s, with their carriers.
_CLOCKS = (
    ({"q1_s": 2.31e-21, "q2_hz": 6.8e-23}, (400e6, 900e6)),
    ({"q1_s": 1e-21, "q2_hz": 4.5e-18}, (50e6, 200e6)),
)


def draw_array(seed: int) -> dict[str, Any]:
    """A configuration whose truth is what its nodes are told."""
    random = np.random.default_rng(seed)

    def one_of(*options: Any) -> Any:
        return options[random.integers(len(options))]

    def node(name: str) -> dict[str, Any]:
        own = {term: level * 2 ** random.uniform(-1, 1) for term, level in clock.items()}
        return {"name": name, "clock": own, "simulated": {"offset_ppm": random.uniform(-1, 1)}}

    clock, carriers_hz = one_of(*_CLOCKS)
    roles = ["beam", "null", *one_of([], [], ["null"], ["beam"])]
    kind, wander_deg = one_of("carrier", "qpsk", "ofdm"), one_of(0.0, 0.0, 5.0, 20.0)
    echo = {"delay_s": random.uniform(0.05, 0.5) / _RATE_HZ, "gain_db": random.uniform(-20, -6)}
    return {
        "version": 1,
        "carrier_hz": random.uniform(*carriers_hz),
        "rate_hz": _RATE_HZ,
        "update_period_s": one_of(0.05, 0.05, 0.1),
        "lead_s": one_of(0.005, 0.02, 0.1),
        "settle_s": 3.0,
        "feedback": one_of("master", "master", "broadcast"),
        "tracker": one_of("unified", "unified", "local", "individual"),
        "precoder": one_of("zero-forcing", "least-leakage"),
        "power_limit": one_of("total", "total", "total", "each"),
        "amplitude": 0.2,
        "channel_wander_deg": wander_deg,
        "payload": {
            "kind": kind,
            "streams": one_of("common", "common" if kind == "carrier" else "separate"),
        },
        "network": {
            "delay_s": one_of(0.0, random.uniform(0, 0.1)),
            "jitter_s": one_of(0.0, 0.0, random.uniform(0, 0.05)),
            "loss": one_of(0.0, random.uniform(0, 0.2)),
        },
        "simulation": {
            "channel_seed": seed,
            "link_spread_db": random.uniform(0, 12),
            "noise_dbfs_hz": random.uniform(-125, -105),
            "wander_deg": wander_deg,
            "taps": one_of([], [], [echo]),
        },
        "transmitters": [node(f"tx{n}") for n in range(len(roles) + random.integers(4))],
        "receivers": [node(f"rx{n}") | {"role": role} for n, role in enumerate(roles)],
    }


def rows(seeds: Iterable[int] = SEEDS) -> Iterator[Row]:
    with ProcessPoolExecutor() as pool:
        gaps_db = [*pool.map(_gap_db, seeds)]
    within = sum(abs(gap_db) <= _WITHIN_DB for gap_db in gaps_db)
    yield Row(
        f"Random arrays whose null is within {_WITHIN_DB} dB of its forecast",
        f"{within} of {len(gaps_db)}",
        "≥ 95 %",
        within >= 0.95 * len(gaps_db),
        f"median {statistics.median(gaps_db):+.2f} dB, worst {max(gaps_db, key=abs):+.1f} dB",
    )


def _gap_db(seed: int) -> float:
    """Measured less forecast. An array that forms no null has missed."""
    config = config_from_table(draw_array(seed), Path("random.toml"))
    logging.getLogger("hwtrack").setLevel(logging.WARNING)
    result = run_array(config, duration_s=6 + _UPDATES * config.update_period_s, seed=seed)
    gap_db = (result.null_db or np.inf) - (result.forecast_null_db or 0.0)
    network = config.network
    print(
        f"{seed}: {gap_db:+.2f} dB at {result.null_db or 0:.1f}; "
        f"{len(config.transmitters)}×{len(config.receivers)} {config.feedback} {config.tracker} "
        f"{config.payload.kind}×{config.stream_count}, {config.carrier_hz / 1e6:.0f} MHz, "
        f"loss {network.loss:.2f}, delay {network.delay_s:.2f}+{network.jitter_s:.2f} s, "
        f"wander {config.channel_wander_deg:g}°, {len(config.simulation.taps)} echo",
        *(finding["code"] for finding in result.findings),
        file=sys.stderr,
        flush=True,
    )
    return gap_db


if __name__ == "__main__":
    print(*rows(range(*map(int, sys.argv[1].split(":")))))
