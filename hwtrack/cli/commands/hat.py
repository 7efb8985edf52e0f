"""`hwtrack hat`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from calibration.stability.deviation import STATISTICS, checked_statistic
from drivers.atomic import check_writable
from drivers.findings import about
from hwtrack.analysis.bench.hat import three_cornered_hat
from hwtrack.analysis.bench.measuring import parse_taus, tau_warnings
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import SourceFlags
from hwtrack.cli.output.terminal import print_facts, print_table, say
from hwtrack.report.facts import record_facts
from hwtrack.report.tables import fit_table, side_by_side
from hwtrack.sources.describing import fit_json
from hwtrack.sources.profiles import save_profile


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
    statistic: bench.Statistic = "oadev",
    taus: bench.TauChoice = "octave",
    output: bench.Folder = Path("hwtrack-hat"),
    json: Json = False,
) -> int:
    """Give each of three oscillators its own deviation and profile, from their pairwise records.

    The records' signs do not matter, and they need not have been taken at the same time.
    """
    labels, statistic, spacing = _labels(names), checked_statistic(statistic), parse_taus(taus)
    check_writable(output)
    records, result = [], dict[str, Any](pairs=[], warnings=[])
    for source in (ab, bc, ca):
        with bench.blaming(source):
            prepared = preparation.read(source, flags)
            record, described = prepared.record, prepared.to_json()
        records.append(record)
        result["pairs"].append({"source": source} | described)
        result["warnings"] += about(source, described["warnings"])
    hat = three_cornered_hat(records[0], records[1], records[2], statistic, spacing)
    profiles = dict(zip(labels, hat.profiles, strict=True))
    deviations = dict(zip(labels, hat.deviations, strict=True))
    result["warnings"] += hat.warnings + tau_warnings(hat.deviations[0], spacing)
    result["simultaneous"] = hat.simultaneous
    result["oscillators"] = [
        {
            "name": name,
            "fit": fit_json(profile.fit, profile.carrier_hz),
            "stability": {statistic: deviations[name].rows()},
        }
        for name, profile in profiles.items()
    ]
    from hwtrack.report.stability_figures import overlay_figure
    from hwtrack.report.style import save_png

    result["files"] = {f"{name}_profile": str(output / f"{name}.json") for name in labels}
    result["files"]["plot"] = str(output / f"{statistic}.png")
    for name, profile in profiles.items():
        save_profile(profile, output / f"{name}.json")
    save_png(overlay_figure(deviations), output / f"{statistic}.png")
    if not json:
        for record in records:
            print_facts(record_facts(record))
            say()
        timing = "simultaneous" if hat.simultaneous else "separate"
        say(f"{STATISTICS[statistic]} of each oscillator, from {timing} records")
        print_table(*side_by_side(deviations))
        say("\nThree-term fits")
        print_table(*fit_table({name: each.fit for name, each in profiles.items()}), text=1)
    return bench.finish(result, json)


def _labels(names: str) -> list[str]:
    labels = [name.strip() for name in names.split(",")]
    usable = {name.casefold() for name in labels if re.fullmatch(r"\w[\w .-]{0,60}", name)}
    if len(labels) != 3 or len(usable) != 3:
        raise ValueError(
            "--names takes three different names with commas between, such as ocxo,rb,gps. They "
            "name files, so use letters, digits, dots and dashes."
        )
    return labels
