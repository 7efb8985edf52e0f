"""`hwtrack compare`."""

from pathlib import Path
from typing import Annotated

import typer

from calibration.stability.deviation import STATISTICS
from drivers.outputs import claim_folder
from hwtrack.analysis.bench.comparison import Comparison, compare
from hwtrack.analysis.bench.spots import decade_levels
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import SOURCE_HELP, SourceFlags
from hwtrack.cli.output.terminal import print_facts, print_table, progress, say
from hwtrack.report.facts import record_facts
from hwtrack.report.tables import fit_table, side_by_side, spot_table


def command(
    sources: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help=f"{SOURCE_HELP} Or a result folder.")
    ],
    flags: SourceFlags,
    preparation: bench.Preparation,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="A name for each run, in order. Default: the unit's."),
    ] = None,
    statistic: bench.Statistic = "oadev",
    taus: bench.TauChoice = "octave",
    floor: bench.Floor = None,
    mask: bench.DeviationMask = None,
    output: bench.Folder = Path("hwtrack-compare"),
    json: Json = False,
) -> int:
    """Overlay the deviations and phase noise of several runs, and list their fits side by side.

    The reading options apply to every run. `hwtrack extract` first those that need others.
    """
    claim_folder(output)
    result = compare(
        sources,
        flags.options(),
        labels=label or (),
        statistic=statistic,
        taus=taus,
        floor=floor,
        mask=mask,
        clean=preparation.clean,
        remove_drift=preparation.remove_drift,
        progress=progress,
    )
    from hwtrack.report.comparison_files import write_comparison

    files = write_comparison(result, output)
    if not json:
        _print(result)
    return bench.finish(result.to_json() | {"files": files}, json, result.checks)


def _print(result: Comparison) -> None:
    runs = result.runs
    for run in runs:
        print_facts(record_facts(run.prepared.described))
        say()
    say(STATISTICS[runs[0].deviation.statistic])
    print_table(*side_by_side({run.label: run.deviation for run in runs}))
    print_facts(("Note", f"{run.label}: {note}") for run in runs for note in run.deviation.notes)
    if spots := {run.label: decade_levels(run.spectrum.noise) for run in runs if run.spectrum}:
        say("\nPhase noise L(f) (dBc/Hz)")
        print_table(*spot_table(spots))
    say("\nThree-term fits")
    print_table(*fit_table({run.label: run.fit for run in runs if run.fit}), text=1)
