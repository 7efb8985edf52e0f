"""Running a leaderless array into a folder."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.atomic import write_atomically
from drivers.json_text import json_bytes
from drivers.outputs import claim_folder
from hwtrack.consensus.network import ConsensusNetwork
from hwtrack.consensus.run import ConsensusRun, run_network

if TYPE_CHECKING:
    from hwtrack.consensus.sampled.score import SampledConsensus


def run_consensus(
    network: ConsensusNetwork, folder: Path, progress: Callable[[float], None] | None = None
) -> tuple[ConsensusRun, dict[str, str]]:
    """Returns the run, and the names of its figure and its results."""
    claim_folder(folder)
    run = run_network(network, progress)
    return run, save_consensus(run, folder)


def save_consensus(run: "ConsensusRun | SampledConsensus", folder: Path) -> dict[str, str]:
    """Write the results and their figure into a folder that is claimed; return their names."""
    figure, results = folder / "consensus.png", folder / "consensus.json"
    files = {"figure": str(figure), "results": str(results)}
    write_atomically(results, json_bytes(run.to_json() | {"files": files}) + b"\n")
    from hwtrack.report.consensus_figure import consensus_figure, sampled_figure
    from hwtrack.report.style import save_png

    drawn = consensus_figure(run) if isinstance(run, ConsensusRun) else sampled_figure(run)
    save_png(drawn, figure)
    return files
