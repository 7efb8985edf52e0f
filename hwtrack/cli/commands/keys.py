"""`hwtrack keys`."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.findings import findings_json
from drivers.outputs import check_writable
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.output.terminal import print_facts, print_json
from hwtrack.runtime.messaging.keys import make_keys


def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The new folder for the keys.")
    ] = Path("hwtrack-keys"),
    json: Json = False,
) -> None:
    """Make the CURVE keys that messages between hosts need."""
    check_writable(output.parent)
    files = make_keys(output)
    if json:
        print_json({"files": {file.name: str(file) for file in files}} | findings_json([]))
        return
    advice = (
        "Copy the folder privately to each host, and name it with --keys. A host that only "
        "watches needs just publisher.key and subscriber.key_secret."
    )
    print_facts([("Wrote", str(output)), ("Next", advice)])
