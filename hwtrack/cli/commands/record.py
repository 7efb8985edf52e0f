"""`hwtrack record`."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.units import counted, with_prefix
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.output.terminal import print_facts, print_json, progress, warn
from hwtrack.jobs.record import record_capture


def command(
    source: Source,
    flags: SourceFlags,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The capture to write; never overwritten.")
    ] = Path("hwtrack-record/capture.sigmf-meta"),
    json: Json = False,
) -> None:
    """Save a source's samples as SigMF, with its settings and every gap.

    A radio is recorded for --duration, or until Ctrl-C.
    """
    saved = record_capture(source, output, flags.options(), progress)
    if json:
        print_json(saved.to_json())
        return
    length = f"{saved.samples} samples at {with_prefix(saved.rate_hz, 'S/s', 7)}"
    length += f" ({with_prefix(saved.samples / saved.rate_hz, 's')}); {counted(saved.gaps, 'gap')}"
    length += f" ({with_prefix(saved.missing_s, 's')} missing)" if saved.gaps else ""
    notes = [("" if line else "Reading", note) for line, note in enumerate(saved.notes)]
    print_facts([("Source", source), *notes, ("Capture", length), ("Wrote", str(saved.meta_path))])
    warn(saved.warnings)
