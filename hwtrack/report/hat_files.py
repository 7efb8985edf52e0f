"""The profiles and the plot that `hwtrack hat` leaves in its folder."""

from pathlib import Path

from calibration.stability.deviation import STATISTICS
from hwtrack.analysis.bench.hat import Hat
from hwtrack.report.headings import PlotHeading
from hwtrack.report.stability_figures import overlay_figure
from hwtrack.sources.profiles import save_profile


def write_hat(hat: Hat, folder: Path) -> dict[str, str]:
    """Returns the files' names, by their JSON keys."""
    files = {}
    for name, profile in zip(hat.names, hat.profiles, strict=True):
        path = folder / f"{name}.json"
        save_profile(profile, path)
        files[f"{name}_profile"] = str(path)
    plot = folder / f"{hat.statistic}.png"
    figure = overlay_figure(dict(zip(hat.names, hat.deviations, strict=True)))
    heading = PlotHeading.shared_by(
        [PlotHeading.of(each) for each in hat.records],
        "Three-cornered hat" if len(hat.names) == 3 else "Each oscillator",
    )
    heading.save(figure, plot, STATISTICS[hat.deviations[0].statistic])
    return files | {"plot": str(plot)}
