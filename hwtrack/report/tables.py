"""Results as tables, for the terminal and for CSV files."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from calibration.estimates import Estimate, NoiseFit
from calibration.stability.deviation import Deviation
from calibration.stability.spectrum import PhaseNoise
from drivers.atomic import write_atomically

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
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def spectrum_table(noise: PhaseNoise) -> Table:
    """The points nearest to 1 and 3 in each decade, and the two ends; the CSV file has them all."""
    decades = np.log10(noise.offset_hz)
    round_offsets = np.arange(math.floor(decades[0]), decades[-1], 0.5)
    shown = np.abs(np.subtract.outer([*round_offsets, decades[-1]], decades)).argmin(axis=1)
    rows = [list(noise.rows()[index].values()) for index in np.unique(shown)]
    cells = [[f"{offset_hz:.3g}", *(f"{db:.1f}" for db in levels)] for offset_hz, *levels in rows]
    return ["offset (Hz)", "L(f) (dBc/Hz)", "low", "high"], cells


def spur_table(noise: PhaseNoise) -> Table:
    rows = [[f"{spur.offset_hz:.4g}", f"{spur.level_dbc:.1f}"] for spur in noise.spurs]
    return ["offset (Hz)", "level (dBc)"], rows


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


def save_csv(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    """For rows of numbers and our own words; a user's text would need quoting."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    text = (",".join("" if cell is None else str(cell) for cell in line) + "\n" for line in lines)
    write_atomically(path, "".join(text))
