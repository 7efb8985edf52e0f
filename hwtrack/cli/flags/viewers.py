"""The options of commands whose run can be watched."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from hwtrack.dashboard.server import Dashboard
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
        page = Dashboard(self.port) if self.dashboard or self.port else None
        return Viewers(endpoint=self.publish, keys=self.keys, dashboard=page)
