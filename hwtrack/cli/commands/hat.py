"""`hwtrack hat`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from calibration.fitting.hat import TRIANGLE
from calibration.record import PhaseRecord
from calibration.stability.deviation import STATISTICS
from drivers.outputs import claim_folder
from hwtrack.analysis.bench.hat import hat_statistic, separate_oscillators
from hwtrack.analysis.bench.measuring import parse_taus
from hwtrack.analysis.bench.naming import blaming
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import SourceFlags, read_record
from hwtrack.cli.output.oscillators import print_oscillators
from hwtrack.cli.output.terminal import print_facts, print_table, say
from hwtrack.report.facts import record_facts
from hwtrack.report.tables import side_by_side


def command(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="AB BC CA",
            help="The SOURCEs of A against B, B against C and C against A, or of --pairs.",
        ),
    ],
    flags: SourceFlags,
    preparation: bench.Preparation,
    names: Annotated[
        str,
        typer.Option(metavar="A,B,C", help="The oscillators' names, which name their profiles."),
    ] = "A,B,C",
    pairs: Annotated[
        str | None,
        typer.Option(metavar="A:B,...", help="The two oscillators of each record, in order."),
    ] = None,
    simultaneous: Annotated[
        bool, typer.Option("--simultaneous", help="The records are of the same moments.")
    ] = False,
    statistic: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="As for `hwtrack stability`, but not mtie; or gcodev, which is OADEV without the "
            "measuring channels' own noise, from simultaneous records.",
        ),
    ] = "oadev",
    taus: bench.TauChoice = "octave",
    output: bench.Folder = Path("hwtrack-hat"),
    json: Json = False,
) -> int:
    """Give each oscillator its own deviation and profile, from the records of their pairs.

    The records' signs do not matter. With a triangle among them, they need not be simultaneous.
    """
    ends = _pairs(pairs, None if names == "A,B,C" else names or ",", len(sources))
    spacing = parse_taus(taus)
    statistic = hat_statistic(statistic)
    claim_folder(output)

    def read(source: str) -> PhaseRecord:
        with blaming(source):
            return read_record(source, flags)

    hat = separate_oscillators(
        dict(zip(ends, map(read, sources), strict=True)),
        statistic,
        spacing,
        clean=preparation.clean,
        remove_drift=preparation.remove_drift,
        simultaneous=simultaneous,
        sources=sources,
    )
    from hwtrack.report.hat_files import write_hat

    files = write_hat(hat, output)
    if not json:
        for record in hat.records:
            print_facts(record_facts(record))
            say()
        timing = "simultaneous" if hat.simultaneous else "separate"
        say(f"{STATISTICS[hat.deviations[0].statistic]} of each oscillator, from {timing} records")
        print_table(*side_by_side(dict(zip(hat.names, hat.deviations, strict=True))))
        say()
        print_oscillators(hat)
    return bench.finish(hat.to_json() | {"files": files}, json)


def _pairs(text: str | None, names: str | None, count: int) -> list[tuple[str, str]]:
    if text and names:
        raise ValueError("--pairs names the oscillators too. Leave out --names.")
    if text:
        pairs = [[name.strip() for name in pair.split(":")] for pair in text.split(",")]
        if [len(pair) for pair in pairs] != [2] * count or not _are_usable(
            [*{name for pair in pairs for name in pair}]
        ):
            raise ValueError(
                f"--pairs takes two names for each of the {count} records, as in a:b,b:c,c:d. They "
                "name files, so use letters, digits, dots and dashes."
            )
        if len({frozenset(pair) for pair in pairs}) < count:
            raise ValueError("--pairs names one pair twice.")
        return [(first, second) for first, second in pairs]
    if count != 3:
        raise ValueError("Give the three records AB, BC and CA, or name others with --pairs.")
    labels = [name.strip() for name in (names or "A,B,C").split(",")]
    if len(labels) != 3 or not _are_usable(labels):
        raise ValueError(
            "--names takes three different names with commas between, such as ocxo,rb,gps. They "
            "name files, so use letters, digits, dots and dashes."
        )
    return [(labels[first], labels[second]) for first, second in TRIANGLE]


def _are_usable(names: list[str]) -> bool:
    return len(names) == len(
        {name.casefold() for name in names if re.fullmatch(r"\w[\w .-]{0,60}", name)}
    )
