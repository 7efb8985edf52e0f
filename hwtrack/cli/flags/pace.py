"""The options that make a replay or a simulation keep to real time."""

import math
from dataclasses import dataclass
from typing import Annotated

import typer

from hwtrack.sources.schemes import is_live


@dataclass(frozen=True)
class PaceFlags:
    realtime: Annotated[
        bool,
        typer.Option("--realtime", help="Pace a replay or a simulation, as watching it does too."),
    ] = False
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Pace it at X times real time.")
    ] = None

    def chosen(self, source: str, watched: bool) -> float | None:
        if self.speed and is_live(source):
            raise ValueError(f"{source} runs in real time, so it takes no --speed.")
        if self.speed is not None and not (0 < self.speed < math.inf):
            raise ValueError(f"--speed must be a positive number, not {self.speed:g}.")
        return self.speed or (1.0 if self.realtime or watched else None)
