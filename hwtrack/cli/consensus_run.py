"""What `hwtrack array` does with a configuration that has a [consensus] table."""

import math
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from drivers.atomic import check_writable, write_atomically
from drivers.settings import checked
from hwtrack.cli.output.terminal import print_facts, print_json, progress, warn
from hwtrack.consensus.network import Configuration
from hwtrack.consensus.node import FUSIONS
from hwtrack.consensus.run import AGREED_DEG, ConsensusRun, iterations_to_agree, run_network


def run_consensus(
    table: dict[str, Any],
    path: Path,
    *,
    seed: int | None = None,
    output: Path | None = None,
    json: bool = False,
) -> None:
    network = checked(table, Configuration, path).consensus
    if seed is not None:
        network = msgspec.structs.replace(network, seed=seed)
    folder = output or Path("hwtrack-array")
    check_writable(folder)
    with progress("Iterating", network.iterations) as advance:
        run = run_network(network, advance)
    files = {"figure": folder / "consensus.png", "results": folder / "consensus.json"}
    result = _as_json(run) | {"files": {name: str(file) for name, file in files.items()}}
    write_atomically(files["results"], msgspec.json.encode(result) + b"\n")
    _save_figure(run, files["figure"])
    if json:
        print_json(result)
        return
    print_facts([*_facts(run, result), ("Wrote", ", ".join(result["files"].values()))])
    warn(run.warnings)


def _as_json(run: ConsensusRun) -> dict[str, Any]:
    network, spread_deg = run.network, run.spread_deg()
    consensus = {
        "version": 1,
        "algorithm": network.algorithm,
        "nodes": network.nodes,
        "links": np.argwhere(np.triu(run.graph)).tolist(),
        "iterations": len(spread_deg),
        "messages_per_iteration": len(FUSIONS[network.algorithm]),
        "iterations_to_3_deg": iterations_to_agree(spread_deg),
        "residual_deg": run.residual_deg(),
        "floor_deg": math.degrees(network.floor_rad),
        "groups": [
            {"nodes": nodes, "residual_deg": run.residual_deg(nodes)} for nodes in run.groups
        ],
        "spread_deg": spread_deg.tolist(),
    }
    array = {"beam_db": run.beam_db, "ideal_beam_db": 10 * math.log10(len(run.remaining))}
    return {"array": array | {"null_db": None}, "consensus": consensus, "warnings": run.warnings}


def _facts(run: ConsensusRun, result: dict[str, Any]) -> list[tuple[str, str]]:
    network, found, array = run.network, result["consensus"], result["array"]
    where = "one process each" if network.processes else "all in this process"
    needed = found["iterations_to_3_deg"]
    speed = "never" if needed is None else f"after {needed} of {found['iterations']} iterations"
    return [
        ("Network", f"{network.nodes} nodes, {len(found['links'])} links, {where}"),
        ("Agreement", f"{network.algorithm} is within {AGREED_DEG:g}° {speed}"),
        ("Residual", f"{found['residual_deg']:.2f}°; the floor is {found['floor_deg']:.2f}°"),
        ("Beam", f"{array['beam_db']:.2f} dB; ideally {array['ideal_beam_db']:.2f} dB"),
    ]


def _save_figure(run: ConsensusRun, path: Path) -> None:
    from hwtrack.report.style import BLACK, new_figure, save_png

    figure, (axis,) = new_figure()
    axis.plot(run.spread_deg(), label="All remaining nodes")
    groups = [group for group in run.groups if len(group) > 1]
    for group in groups if len(run.groups) > 1 else []:
        axis.plot(run.spread_deg(group), label=f"The {len(group)} nodes with node {group[0]}")
    axis.axhline(math.degrees(run.network.floor_rad), color=BLACK, ls=":", label="Floor")
    axis.set(xlabel="Iterations", ylabel="Spread of total phase (°)", yscale="log")
    axis.set_title(f"{run.network.algorithm}, {run.network.nodes} nodes")
    axis.legend(frameon=False)
    save_png(figure, path)
