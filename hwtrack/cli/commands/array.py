"""`hwtrack array`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec.structs import replace

from drivers.settings import read_toml
from hwtrack.cli.flags import declaring
from hwtrack.cli.flags.array import Emulate, Nodes, Seed, Simulate, SweepFlags
from hwtrack.cli.flags.viewers import ViewerFlags
from hwtrack.cli.output import terminal
from hwtrack.cli.output.array import print_experiment, print_replay, print_sweep
from hwtrack.closed_loop.loading import load_array_config
from hwtrack.closed_loop.recorded.store import StoredArrayRun
from hwtrack.closed_loop.run import planned_duration_s
from hwtrack.jobs.calibrate import DEFAULT_CALIBRATION_S
from hwtrack.jobs.experiment import report_replay, run_experiment
from hwtrack.jobs.sweep import parse_sweeps, sweep_array

_OWN = "or your own, as FILE.py:NAME or MODULE:NAME. Default: the file's."


def command(
    path: Annotated[
        Path, typer.Argument(metavar="CONFIG.toml", help="The array, or a recorded RUN to replay.")
    ],
    watching: ViewerFlags,
    many: SweepFlags,
    duration_s: Annotated[
        float | None,
        declaring.seconds(
            "--duration",
            help="Default: the file's, or until Ctrl-C with --node, --dashboard or --publish.",
        ),
    ] = None,
    seed: Seed = None,
    node: Nodes = None,
    simulate: Simulate = False,
    emulate: Emulate = False,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="First measure the clocks; the file needs none.")
    ] = False,
    calibration_s: Annotated[
        float | None,
        declaring.seconds("--calibration-time", help=f"Default: {DEFAULT_CALIBRATION_S:g} s."),
    ] = None,
    tracker: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"unified, local, individual, {_OWN}")
    ] = None,
    precoder: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"zero-forcing, least-leakage, {_OWN}")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="Record the run here, with its report."),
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
    algorithms: dict[str, Any] = {"tracker": tracker, "precoder": precoder}
    radios: dict[str, Any] = {"simulate": simulate, "emulate": emulate}
    calibrate = calibrate or calibration_s is not None
    single = {"--calibrate": calibrate, "--save-samples": save_samples}
    live = {"--node": node, "--dashboard or --publish": watching != ViewerFlags()}
    if path.is_dir():
        _refuse(
            "A replay",
            single
            | live
            | {"--duration": duration_s, "--simulate": simulate, "--emulate": emulate},
        )
    elif "consensus" in (table := read_toml(path)):
        from hwtrack.cli.leaderless import run_leaderless

        _refuse(
            "A [consensus] run",
            single
            | {
                "--tracker": tracker,
                "--precoder": precoder,
                "--sweep or --seeds": many != SweepFlags(),
            },
        )
        run_leaderless(
            table,
            path,
            watching,
            duration_s=duration_s,
            seed=seed,
            nodes=node or (),
            output=output,
            json=json,
            **radios,
        )
        return
    if many.sweep or many.seeds:
        _refuse("A sweep", single | live)
        values, seeds = parse_sweeps(many.sweep or ()), many.seeds or 1
        with terminal.progress("Sweeping", seeds * math.prod(map(len, values.values()))) as advance:
            sweep = sweep_array(
                path,
                values,
                seeds=seeds,
                seed=seed or 0,
                duration_s=duration_s,
                workers=many.workers,
                scheduler=many.scheduler,
                output=output or Path("hwtrack-sweep"),
                progress=advance,
                **algorithms,
                **radios,
            )
        print_sweep(sweep, json)
        return
    _refuse("A single run", {"--workers": many.workers, "--scheduler": many.scheduler})
    if path.is_dir():
        with terminal.progress("Replaying", StoredArrayRun.open(path).header.duration_s) as advance:
            replay, files = report_replay(
                path, output, seed=seed or 0, progress=advance, **algorithms
            )
        print_replay(replay, files, json)
        return
    config = load_array_config(path, needs_clocks=not calibrate)
    if watching.keys:
        config = replace(config, network=replace(config.network, keys=str(watching.keys)))
    with watching.open() as viewers:
        experiment = run_experiment(
            config,
            output=output or (Path("hwtrack-array") if calibrate else None),
            calibrate=calibrate,
            calibration_s=calibration_s or DEFAULT_CALIBRATION_S,
            duration_s=planned_duration_s(config, duration_s, viewers.present or bool(node)),
            seed=seed or 0,
            nodes=node or (),
            save_samples=save_samples,
            viewers=viewers,
            stage=terminal.progress,
            **algorithms,
            **radios,
        )
        viewers.show_findings(experiment.warnings)
    print_experiment(experiment, json)


def _refuse(what: str, flags: dict[str, Any]) -> None:
    if given := [flag for flag, value in flags.items() if value]:
        raise ValueError(f"{what} takes no {given[0]}.")
