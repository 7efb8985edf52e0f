"""`hwtrack compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calibration.stability.deviation import STATISTICS, checked_statistic
from drivers.atomic import check_writable
from drivers.findings import about
from hwtrack.analysis.bench import limits
from hwtrack.analysis.bench.mask import check_mask, read_mask
from hwtrack.analysis.bench.measuring import parse_taus, record_deviation, tau_warnings
from hwtrack.analysis.fitting import fit_record
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import SOURCE_HELP, SourceFlags
from hwtrack.cli.output.terminal import print_facts, print_table, say
from hwtrack.report.facts import record_facts
from hwtrack.report.tables import fit_table, side_by_side
from hwtrack.sources.describing import fit_json


def command(
    sources: Annotated[list[str], typer.Argument(metavar="SOURCE...", help=SOURCE_HELP)],
    flags: SourceFlags,
    preparation: bench.Preparation,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="A name for each run, in order. Default: the file's."),
    ] = None,
    statistic: bench.Statistic = "oadev",
    taus: bench.TauChoice = "octave",
    floor: bench.Floor = None,
    mask: bench.DeviationMask = None,
    output: bench.Folder = Path("hwtrack-compare"),
    json: Json = False,
) -> int:
    """Overlay the deviations of several runs, and list their fits side by side.

    The reading options apply to every run. `hwtrack extract` first those that need others.
    """
    statistic, spacing, labels = (
        checked_statistic(statistic),
        parse_taus(taus),
        _labels(sources, label),
    )
    limit = None if mask is None else read_mask(mask, "s")
    check_writable(output)
    floor_record = None if floor is None else bench.read_floor(floor, flags)
    floor_curve = None if floor_record is None else record_deviation(floor_record, statistic)
    result: dict[str, Any] = {"runs": [], "warnings": []}
    deviations, fits, checks, facts = {}, {}, {}, []
    for name, source in zip(labels, sources, strict=True):
        with bench.blaming(source):
            prepared = preparation.read(source, flags)
            record, run = prepared.record, prepared.to_json()
            corners_s = [] if limit is None else limit.at.tolist()
            curve = deviations[name] = record_deviation(record, statistic, spacing, corners_s)
            if limit is not None:
                run["mask"] = checks[name] = check_mask(curve, limit)
        run["warnings"] += tau_warnings(curve, spacing)
        try:
            fits[name] = fit_record(record).fit
            run["fit"] = fit_json(fits[name], record.carrier_hz)
        except ValueError as error:
            run["warnings"].append(str(error))
        if floor_record is not None and floor_curve is not None:
            run["warnings"] += limits.floor_warnings(curve, floor_curve)
            run["warnings"] += limits.floor_record_warnings(record, floor_record)
            result["floor"] = {statistic: floor_curve.rows()}
        described = {"label": name, "source": source, "stability": {statistic: curve.rows()}}
        result["runs"].append(described | run)
        result["warnings"] += about(name, run["warnings"])
        facts.append(record_facts(record))
    from hwtrack.report.stability_figures import overlay_figure
    from hwtrack.report.style import save_png

    plot = output / f"{statistic}.png"
    save_png(overlay_figure(deviations, floor_curve, limit), plot)
    if not json:
        for of_run in facts:
            print_facts(of_run)
            say()
        say(STATISTICS[statistic])
        print_table(*side_by_side(deviations))
        say("\nThree-term fits")
        print_table(*fit_table(fits), text=1)
    return bench.finish(result | {"files": {"plot": str(plot)}}, json, checks)


def _labels(sources: list[str], given: list[str] | None) -> list[str]:
    if len(sources) < 2:
        raise ValueError("Give at least two sources to compare. For one, use `hwtrack stability`.")
    if given:
        if len(given) != len(sources) or len(set(given)) != len(given):
            raise ValueError(f"Give a different --label for each of the {len(sources)} sources.")
        return given
    for labels in ([Path(source).name for source in sources], sources):
        if len(set(labels)) == len(labels):
            return labels
    return [f"{number}: {source}" for number, source in enumerate(sources, 1)]
