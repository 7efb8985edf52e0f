"""`hwtrack array` for a file with a `[consensus]` table."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from drivers.outputs import claim_folder
from drivers.settings import checked
from hwtrack.cli.flags.viewers import ViewerFlags
from hwtrack.cli.output import terminal
from hwtrack.cli.output.consensus import print_consensus, print_sampled_consensus
from hwtrack.closed_loop.run import planned_duration_s
from hwtrack.consensus.network import Configuration
from hwtrack.consensus.sampled.config import consensus_from_table, is_sampled
from hwtrack.consensus.sampled.run import run_consensus_array
from hwtrack.jobs.consensus import run_consensus, save_consensus
from hwtrack.jobs.emulating import software_radios


def run_leaderless(
    table: dict[str, Any],
    path: Path,
    watching: ViewerFlags,
    *,
    duration_s: float | None,
    seed: int | None,
    nodes: Sequence[str],
    simulate: bool,
    emulate: bool,
    output: Path | None,
    json: bool,
) -> None:
    if not is_sampled(table):
        if duration_s or nodes or simulate or emulate or watching != ViewerFlags():
            raise ValueError("A [consensus] run takes only --seed, --output and --json.")
        _run_states(table, path, seed, output or Path("hwtrack-array"), json)
        return
    config = consensus_from_table(table, path)
    if watching.keys:
        config = replace(config, network=replace(config.network, keys=str(watching.keys)))
    if output:
        claim_folder(output)
    with contextlib.ExitStack() as resources:
        resources.enter_context(software_radios(config, seed or 0, simulate, emulate))
        viewers = resources.enter_context(watching.open())
        duration_s = planned_duration_s(config, duration_s, viewers.present or bool(nodes))
        total_s = duration_s if math.isfinite(duration_s) else None
        run = run_consensus_array(
            config,
            duration_s=duration_s,
            seed=seed or 0,
            nodes=nodes,
            simulate=simulate,
            audience=viewers,
            progress=resources.enter_context(terminal.progress("Running the array", total_s)),
        )
        viewers.show_findings(run.warnings)
    files = save_consensus(run, output) if output and not run.is_silent else {}
    print_sampled_consensus(run, files, json)


def _run_states(
    table: dict[str, Any], path: Path, seed: int | None, folder: Path, json: bool
) -> None:
    network = checked(table, Configuration, path).consensus
    network = network if seed is None else replace(network, seed=seed)
    with terminal.progress("Iterating", network.iterations) as advance:
        run, files = run_consensus(network, folder, advance)
    print_consensus(run, files, json)
