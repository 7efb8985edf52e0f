"""`hwtrack stability`."""

from pathlib import Path
from typing import Annotated

import typer

from calibration.stability.bounds import ONE_SIGMA
from calibration.stability.deviation import INTERVAL_ERRORS, STATISTICS
from drivers.outputs import claim_folder
from hwtrack.analysis.bench.naming import unit_name
from hwtrack.analysis.bench.stability import measure_stability
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.output.terminal import print_facts, print_table, progress, say
from hwtrack.report.facts import record_facts
from hwtrack.report.stability_files import write_stability
from hwtrack.report.tables import deviation_table


def command(
    source: Source,
    flags: SourceFlags,
    preparation: bench.Preparation,
    statistic: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"{bench.STATISTIC_HELP} Repeat it, or list several. Default: oadev.",
        ),
    ] = None,
    taus: bench.TauChoice = "octave",
    confidence: Annotated[
        float, typer.Option(metavar="P", help="The probability within the bounds.")
    ] = ONE_SIGMA,
    floor: bench.Floor = None,
    mask: bench.DeviationMask = None,
    output: bench.Folder = Path("hwtrack-stability"),
    no_plot: bench.NoPlot = False,
    json: Json = False,
) -> int:
    """Tabulate and plot Allan and related deviations, with their bounds.

    The record is used as it is, unless you ask for cleaning. A mask judges the first statistic.
    """
    claim_folder(output)
    result = measure_stability(
        source,
        flags.options(),
        statistics=statistic or "oadev",
        taus=taus,
        confidence=confidence,
        floor=floor,
        mask=mask,
        clean=preparation.clean,
        remove_drift=preparation.remove_drift,
        progress=progress,
    )
    files = write_stability(result, output, unit_name(result.prepared.record, source), not no_plot)
    if not json:
        print_facts(record_facts(result.prepared.described))
        for name, each in result.deviations.items():
            bounds = f", with {100 * confidence:.4g} % bounds" * (name not in INTERVAL_ERRORS)
            say(f"\n{STATISTICS[name]}{bounds}")
            print_table(*deviation_table(each))
            print_facts(("Note", note) for note in each.notes)
    checks = {"": result.check} if result.check else {}
    return bench.finish(result.to_json() | {"files": files}, json, checks)
