"""`hwtrack extract`."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.atomic import check_writable
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags, read_record
from hwtrack.cli.output.terminal import print_facts, print_json, warn
from hwtrack.report.facts import record_facts
from hwtrack.sources.describing import record_json
from hwtrack.sources.stored_records import check_record_name, save_record


def command(
    source: Source,
    flags: SourceFlags,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The record to write: .npz or .csv.")
    ] = Path("hwtrack-extract/phase.npz"),
    json: Json = False,
) -> None:
    """Turn samples into a phase record, which is itself a SOURCE for the other commands."""
    check_record_name(output)
    if output.resolve() == Path(source).resolve():
        raise ValueError(f"The record would overwrite its source, {source}. Choose another -o.")
    check_writable(output.parent)
    record = read_record(source, flags)
    save_record(record, output)
    if json:
        print_json(record_json(record) | {"files": {"record": str(output)}})
    else:
        print_facts([*record_facts(record), ("Wrote", str(output))])
        warn(record.origin.warnings)
