"""Results as tables, for the terminal and for CSV files."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from calibration.estimates import Estimate, NoiseFit
from calibration.stability.deviation import Deviation
from calibration.stability.spectrum import PhaseNoise
from calibration.stability.spectrum.jitter import Jitter
from calibration.stability.spectrum.results import OneSidedLine, Spur
from drivers.atomic import write_atomically
from drivers.units import with_prefix
from hwtrack.analysis.bench.mask import judged_curve
from hwtrack.analysis.bench.spots import SpotValue
from hwtrack.report.numbers import decibels
from hwtrack.sources.stored_spectra import MeasuredSpectrum

Table = tuple[list[str], list[list[str]]]
_NOISES = {
    2: "white PM",
    1: "flicker PM",
    0: "white FM",
    -1: "flicker FM",
    -2: "random-walk FM",
    -3: "flicker-walk FM",
    -4: "random-run FM",
}


def deviation_table(result: Deviation) -> Table:
    columns = {
        "tau (s)": [f"{tau_s:.6g}" for tau_s in result.tau_s],
        result.statistic.upper(): [f"{value:.4e}" for value in result.value],
        "terms": [str(count) for count in result.terms],
    }
    if not np.isnan(result.low).any():
        columns["low"] = [f"{low:.4e}" for low in result.low]
        columns["high"] = [f"{high:.4e}" for high in result.high]
        columns["noise"] = [_NOISES[alpha] for alpha in result.alpha]
    corrected = judged_curve(result).value
    if np.any(lowered := corrected > 1.005 * result.value):
        cells = zip(corrected, lowered, strict=True)
        columns["without the filter"] = [f"{value:.4e}" * bool(shown) for value, shown in cells]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def spectrum_table(spectrum: MeasuredSpectrum) -> Table:
    """The points nearest to 1 and 3 in each decade, and the two ends; the CSV file has them all."""
    noise, am = spectrum.noise, spectrum.am
    decades = np.log10(noise.offset_hz)
    round_offsets = np.arange(math.floor(decades[0]), decades[-1], 0.5)
    nearest = np.abs(np.subtract.outer([*round_offsets, decades[-1]], decades)).argmin(axis=1)
    shown = np.unique(nearest)
    columns = {
        "offset": [with_prefix(offset_hz, "Hz", 3) for offset_hz in noise.offset_hz[shown]],
        "L(f) (dBc/Hz)": [_level(noise, index) for index in shown],
    }
    levels = {"low": noise.low_dbc_hz, "high": noise.high_dbc_hz, "floor": noise.floor_dbc_hz}
    for name, level in levels.items():
        if level is not None:
            columns[name] = ["" if math.isnan(each) else f"{each:.1f}" for each in level[shown]]
    if am:
        places = np.abs(np.subtract.outer(decades[shown], np.log10(am.offset_hz))).argmin(axis=1)
        columns["AM noise"] = [_level(am, index) for index in places]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def _level(noise: PhaseNoise, index: int) -> str:
    mark = "spoiled " if noise.spoiled[index] else "< " if noise.upper_bound[index] else ""
    return f"{mark}{noise.level_dbc_hz[index]:.1f}"


def line_rows(spectrum: MeasuredSpectrum) -> list[dict[str, Any]]:
    """Every spur and one-sided line, by its distance from the carrier."""
    lines: list[tuple[str, Spur | OneSidedLine]] = [
        ("phase", each) for each in spectrum.noise.spurs
    ]
    lines += [("amplitude", each) for each in (spectrum.am.spurs if spectrum.am else ())]
    lines += [(each.name, each) for each in spectrum.one_sided]
    return [
        {"kind": kind, "offset_hz": line.offset_hz, "level_dbc": line.level_dbc}
        for kind, line in sorted(lines, key=lambda pair: abs(pair[1].offset_hz))
    ]


def spur_table(spectrum: MeasuredSpectrum) -> Table:
    rows = []
    for kind, offset_hz, level_dbc in (row.values() for row in line_rows(spectrum)):
        is_modulation = kind in ("phase", "amplitude")
        side = "above" if offset_hz > 0 else "below"
        what = f"{kind} modulation" if is_modulation else f"{kind}, {side} the carrier only"
        rows.append([what, with_prefix(abs(offset_hz), "Hz"), f"{level_dbc:.1f}"])
    return ["kind", "offset", "level (dBc)"], rows


def jitter_text(jitter: Jitter) -> str:
    band = " to ".join(with_prefix(edge_hz, "Hz", 3) for edge_hz in (jitter.low_hz, jitter.high_hz))
    figures = [f"{with_prefix(jitter.phase_rad, 'rad', 3)} ({jitter.integrated_dbc:.1f} dBc)"]
    figures += [with_prefix(jitter.time_s, "s", 3)] if jitter.time_s else []
    figures.append(f"residual FM {with_prefix(jitter.residual_fm_hz, 'Hz', 3)}")
    text = f"From {band}, RMS{', at most' * jitter.upper_bound}: {', '.join(figures)}."
    if jitter.noise_rad < 0.995 * jitter.phase_rad:
        text += f" Without the spurs, {with_prefix(jitter.noise_rad, 'rad', 3)}."
    return text


def spot_table(spots: Mapping[str, Sequence[SpotValue]]) -> Table:
    """L(f) at the decades, with one column for each name."""
    places = sorted({spot.at for each in spots.values() for spot in each})
    cells = [{spot.at: level_text(spot) for spot in each} for each in spots.values()]
    rows = [[with_prefix(at, "Hz"), *(column.get(at, "") for column in cells)] for at in places]
    return ["offset", *spots], rows


def level_text(spot: SpotValue) -> str:
    return "< " * spot.upper_bound + decibels(spot.value)


def side_by_side(results: Mapping[str, Deviation]) -> Table:
    """One column for each name, and a row for each tau that any of them has."""
    cells: dict[float, dict[str, str]] = {}
    for name, result in results.items():
        for row in zip(result.tau_s, result.value, result.low, result.high, strict=True):
            tau_s, value, low, high = row
            text = f"< {high:.2e}" if low == 0 < high else f"{value:.4e}"
            cells.setdefault(float(f"{tau_s:.6g}"), {})[name] = text
    rows = [[f"{tau:g}", *(cells[tau].get(name, "") for name in results)] for tau in sorted(cells)]
    return ["tau (s)", *results], rows


def fit_table(fits: Mapping[str, NoiseFit]) -> Table:
    rows = [
        [name, *map(_estimate, (fit.r_s2, fit.q1_s, fit.q2_hz)), "yes" if fit.adequate else "no"]
        for name, fit in fits.items()
    ]
    return ["", "r (s²)", "q1 (s)", "q2 (Hz)", "adequate"], rows


def _estimate(estimate: Estimate) -> str:
    if estimate.is_upper_bound:
        return f"< {estimate.high:.2e}"
    return f"{estimate.value:.3e} ±{50 * (estimate.high - estimate.low) / estimate.value:.2g}%"


def save_csv(rows: Sequence[Mapping[str, Any]], path: Path, encoding: str = "utf-8") -> None:
    """The first row's keys are the headings."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_inert(row.get(key)) for key in rows[0]] for row in rows)
    write_atomically(path, text.getvalue().encode(encoding, errors="replace"))


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
