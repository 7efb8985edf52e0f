"""How the consensus algorithms rank on samples, and why that is not quite the paper's order."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row
from hwtrack.consensus.graph import metropolis_weights, random_graph
from hwtrack.consensus.node import FUSIONS, Algorithm, measured
from hwtrack.consensus.oscillators import DRAWS, Conditions, Oscillators, spread_rad
from hwtrack.consensus.run import iterations_to_agree
from hwtrack.consensus.sampled.config import consensus_from_table
from hwtrack.consensus.sampled.run import run_consensus_array

MEMBERS, CONNECTIVITY = 20, 0.2
NOISES_DBFS_HZ = {"strong": -117, "weak": -95}


def rows() -> Iterator[Row]:
    for beacon, noise_dbfs_hz in NOISES_DBFS_HZ.items():
        found = {name: on_samples(name, noise_dbfs_hz) for name in FUSIONS}
        detail = "; ".join(f"{name} {deg:.2f}°, {count}" for name, (deg, count) in found.items())
        best = {min(found, key=lambda name: found[name][figure]) for figure in (0, 1)}
        job = f"Consensus on samples, {beacon} beacon"
        yield Row(
            f"{job}: best and quickest", ", ".join(best), "HA-DKF", best == {"HA-DKF"}, detail
        )
        ratio = found["KF-DFPC"][0] / found["DKF"][0]
        yield Row(f"{job}: KF-DFPC's residual over DKF's", f"{ratio:.2f}", "< 1", ratio < 1)
    for retune, is_exact in (("exact", True), ("by a step", False)):
        ratio = on_states("KF-DFPC", is_exact) / on_states("DKF", is_exact)
        job = f"Consensus on the paper's states, retunes {retune}: the same"
        yield Row(job, f"{ratio:.2f}", "< 1" if is_exact else "> 1", (ratio < 1) == is_exact)


def on_samples(algorithm: Algorithm, noise_dbfs_hz: float) -> tuple[float, int]:
    """The residual in degrees, and the iterations to 3°. The receiver's gain hides its noise."""
    offsets_ppm = np.random.default_rng(1).uniform(-2, 2, MEMBERS + 1).tolist()
    consensus = {"algorithm": algorithm, "connectivity": CONNECTIVITY, "calibration_updates": 50}
    table = {
        "version": 1,
        "carrier_hz": 900e6,
        "rate_hz": 50e3,
        "lead_s": 0.005,
        "settle_s": 6,
        "clock": {"q1_s": 2.31e-22, "q2_hz": 6.8e-23},
        "simulation": {"noise_dbfs_hz": noise_dbfs_hz},
        "transmitters": [
            {"name": f"n{number}", "simulated": {"offset_ppm": ppm}}
            for number, ppm in enumerate(offsets_ppm)
        ],
        "receivers": [{"name": "rx", "role": "beam", "gain_db": 30}],
        "consensus": consensus | {"beacon": "n0"},
    }
    run = run_consensus_array(consensus_from_table(table, Path("ranking")), duration_s=14)
    print(algorithm, run, file=sys.stderr, flush=True)
    assert run.residual_deg
    return run.residual_deg, iterations_to_agree(run.spread_deg) or len(run.spread_deg)


def on_states(algorithm: Algorithm, is_exact: bool, trials: int = 20) -> float:
    """The paper's residual. Unless `is_exact`, a node moves by the fused belief less its own."""
    random, conditions = np.random.default_rng(0), Conditions()
    graphs = np.array([random_graph(MEMBERS, CONNECTIVITY, random) for _ in range(trials)])
    weights, shape = metropolis_weights(graphs), (DRAWS, trials, MEMBERS)
    true, belief, spreads = Oscillators(conditions, random.standard_normal(shape)), None, []
    noises = conditions.process_noise, conditions.measurement_noise
    for _ in range(150):
        belief = own = measured(belief, *true.run_interval(random.standard_normal(shape)), *noises)
        spreads.append(spread_rad(true.frequency_hz, true.phase_rad, conditions.update_period_s))
        for fuse in FUSIONS[algorithm]:
            belief = fuse(belief, belief, weights)
        if is_exact:
            true.retune(belief)
        else:
            true.frequency_hz = true.frequency_hz + belief.frequency_hz - own.frequency_hz
            true.phase_rad = true.phase_rad + belief.phase_rad - own.phase_rad
    return float(np.degrees(np.mean(spreads[-30:])))
