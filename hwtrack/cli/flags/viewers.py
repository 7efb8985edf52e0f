"""The options of commands whose run can be watched."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from hwtrack.cli.output.afterwards import AFTER_PRINTING
from hwtrack.cli.output.terminal import tell
from hwtrack.dashboard.server import Dashboard
from hwtrack.runtime.interrupts import was_interrupted
from hwtrack.runtime.viewers import Viewers

_PANEL = "Watching"

Keys = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="A folder from `hwtrack keys`. Any address but loopback needs it.",
        rich_help_panel=_PANEL,
    ),
]
Port = Annotated[
    int,
    typer.Option(
        min=0,
        max=65535,
        metavar="N",
        show_default=False,
        help="The dashboard's port on 127.0.0.1. Default: a free one.",
        rich_help_panel=_PANEL,
    ),
]


@dataclass(frozen=True)
class ViewerFlags:
    publish: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT",
            help="Publish ZeroMQ messages on this loopback port, or at tcp://ADDRESS:PORT.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    keys: Keys = None
    dashboard: Annotated[
        bool,
        typer.Option("--dashboard", help="Show the run on a local page.", rich_help_panel=_PANEL),
    ] = False
    port: Port = 0

    def open(self) -> Viewers:
        page = LingeringDashboard(self.port) if self.dashboard or self.port else None
        return Viewers(endpoint=self.publish, keys=self.keys, dashboard=page)


class LingeringDashboard(Dashboard):
    """Stays up after its run for a person at a terminal. A script does not wait."""

    def close(self) -> None:
        AFTER_PRINTING.callback(self._close_when_seen)

    def _close_when_seen(self) -> None:
        if self.board.has_begun and _person_is_there() and not was_interrupted():
            tell(f"The page stays at {self.url} until you press Enter.")
            with suppress(KeyboardInterrupt, OSError):
                sys.stdin.readline()
        super().close()


def _person_is_there() -> bool:
    if not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()):
        return False
    try:  # a job in the background would be stopped for reading the terminal
        return os.name != "posix" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:
        return False
