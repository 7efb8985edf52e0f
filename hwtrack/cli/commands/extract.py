"""`hwtrack extract`."""

from pathlib import Path
from typing import Annotated

import typer

from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.output.terminal import print_facts, print_json, progress, warn
from hwtrack.jobs.extract import extract_to
from hwtrack.report.facts import record_facts


def command(
    source: Source,
    flags: SourceFlags,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The record to write: .npz or .csv.")
    ] = Path("hwtrack-extract/phase.npz"),
    json: Json = False,
) -> None:
    """Turn samples into a phase record, which is itself a SOURCE for the other commands."""
    result = extract_to(source, output, flags.options(), progress)
    if json:
        print_json(result.to_json())
        return
    written = [("Wrote", result.files[key]) for key in ("record", "run") if key in result.files]
    print_facts([*record_facts(result.prepared.described), *written])
    warn(result.warnings)
