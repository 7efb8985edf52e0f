"""Printing how well a leaderless array agreed."""

from typing import Any

from hwtrack.cli.output.terminal import print_facts, print_json, warn
from hwtrack.consensus.run import AGREED_DEG, ConsensusRun


def print_consensus(run: ConsensusRun, files: dict[str, str], json: bool) -> None:
    result = run.to_json()
    if json:
        print_json(result | {"files": files})
        return
    print_facts([*_facts(run, result), ("Wrote", ", ".join(files.values()))])
    warn(run.warnings)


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
