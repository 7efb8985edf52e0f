"""The options that the bench commands share, and what they do."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calibration.record import PhaseRecord
from calibration.stability.deviation import STATISTICS
from drivers.findings import findings_json
from hwtrack.analysis.bench.preparing import Prepared, prepare
from hwtrack.cli.flags.source import SourceFlags, read_record
from hwtrack.cli.output.terminal import print_facts, print_json, say, warn
from hwtrack.sources.stored_records import is_saved_record, load_saved_record

if TYPE_CHECKING:
    from hwtrack.analysis.bench.mask import MaskCheck

_PREPARING, _JUDGING = "Preparing the record", "Judging the result"
STATISTIC_HELP = f"One of {', '.join(STATISTICS)}."

Folder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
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
        rich_help_panel=_JUDGING,
    ),
]


def mask_option(example: str) -> Any:
    help = f"Limits such as {example}, or a file of such pairs. Exit status 1 unless they are met."
    return typer.Option(metavar="LIMITS", help=help, rich_help_panel=_JUDGING)


DeviationMask = Annotated[str | None, mask_option("1s:1e-11,10s:3e-12")]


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
    """A saved record is taken as it is. Any other file is read whole, with the same options."""
    with blaming("--floor"):
        if is_saved_record(Path(source)):
            record = load_saved_record(Path(source))
            return replace(record, carrier_hz=record.carrier_hz or flags.carrier_hz)
        if Path(source).exists():
            flags = replace(flags, start_s=None, stop_s=None, duration_s=None)
        return read_record(source, flags)


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Where a command has several inputs, an error says which one it is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def finish(result: dict[str, Any], json: bool, checks: dict[str, "MaskCheck"] | None = None) -> int:
    """Print the JSON, or the lines that end the text; return the exit status.

    `checks` are by the name of what was judged, which is empty if there is only one.
    """
    checks = checks or {}
    if json:
        print_json(result | findings_json(result["warnings"]))
    else:
        say()
        verdicts = [
            ("Mask", f"{name}: {check.summary}" if name else check.summary)
            for name, check in checks.items()
        ]
        print_facts([*verdicts, ("Wrote", ", ".join(result["files"].values()))])
        warn(result["warnings"])
    return 0 if all(check.passed for check in checks.values()) else 1
