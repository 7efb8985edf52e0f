"""`hwtrack stability`."""

from pathlib import Path
from typing import Annotated

import typer

from calibration.stability.bounds import ONE_SIGMA
from calibration.stability.deviation import STATISTICS, checked_statistic
from drivers.outputs import claim_folder
from hwtrack.analysis.bench.mask_file import read_mask
from hwtrack.analysis.bench.measuring import parse_taus
from hwtrack.analysis.bench.stability import measure_stability
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.output.terminal import print_facts, print_table, say
from hwtrack.report.facts import record_facts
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
    json: Json = False,
) -> int:
    """Tabulate and plot Allan and related deviations, with their bounds.

    The record is used as it is, unless you ask for cleaning. A mask judges the first statistic.
    """
    names = [checked_statistic(name) for name in ",".join(statistic or ["oadev"]).split(",")]
    spacing = parse_taus(taus)
    if not 0 < confidence < 1:
        raise ValueError(f"--confidence is a probability, such as 0.95, not {confidence:g}.")
    limit = None if mask is None else read_mask(mask, "s")
    claim_folder(output)
    floor_record = None if floor is None else bench.read_floor(floor, flags)
    prepared = preparation.read(source, flags)
    result = measure_stability(
        prepared, names, spacing, confidence=confidence, floor=floor_record, mask=limit
    )
    from hwtrack.report.stability_files import write_stability

    files = write_stability(result, output)
    if not json:
        print_facts(record_facts(prepared.described))
        for name, each in result.deviations.items():
            bounds = f", with {100 * confidence:.4g} % bounds" * (name != "mtie")
            say(f"\n{STATISTICS[name]}{bounds}")
            print_table(*deviation_table(each))
    checks = {"": result.check} if result.check else {}
    return bench.finish(result.to_json() | {"files": files}, json, checks)
