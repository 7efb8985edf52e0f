"""`hwtrack export`."""

from pathlib import Path
from typing import Annotated

import typer

from hwtrack.analysis.bench.export import GapMark, Quantity, export_path, export_record
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.output.terminal import print_facts
from hwtrack.report.facts import record_facts


def command(
    source: Source,
    flags: SourceFlags,
    preparation: bench.Preparation,
    quantity: Annotated[
        Quantity, typer.Option(help="Time error in seconds, or fractional frequency.")
    ] = "phase",
    gaps: Annotated[
        GapMark, typer.Option(help="What marks a gap: nan for allantools, zero for Stable32.")
    ] = "nan",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Default: hwtrack-export/QUANTITY.dat."
        ),
    ] = None,
    json: Json = False,
) -> int:
    """Write a record as one column of numbers, which Stable32 and allantools read."""
    path = export_path(output, quantity)
    result = export_record(preparation.read(source, flags), path, quantity, gaps)
    if not json:
        print_facts([*record_facts(result.prepared.described), ("Export", result.summary)])
    return bench.finish(result.to_json(), json)
