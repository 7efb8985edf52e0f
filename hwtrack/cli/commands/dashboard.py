"""`hwtrack dashboard`."""

import math
import time
from contextlib import suppress
from typing import Annotated

import typer

from drivers.findings import findings_json
from hwtrack.cli.flags.declaring import Json, seconds
from hwtrack.cli.flags.viewers import Keys, Port
from hwtrack.cli.output.terminal import print_json, say, tell
from hwtrack.dashboard.board import SHOWN
from hwtrack.dashboard.browser import open_in_browser
from hwtrack.dashboard.server import Dashboard
from hwtrack.runtime.messaging.endpoints import DEFAULT_PORT
from hwtrack.runtime.messaging.sockets import Subscriber

_RELAY_EVERY_S = 0.05


def command(
    endpoint: Annotated[
        str,
        typer.Argument(metavar="ENDPOINT", help="What the run was given as --publish."),
    ] = DEFAULT_PORT,
    keys: Keys = None,
    port: Port = 0,
    duration_s: Annotated[
        float | None, seconds("--duration", help="Stop after this long. Default: at Ctrl-C.")
    ] = None,
    json: Json = False,
) -> None:
    """Show a tracker or an array that runs in another process, or on another host."""
    with Subscriber(endpoint, SHOWN, keys) as subscriber, Dashboard(port) as dashboard:
        if json:
            print_json({"url": dashboard.url} | findings_json(()))
        else:
            say(f"Dashboard at {dashboard.url}")
        tell(f"It shows the run that has --publish {endpoint}. Ctrl-C stops it.")
        open_in_browser(dashboard.url)
        end_s = time.monotonic() + (duration_s or math.inf)
        with suppress(KeyboardInterrupt):
            while time.monotonic() < end_s:
                for control in dashboard.controls():
                    subscriber.reply(control, dashboard.board.run)
                for message, run in subscriber.receive_with_runs(_RELAY_EVERY_S):
                    dashboard.show(message, run)
                dashboard.board.dropped = subscriber.dropped.total
