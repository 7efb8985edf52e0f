"""`hwtrack export`."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.atomic import check_writable
from drivers.units import counted
from hwtrack.analysis.bench.export import GapMark, Quantity, export_record
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.output.terminal import print_facts
from hwtrack.report.facts import record_facts

_CONTENTS = {"phase": "time error in seconds", "frequency": "fractional frequency"}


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
    path = output or Path("hwtrack-export") / f"{quantity}.dat"
    if path.is_dir():
        path /= f"{quantity}.dat"
    if path.resolve() == Path(source).resolve():
        raise ValueError(f"The export would overwrite its source, {source}. Choose another -o.")
    check_writable(path.parent)
    prepared = preparation.read(source, flags)
    record, result = prepared.record, prepared.to_json()
    rows, missing = export_record(record, path, quantity, gaps)
    if missing and gaps == "nan":
        result["warnings"].append(
            f"The file marks {counted(missing, 'missing row')} as nan, which allantools' gradev "
            "understands. For Stable32, use --gaps zero."
        )
    result["export"] = {"quantity": quantity, "rows": rows, "missing": missing}
    if not json:
        content = f"{rows} rows of {_CONTENTS[quantity]}, at {1 / record.period_s:.12g} Hz"
        print_facts([*record_facts(record), ("Export", content)])
    return bench.finish(result | {"files": {"export": str(path)}}, json)
