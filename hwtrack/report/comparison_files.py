"""The plots that `hwtrack compare` leaves in its folder."""

from pathlib import Path

from calibration.stability.deviation import STATISTICS
from hwtrack.analysis.bench.comparison import Comparison
from hwtrack.analysis.bench.mask import overall_verdict
from hwtrack.report.headings import PER_HERTZ, PlotHeading
from hwtrack.report.spectrum_figures import spectra_figure
from hwtrack.report.stability_figures import overlay_figure


def write_comparison(result: Comparison, folder: Path) -> dict[str, str]:
    """Returns the files' names, by their JSON keys."""
    runs, statistic = result.runs, result.runs[0].deviation.statistic
    heading = PlotHeading.shared_by([PlotHeading.of(run.prepared.record) for run in runs])
    files = {"plot": folder / f"{statistic}.png"}
    judged = {
        run.label + (f" ({run.check.verdict})" if run.check else ""): run.deviation for run in runs
    }
    figure = overlay_figure(judged, result.floor, result.mask)
    verdict = overall_verdict(result.checks.values())
    heading.save(figure, files["plot"], STATISTICS[statistic], verdict)
    if any(run.spectrum for run in runs):
        files["spectrum_plot"] = folder / "spectrum.png"
        spectra = {run.label: run.spectrum.noise if run.spectrum else None for run in runs}
        figure = spectra_figure(spectra, [run.prepared.record.carrier_hz for run in runs])
        heading.save(figure, files["spectrum_plot"], "Phase noise L(f)", None, PER_HERTZ)
    return {key: str(path) for key, path in files.items()}
