"""`hwtrack doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from hwtrack.cli.flags.declaring import Json, hertz, seconds
from hwtrack.cli.flags.radio import TuningFlags
from hwtrack.cli.output.terminal import print_facts, print_json, say
from hwtrack.jobs.doctor import examine
from hwtrack.jobs.self_test import SelfTest
from hwtrack.sources.radio_bench import BenchSettings

_PANEL = "Self-test"


def command(
    tuning: TuningFlags,
    radio: Annotated[
        str | None,
        typer.Argument(metavar="[RADIO]", help="uhd:ARGS or soapy:ARGS, to check as well."),
    ] = None,
    carrier_hz: Annotated[
        float | None, hertz("--carrier", help="Check that the radio tunes and locks here.")
    ] = None,
    discover: Annotated[
        bool,
        typer.Option(
            "--discover",
            help="Broadcast on your networks to list their USRPs; with soapy: as RADIO, list "
            "what SoapySDR finds.",
        ),
    ] = False,
    self_test: Annotated[
        bool,
        typer.Option(
            "--self-test",
            help="Also receive at two rates, and write a file to attach to a report.",
            rich_help_panel=_PANEL,
        ),
    ] = False,
    transmit: Annotated[
        bool,
        typer.Option("--transmit", help="Also send the tone at --carrier.", rich_help_panel=_PANEL),
    ] = False,
    duration_s: Annotated[
        float, seconds("--duration", help="Of each stream.", panel=_PANEL)
    ] = SelfTest.duration_s,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="The file.", rich_help_panel=_PANEL),
    ] = SelfTest.file,
    json: Json = False,
) -> int:
    """Check this computer, and a radio, and say how to mend each problem.

    Nothing is sent without --transmit. The exit status is 1 if there is a problem; a warning alone
    leaves it 0.
    """
    test = SelfTest(output, duration_s, transmit) if self_test or transmit else None
    bench = BenchSettings(**tuning.choices())
    diagnosis = examine(radio, bench, carrier_hz, discover, test)
    if json:
        print_json(diagnosis.to_json())
    else:
        print_facts((check.status, check.text) for check in diagnosis.checks)
        if diagnosis.file:
            say(f"Wrote {diagnosis.file}. Attach it to a report; it holds the radio's serial.")
    return int(diagnosis.has_problem)
