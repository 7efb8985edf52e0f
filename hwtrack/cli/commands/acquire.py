"""`hwtrack acquire`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from drivers.times import duration_text
from drivers.units import counted
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.pace import PaceFlags
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.flags.viewers import ViewerFlags
from hwtrack.cli.output.terminal import print_facts, print_json, progress, warn
from hwtrack.jobs.acquire import acquire
from hwtrack.report.facts import record_facts


def command(
    source: Source,
    flags: SourceFlags,
    pace: PaceFlags,
    watching: ViewerFlags,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="RUN", help="The run's folder.")
    ] = Path("hwtrack-acquire"),
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run that is there, as a new segment.")
    ] = False,
    json: Json = False,
) -> None:
    """Measure phase until stopped, saving as it goes. The run is a SOURCE while it grows.

    A kill or a power cut loses at most 2 s, and a lost radio is waited for.
    """
    options = flags.options()
    with watching.open() as viewers:
        result = acquire(
            source,
            output,
            options,
            resume=resume,
            speed=pace.chosen(source, viewers.present),
            patience_s=flags.radio.patience_s or math.inf,
            viewers=viewers,
            progress=progress,
        )
    if json:
        print_json(result.to_json())
    else:
        since = f" from {result.start_utc}" if result.start_utc else ""
        run = f"{duration_text(result.duration_s)}{since}, in {counted(result.segments, 'segment')}"
        facts = [("Run", f"{run}; {result.ending}"), ("Wrote", str(output))]
        print_facts([*record_facts(result.record), *facts])
        warn(result.warnings)
    if result.failure:
        raise result.failure
