"""The profiles and the plot that `hwtrack hat` leaves in its folder."""

from pathlib import Path

from hwtrack.analysis.bench.hat import Hat
from hwtrack.report.stability_figures import overlay_figure
from hwtrack.report.style import save_png
from hwtrack.sources.profiles import save_profile


def write_hat(hat: Hat, folder: Path) -> dict[str, str]:
    """Returns the files' names, by their JSON keys."""
    files = {}
    for name, profile in zip(hat.names, hat.profiles, strict=True):
        path = folder / f"{name}.json"
        save_profile(profile, path)
        files[f"{name}_profile"] = str(path)
    plot = folder / f"{hat.statistic}.png"
    save_png(overlay_figure(dict(zip(hat.names, hat.deviations, strict=True))), plot)
    return files | {"plot": str(plot)}
