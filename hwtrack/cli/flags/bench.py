"""The options that the bench commands share, and what they do."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calibration.record import PhaseRecord
from calibration.stability.deviation import STATISTICS
from hwtrack.analysis.bench.inputs import load_floor
from hwtrack.analysis.bench.preparing import Prepared, prepare
from hwtrack.cli.flags.source import SourceFlags, read_record
from hwtrack.cli.output.terminal import print_facts, print_json, progress, say, warn

if TYPE_CHECKING:
    from hwtrack.analysis.bench.mask import MaskCheck

_PREPARING, JUDGING = "Preparing the record", "Judging the result"
STATISTIC_HELP = f"One of {', '.join(STATISTICS)}."

Folder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
]
NoPlot = Annotated[
    bool, typer.Option("--no-plot", help="Write the tables alone, which is quicker.")
]
Statistic = Annotated[str, typer.Option(metavar="NAME", help=STATISTIC_HELP)]
TauChoice = Annotated[
    str,
    typer.Option(
        "--taus", metavar="TAUS", help="octave, decade (1, 2, 4, 10), all, or a list: 1,10,5min."
    ),
]
Floor = Annotated[
    str | None,
    typer.Option(
        metavar="SOURCE",
        help="A record of the instrument's own noise, to draw and to warn against.",
        rich_help_panel=JUDGING,
    ),
]


def mask_option(example: str, *names: str) -> Any:
    help = f"Limits such as {example}, or a file of such pairs. Exit status 1 unless they are met."
    return typer.Option(*names, metavar="LIMITS", help=help, rich_help_panel=JUDGING)


DeviationMask = Annotated[str | None, mask_option("1s:1e-11,10s:3e-12")]
PHASE_NOISE_EXAMPLE = "1Hz:-90,10Hz:-120 (dBc/Hz)"
SpurLimit = Annotated[
    float | None,
    typer.Option(
        "--spur-limit",
        metavar="DBC",
        help="The highest level of any spur, such as -60. Exit status 1 unless it is met.",
        rich_help_panel=JUDGING,
    ),
]


@dataclass(frozen=True)
class Preparation:
    clean: Annotated[
        bool,
        typer.Option(
            "--clean", help="Take out outliers, slips and steps first.", rich_help_panel=_PREPARING
        ),
    ] = False
    remove_drift: Annotated[
        bool,
        typer.Option(
            "--remove-drift",
            help="Take out the linear frequency drift first.",
            rich_help_panel=_PREPARING,
        ),
    ] = False

    def read(self, source: str, flags: SourceFlags) -> Prepared:
        return prepare(read_record(source, flags), clean=self.clean, remove_drift=self.remove_drift)


def read_floor(source: str, flags: SourceFlags) -> PhaseRecord:
    return load_floor(source, flags.options(), progress)


def finish(result: dict[str, Any], json: bool, checks: dict[str, "MaskCheck"] | None = None) -> int:
    """Print the JSON, or the lines that end the text; return the exit status.

    `checks` are by the name of what was judged, which is empty if there is only one.
    """
    checks = checks or {}
    if json:
        print_json(result)
    else:
        say()
        verdicts = [
            ("Mask", f"{name}: {check.summary}" if name else check.summary)
            for name, check in checks.items()
        ]
        print_facts([*verdicts, ("Wrote", ", ".join(result["files"].values()))])
        warn(result["warnings"])
    return 0 if all(check.passed for check in checks.values()) else 1
