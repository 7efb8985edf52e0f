"""`hwtrack doctor`."""

from typing import Annotated

import typer

from drivers.usrp.checks import check_computer, check_radio, discover_radios
from hwtrack.cli.flags.declaring import Json, hertz
from hwtrack.cli.flags.radio import ClockSource, TimeSource
from hwtrack.cli.output.terminal import print_facts, print_json


def command(
    radio: Annotated[
        str | None, typer.Argument(metavar="[uhd:ARGS]", help="A radio to check as well.")
    ] = None,
    carrier_hz: Annotated[
        float | None, hertz("--carrier", help="Check that the radio tunes and locks here.")
    ] = None,
    discover: Annotated[
        bool, typer.Option("--discover", help="Broadcast on your networks to list their radios.")
    ] = False,
    clock_source: ClockSource = None,
    time_source: TimeSource = None,
    json: Json = False,
) -> int:
    """Check this computer, and a radio, and say how to mend each problem. Nothing is transmitted.

    The exit status is 1 if there is a problem; a warning alone leaves it 0.
    """
    checks = check_computer()
    has_pyuhd = checks[0].status == "ok"
    if discover and has_pyuhd:
        checks += discover_radios()
    if radio is not None and has_pyuhd:
        checks += check_radio(radio, carrier_hz, clock_source, time_source)
    if json:
        warnings = [check.text for check in checks if check.status != "ok"]
        print_json({"checks": checks, "warnings": warnings})
    else:
        print_facts((check.status, check.text) for check in checks)
    return int(any(check.status == "problem" for check in checks))
