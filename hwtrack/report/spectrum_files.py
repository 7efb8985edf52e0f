"""The plots and tables that `hwtrack spectrum` leaves in its folder."""

from pathlib import Path

from drivers.units import with_prefix
from hwtrack.analysis.bench.mask import overall_verdict
from hwtrack.analysis.bench.spectrum import SpectrumResult
from hwtrack.report.tables import line_rows, save_csv
from hwtrack.sources.stored_spectra import MeasuredSpectrum


def write_spectrum(
    result: SpectrumResult, folder: Path, name: str | None = None, plot: bool = True
) -> dict[str, str]:
    """Returns the files' names, by their JSON keys. `name` is that of what was measured."""
    tables = write_spectrum_tables(result.spectrum, folder)
    plots = _write_plots(result, folder, name) if plot else {}
    return {key: str(path) for key, path in (plots | tables).items()}


def write_spectrum_tables(spectrum: MeasuredSpectrum, folder: Path) -> dict[str, Path]:
    cross = spectrum.cross_deviation
    tables = {
        "table": ("spectrum.csv", spectrum.noise.rows()),
        "am_table": ("am.csv", spectrum.am.rows() if spectrum.am else []),
        "spur_table": ("spurs.csv", line_rows(spectrum)),
        "cross_table": ("cross-oadev.csv", cross.rows() if cross else []),
    }
    files = {key: folder / name for key, (name, rows) in tables.items() if rows}
    for key, path in files.items():
        save_csv(tables[key][1], path)
    return files


def _write_plots(result: SpectrumResult, folder: Path, name: str | None) -> dict[str, Path]:
    from hwtrack.report.headings import PER_HERTZ, PlotHeading
    from hwtrack.report.spectrum_figures import spectrum_figure
    from hwtrack.report.stability_figures import overlay_figure

    record, spectrum, request = result.prepared.record, result.spectrum, result.request
    heading, files = PlotHeading.of(record, name), {"plot": folder / "spectrum.png"}
    figure = spectrum_figure(
        spectrum, result.fit, record, result.floor, request.mask, request.spur_limit_dbc
    )
    title = "Phase noise" + ", cross-correlated" * spectrum.is_cross
    verdict = overall_verdict(result.checks.values())
    heading.save(figure, files["plot"], title, verdict, PER_HERTZ)
    if cross := spectrum.cross_deviation:
        files["cross_plot"] = folder / "cross-oadev.png"
        figure = overlay_figure({"Shared by both arms": cross})
        bandwidth = f"one point every {with_prefix(cross.tau_s[0], 's')}"
        heading.save(figure, files["cross_plot"], "Cross Allan deviation", None, bandwidth)
    return files
