"""Printing how well a leaderless array agreed."""

from typing import TYPE_CHECKING, Any

from hwtrack.cli.output.terminal import print_facts, print_json, warn
from hwtrack.consensus.run import AGREED_DEG, ConsensusRun

if TYPE_CHECKING:
    from hwtrack.consensus.sampled.score import SampledConsensus


def print_consensus(run: ConsensusRun, files: dict[str, str], json: bool) -> None:
    result = run.to_json()
    if json:
        print_json(result | {"files": files})
        return
    print_facts([*_facts(run, result), ("Wrote", ", ".join(files.values()))])
    warn(run.warnings)


def print_sampled_consensus(run: "SampledConsensus", files: dict[str, str], json: bool) -> None:
    """A run that formed no beam is a failure, and its warnings say why."""
    if run.is_silent:
        raise RuntimeError(" ".join(run.warnings))
    result = run.to_json()
    if json:
        print_json(result | {"files": files})
        return
    found = result["consensus"]
    facts = [
        ("Level", f"samples; {run.config.master} measured the sum for {run.measured_s:.1f} s"),
        ("Network", f"{found['nodes']} members, {len(found['links'])} links"),
        *_agreement(found, result["array"]),
    ]
    print_facts(facts + [("Wrote", ", ".join(files.values()))] * bool(files))
    warn(run.warnings)


def _facts(run: ConsensusRun, result: dict[str, Any]) -> list[tuple[str, str]]:
    network, found, array = run.network, result["consensus"], result["array"]
    where = "one process each" if network.processes else "all in this process"
    return [
        ("Level", "simulated states, with no samples; the beam is computed from their phases"),
        ("Network", f"{network.nodes} nodes, {len(found['links'])} links, {where}"),
        *_agreement(found, array),
    ]


def _agreement(found: dict[str, Any], array: dict[str, Any]) -> list[tuple[str, str]]:
    needed = found["iterations_to_3_deg"]
    speed = "never" if needed is None else f"after {needed} of {found['iterations']} iterations"
    return [
        ("Agreement", f"{found['algorithm']} is within {AGREED_DEG:g}° {speed}"),
        ("Residual", f"{found['residual_deg']:.2f}°; the floor is {found['floor_deg']:.2f}°"),
        ("Beam", f"{array['beam_db']:.2f} dB; ideally {array['ideal_beam_db']:.2f} dB"),
    ]
