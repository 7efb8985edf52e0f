"""The plots and tables that `hwtrack stability` leaves in its folder."""

from pathlib import Path

from hwtrack.analysis.bench.stability import StabilityResult
from hwtrack.report.stability_figures import deviation_figure
from hwtrack.report.style import save_png
from hwtrack.report.tables import save_csv


def write_stability(result: StabilityResult, folder: Path) -> dict[str, str]:
    """Returns the files' names, by their JSON keys."""
    files, mask = dict[str, str](), result.mask
    for name, deviation in result.deviations.items():
        plot, table = folder / f"{name}.png", folder / f"{name}.csv"
        save_png(deviation_figure(deviation, floor=result.floors.get(name), mask=mask), plot)
        save_csv(deviation.rows(), table)
        files |= {f"{name}_plot": str(plot), f"{name}_table": str(table)}
        mask = None
    return files
