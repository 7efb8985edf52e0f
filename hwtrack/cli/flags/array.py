"""The flags that `array` and `calibrate` share, and those of a sweep."""

from dataclasses import dataclass
from typing import Annotated

import typer

Seed = Annotated[
    int | None, typer.Option(min=0, metavar="N", help="For simulated clocks, noise and losses.")
]
Nodes = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="Run only this node, and reach the rest by ZeroMQ. Repeatable."
    ),
]
Simulate = Annotated[
    bool, typer.Option("--simulate", help="Use simulated radios in place of the file's.")
]
Emulate = Annotated[
    bool, typer.Option("--emulate", help="Start the file's software N210s for this run.")
]
_PANEL = "Many runs"


@dataclass(frozen=True)
class SweepFlags:
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="As in network.loss=0,0.1,0.3. Repeatable.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    seeds: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Average over N seeds.", rich_help_panel=_PANEL),
    ] = None
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Default: one for each core.", rich_help_panel=_PANEL
        ),
    ] = None
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.", rich_help_panel=_PANEL),
    ] = None
