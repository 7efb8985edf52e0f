"""`hwtrack hat`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from calibration.record import PhaseRecord
from calibration.stability.deviation import STATISTICS, checked_statistic
from drivers.outputs import claim_folder
from hwtrack.analysis.bench.hat import GCODEV, three_cornered_hat
from hwtrack.analysis.bench.measuring import parse_taus
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import SourceFlags, read_record
from hwtrack.cli.output.terminal import print_facts, print_table, say
from hwtrack.report.facts import record_facts
from hwtrack.report.tables import fit_table, side_by_side


def command(
    ab: Annotated[str, typer.Argument(metavar="AB", help="The SOURCE of A against B.")],
    bc: Annotated[str, typer.Argument(metavar="BC", help="The SOURCE of B against C.")],
    ca: Annotated[str, typer.Argument(metavar="CA", help="The SOURCE of C against A.")],
    flags: SourceFlags,
    preparation: bench.Preparation,
    names: Annotated[
        str,
        typer.Option(metavar="A,B,C", help="The oscillators' names, which name their profiles."),
    ] = "A,B,C",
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
    """Give each of three oscillators its own deviation and profile, from their pairwise records.

    The records' signs do not matter, and they need not have been taken at the same time.
    """
    labels, spacing = _labels(names), parse_taus(taus)
    statistic = GCODEV if statistic.lower() == GCODEV else checked_statistic(statistic)
    claim_folder(output)

    def read(source: str) -> PhaseRecord:
        with bench.blaming(source):
            return read_record(source, flags)

    hat = three_cornered_hat(
        read(ab),
        read(bc),
        read(ca),
        statistic,
        spacing,
        clean=preparation.clean,
        remove_drift=preparation.remove_drift,
        names=labels,
        sources=(ab, bc, ca),
    )
    from hwtrack.report.hat_files import write_hat

    files = write_hat(hat, output)
    if not json:
        for record in hat.records:
            print_facts(record_facts(record))
            say()
        timing = "simultaneous" if hat.simultaneous else "separate"
        say(f"{STATISTICS[hat.deviations[0].statistic]} of each oscillator, from {timing} records")
        print_table(*side_by_side(dict(zip(labels, hat.deviations, strict=True))))
        say("\nThree-term fits")
        fits = {name: each.fit for name, each in zip(labels, hat.profiles, strict=True)}
        print_table(*fit_table(fits), text=1)
    return bench.finish(hat.to_json() | {"files": files}, json)


def _labels(names: str) -> list[str]:
    labels = [name.strip() for name in names.split(",")]
    usable = {name.casefold() for name in labels if re.fullmatch(r"\w[\w .-]{0,60}", name)}
    if len(labels) != 3 or len(usable) != 3:
        raise ValueError(
            "--names takes three different names with commas between, such as ocxo,rb,gps. They "
            "name files, so use letters, digits, dots and dashes."
        )
    return labels
