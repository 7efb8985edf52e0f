"""`hwtrack characterize`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hwtrack.cli.flags.bench import Floor, Folder, read_floor
from hwtrack.cli.flags.declaring import Json, seconds
from hwtrack.cli.flags.inspection import InspectionFlags
from hwtrack.cli.flags.source import SOURCE_HELP, SourceFlags
from hwtrack.cli.output.terminal import print_json, progress


def command(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE...", help=f"{SOURCE_HELP} Several give one summary."),
    ],
    flags: SourceFlags,
    inspecting: InspectionFlags,
    output: Folder = Path("hwtrack-characterize"),
    update_periods_s: Annotated[
        list[float] | None,
        seconds("--update-period", help="The tracker's T0; may be repeated. Default: a sweep."),
    ] = None,
    transmitters: Annotated[
        int, typer.Option(min=2, metavar="N", help="The size of the array to forecast for.")
    ] = 10,
    method: Annotated[
        Literal["likelihood", "weighted", "plain"],
        typer.Option(
            metavar="NAME",
            help="The fit: likelihood, weighted (least squares), or plain (the paper's).",
        ),
    ] = "likelihood",
    per_oscillator: Annotated[
        bool, typer.Option("--per-oscillator", help="Also halve q1 and q2: both ends are alike.")
    ] = False,
    keep_events: Annotated[
        bool, typer.Option("--keep-events", help="Leave outliers and steps in the fit.")
    ] = False,
    remove_drift: Annotated[
        bool, typer.Option("--remove-drift", help="Take out the linear frequency drift first.")
    ] = False,
    floor: Floor = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Processes for several sources. Default: all cores."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A Dask cluster that sees the same files."),
    ] = None,
    json: Json = False,
) -> int:
    """Fit an oscillator's noise, check a tracker on it, and forecast beams and nulls.

    Writes profile.json, and report.html with its figures. With limits, the exit status is 1 unless
    the unit meets them all.
    """
    from hwtrack.cli.output.characterization import print_batch, print_summary
    from hwtrack.jobs.characterize import Job, run_job

    job = Job(
        specification=inspecting.specification(len(sources)),
        source=sources[0],
        folder=output,
        options=flags.options(),
        method=method,
        update_periods_s=tuple(update_periods_s or ()),
        transmitters=transmitters,
        keep_events=keep_events,
        remove_drift=remove_drift,
        floor=read_floor(floor, flags) if floor else None,
        per_oscillator=per_oscillator,
    )
    if len(sources) > 1 or scheduler:
        from hwtrack.jobs.batch import run_batch

        batch = run_batch(job, sources, inspecting.name or (), scheduler, workers, progress)
        return print_batch(batch, json)
    unit, files = run_job(job, progress)
    if json:
        print_json(unit.to_json() | {"files": files})
    else:
        print_summary(unit, files, per_oscillator, table=bool(update_periods_s))
    return int(unit.verdict not in (None, "pass"))
