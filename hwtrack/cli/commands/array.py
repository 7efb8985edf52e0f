"""`hwtrack array`."""

import contextlib
import math
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from drivers.settings import read_toml
from hwtrack.cli.flags import declaring
from hwtrack.cli.flags.viewers import ViewerFlags
from hwtrack.cli.output import terminal
from hwtrack.cli.output.array import print_array_result
from hwtrack.closed_loop.loading import config_from_table
from hwtrack.closed_loop.run import planned_duration_s, run_array
from hwtrack.closed_loop.running.world import software_bench
from sim_backend.n210.process import EmulatorProcess


def command(
    path: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The array's description.")],
    watching: ViewerFlags,
    duration_s: Annotated[
        float | None,
        declaring.seconds(
            "--duration",
            help="Default: the file's, or until Ctrl-C with --node, --dashboard or --publish.",
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="For simulated clocks, noise and losses."),
    ] = None,
    node: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Run only this node, and reach the rest by ZeroMQ. Repeatable."
        ),
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Use simulated radios in place of the file's.")
    ] = False,
    emulate: Annotated[
        bool, typer.Option("--emulate", help="Start the file's software N210s for this run.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="A folder for the run's files."),
    ] = None,
    save_samples: Annotated[
        bool,
        typer.Option("--save-samples", help="Save each receiver's payload in -o DIR, as SigMF."),
    ] = False,
    json: declaring.Json = False,
) -> None:
    """Steer beams and nulls in a closed loop, and measure them from the received samples.

    A file with a `[consensus]` table synchronises a leaderless array instead.
    """
    table = read_toml(path)
    if "consensus" in table:
        from hwtrack.cli.leaderless import run_leaderless

        if save_samples:
            raise ValueError("A [consensus] run saves no samples.")
        run_leaderless(
            table,
            path,
            watching,
            duration_s=duration_s,
            seed=seed,
            nodes=node or (),
            simulate=simulate,
            emulate=emulate,
            output=output,
            json=json,
        )
        return
    config = config_from_table(table, path)
    if output and not save_samples:
        raise ValueError("-o is for --save-samples here. Keep the result with --json.")
    if watching.keys:
        config = replace(config, network=replace(config.network, keys=str(watching.keys)))
    if simulate and emulate:
        raise ValueError("Choose one of --simulate and --emulate.")
    with contextlib.ExitStack() as resources:
        if emulate:
            resources.enter_context(EmulatorProcess(software_bench(config, seed or 0)))
        viewers = resources.enter_context(watching.open())
        duration_s = planned_duration_s(config, duration_s, viewers.present or bool(node))
        total_s = duration_s if math.isfinite(duration_s) else None
        result = run_array(
            config,
            duration_s=duration_s,
            seed=seed or 0,
            nodes=node or (),
            simulate=simulate,
            audience=viewers,
            output=output,
            save_samples=save_samples,
            progress=resources.enter_context(terminal.progress("Running the array", total_s)),
        )
        viewers.show_findings(result.warnings)
    print_array_result(result, config, json)
