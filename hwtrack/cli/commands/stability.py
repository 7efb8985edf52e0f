"""`hwtrack stability`."""

from pathlib import Path
from typing import Annotated

import typer

from calibration.stability.bounds import ONE_SIGMA
from calibration.stability.deviation import STATISTICS, checked_statistic
from drivers.atomic import check_writable
from hwtrack.bench import limits
from hwtrack.bench.mask import check_mask, read_mask
from hwtrack.bench.measuring import parse_taus, record_deviation, tau_warnings
from hwtrack.bench.tables import deviation_table, save_csv
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.output.terminal import print_facts, print_table, say
from hwtrack.report.summary import record_facts


def command(
    source: Source,
    flags: SourceFlags,
    preparation: bench.Preparation,
    statistic: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"{bench.STATISTIC_HELP} Repeat it, or list several. Default: oadev.",
        ),
    ] = None,
    taus: bench.TauChoice = "octave",
    confidence: Annotated[
        float, typer.Option(metavar="P", help="The probability within the bounds.")
    ] = ONE_SIGMA,
    floor: bench.Floor = None,
    mask: bench.DeviationMask = None,
    output: bench.Folder = Path("hwtrack-stability"),
    json: Json = False,
) -> int:
    """Tabulate and plot Allan and related deviations, with their bounds.

    The record is used as it is, unless you ask for cleaning. A mask judges the first statistic.
    """
    names = [checked_statistic(name) for name in ",".join(statistic or ["oadev"]).split(",")]
    spacing = parse_taus(taus)
    if not 0 < confidence < 1:
        raise ValueError(f"--confidence is a probability, such as 0.95, not {confidence:g}.")
    masks = {} if mask is None else {names[0]: read_mask(mask, "s")}
    check_writable(output)
    floor_record = None if floor is None else bench.read_floor(floor, flags)
    record, result = preparation.read(source, flags)
    from hwtrack.bench.plots import deviation_figure
    from hwtrack.report.style import save_png

    deviations, floors, files = {}, {}, dict[str, str]()
    for name in dict.fromkeys(names):
        corners_s = masks[name].at.tolist() if name in masks else []
        deviations[name] = record_deviation(record, name, spacing, corners_s, confidence)
        result["warnings"] += tau_warnings(deviations[name], spacing)
        if floor_record is not None:
            floors[name] = record_deviation(floor_record, name)
            result["warnings"] += limits.floor_warnings(deviations[name], floors[name])
    checks = {"": check_mask(deviations[names[0]], masks[names[0]])} if masks else {}
    result["stability"] = {name: each.rows() for name, each in deviations.items()}
    if floor_record is not None:
        result["floor"] = {name: each.rows() for name, each in floors.items()}
        result["warnings"] += limits.floor_record_warnings(record, floor_record)
    if checks:
        result["mask"] = checks[""]
    for name, each in deviations.items():
        plot, table = output / f"{name}.png", output / f"{name}.csv"
        save_png(deviation_figure(each, floor=floors.get(name), mask=masks.get(name)), plot)
        save_csv(each.rows(), table)
        files |= {f"{name}_plot": str(plot), f"{name}_table": str(table)}
    if not json:
        print_facts(record_facts(record))
        for name, each in deviations.items():
            bounds = f", with {100 * confidence:.4g} % bounds" * (name != "mtie")
            say(f"\n{STATISTICS[name]}{bounds}")
            print_table(*deviation_table(each))
    return bench.finish(result | {"files": files}, json, checks)
