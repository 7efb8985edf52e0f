"""The options that make `characterize` a test of a unit."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from hwtrack.analysis.bench.specification import Specification, load_specification
from hwtrack.cli.flags.bench import JUDGING, PHASE_NOISE_EXAMPLE, SpurLimit, mask_option


@dataclass(frozen=True)
class InspectionFlags:
    spec: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A TOML file of limits. The options here outweigh it.",
            rich_help_panel=JUDGING,
        ),
    ] = None
    tolerance: Annotated[
        str | None,
        typer.Option(
            metavar="ERROR",
            help="The largest frequency error from the nominal: 0.5ppm, 20ppb or 2Hz.",
            rich_help_panel=JUDGING,
        ),
    ] = None
    deviation_mask: Annotated[
        str | None, mask_option("1s:1e-11,10s:3e-12 (ADEV)", "--deviation-mask", "--mask")
    ] = None
    phase_noise_mask: Annotated[str | None, mask_option(PHASE_NOISE_EXAMPLE)] = None
    spur_limit_dbc: SpurLimit = None
    name: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEXT",
            help="The unit's name; one for each source. Default: that of its file or folder.",
            rich_help_panel=JUDGING,
        ),
    ] = None
    note: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Free text for the report.", rich_help_panel=JUDGING),
    ] = None

    def specification(self, sources: int) -> Specification:
        if self.name and len(self.name) != sources:
            raise ValueError(f"Give one --name for each source: {sources}, not {len(self.name)}.")
        return load_specification(self.spec).amended(
            self.tolerance,
            self.deviation_mask,
            self.phase_noise_mask,
            self.spur_limit_dbc,
            name=self.name[0] if self.name else None,
            note=self.note,
        )
