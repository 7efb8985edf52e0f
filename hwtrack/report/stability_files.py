"""The plots and tables that `hwtrack stability` leaves in its folder."""

from pathlib import Path

from calibration.stability.deviation import STATISTICS
from hwtrack.analysis.bench.stability import StabilityResult
from hwtrack.report.tables import save_csv


def write_stability(
    result: StabilityResult, folder: Path, name: str | None = None, plot: bool = True
) -> dict[str, str]:
    """Returns the files' names, by their JSON keys. `name` is that of what was measured."""
    files = {}
    for statistic, deviation in result.deviations.items():
        if plot:
            files[f"{statistic}_plot"] = _write_plot(result, statistic, folder, name)
        files[f"{statistic}_table"] = folder / f"{statistic}.csv"
        save_csv(deviation.rows(), files[f"{statistic}_table"])
    return {key: str(path) for key, path in files.items()}


def _write_plot(result: StabilityResult, statistic: str, folder: Path, name: str | None) -> Path:
    from hwtrack.report.headings import PlotHeading
    from hwtrack.report.stability_figures import deviation_figure

    check = result.check if statistic == next(iter(result.deviations)) else None
    figure = deviation_figure(
        result.deviations[statistic],
        floor=result.floors.get(statistic),
        mask=result.mask if check else None,
    )
    path, heading = folder / f"{statistic}.png", PlotHeading.of(result.prepared.record, name)
    heading.save(figure, path, STATISTICS[statistic], check.verdict if check else None)
    return path
