"""A trend in words, in tables and in a figure."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calibration.arrays import Floats
from calibration.estimates import Estimate
from drivers.times import duration_text, long_unit
from drivers.units import with_prefix
from hwtrack.analysis.trend.holdover import is_seen
from hwtrack.analysis.trend.result import Trend
from hwtrack.report.headings import PlotHeading
from hwtrack.report.style import BLUE, GREEN, GREY, ORANGE, RED, new_figure
from hwtrack.report.tables import Table, save_csv

_VERDICTS = {True: "holds", False: "worse", None: ""}
_LAGS = {"thermal": "with a time constant of", "delay": "delayed by"}


def trend_facts(result: Trend) -> list[tuple[str, str]]:
    """Labelled lines."""
    warm_up = duration_text(result.warm_up_s) if result.warm_up_s else "none seen"
    if result.warm_up_s:
        warm_up += ", which the rest leaves out" if result.settled else " or so; not yet settled"
    ageing = f"{_signed(result.ageing_per_day)} a day"
    if result.ageing == "logarithmic":
        ageing += " at the end, and slowing as a logarithm"
    else:
        ageing += ", linear" if is_seen(result.ageing_per_day) else ", which noise alone can give"
    facts = [("Warm-up", warm_up), ("Ageing", ageing)]
    if per_k := result.temperature_per_k:
        text, lag_s = f"{_signed(per_k)} for each kelvin", result.temperature_lag_s
        if lag_s and result.temperature_lag_kind:
            reach_s = max(lag_s.high - lag_s.value, lag_s.value - lag_s.low)
            lag = f"{lag_s.value:.1f} ± {max(reach_s, 0.1):.1f} s"
            text += f", {_LAGS[result.temperature_lag_kind]} {lag}"
        else:
            text += "; too faint to show a lag"
        facts.append(("Thermal", text))
    return facts


def _signed(estimate: Estimate) -> str:
    reach = max(estimate.high - estimate.value, estimate.value - estimate.low)
    ratio = abs(estimate.value) / reach if reach else 1e6
    digits = min(math.ceil(math.log10(max(ratio, 1))) + 1, 6)
    return f"{estimate.value:+.{digits}e} ± {reach:.1e}"


def holdover_table(result: Trend) -> Table:
    def time(value_s: float | None) -> str:
        return with_prefix(value_s, "s", 3) if value_s else ""

    rows = [
        [
            *map(duration_text, (row.horizon_s, row.learning_s)),
            *map(time, (row.expected_s, row.high_s, row.ageing_s, row.measured_s, row.worst_s)),
            "beyond the record" if row.measured_s is None else _VERDICTS[row.holds],
        ]
        for row in result.holdover
    ]
    headings = ["after", "learning", "expected", "up to", "of ageing", "measured", "worst", "check"]
    return headings, rows


def dynamic_table(result: Trend) -> Table:
    """The range of the windows' deviations at each tau, and when it was greatest."""
    rows = []
    for tau_s, (time_s, value, _, _) in _by_tau(result).items():
        figures = (f"{figure:.2e}" for figure in (value.min(), np.median(value), value.max()))
        rows.append([f"{tau_s:.4g}", *figures, duration_text(time_s[value.argmax()])])
    return ["tau (s)", "least", "median", "greatest", "at"], rows


def _by_tau(result: Trend) -> dict[float, Floats]:
    keys = ("tau_s", "time_s", "value", "low", "high")
    table = np.array([[row[key] for key in keys] for row in result.dynamic], float).reshape(-1, 5)
    return {tau_s: table[table[:, 0] == tau_s, 1:].T for tau_s in np.unique(table[:, 0]).tolist()}


def write_trend(result: Trend, folder: Path) -> dict[str, str]:
    """Returns the files' names, by their JSON keys."""
    files = {"plot": folder / "trend.png"}
    PlotHeading.of(result.record).save(trend_figure(result), files["plot"], "Trend")
    for name, rows in (("holdover", result.rows()), ("dynamic", result.dynamic)):
        if rows:
            files[f"{name}_table"] = folder / f"{name}.csv"
            save_csv(rows, files[f"{name}_table"])
    return {key: str(path) for key, path in files.items()}


def trend_figure(result: Trend) -> Figure:
    figure, (whole, second, dynamic, holdover) = new_figure(2, 2, (11.0, 7.0))
    draw_frequency(whole, result)
    if result.curves.kelvin is not None:
        _draw_temperature(second, result)
    else:
        draw_frequency(second, result, closely=True)
    _draw_dynamic(dynamic, result)
    _draw_holdover(holdover, result)
    return figure


def draw_frequency(axis: Any, result: Trend, closely: bool = False) -> None:
    """`closely` shows what follows a warm-up; or, with none, what the fit leaves."""
    curves, (unit_s, unit) = result.curves, _time_unit(result)
    time, middle = curves.time_s / unit_s, np.nanmedian(curves.fitted)
    is_cut = bool(np.isnan(curves.fitted).any())
    less = curves.fitted if closely and not is_cut else middle
    # The short first blocks are noisier than the rest, and would set the scale.
    steps = np.gradient(time)
    is_long = steps > np.median(steps) / 2
    shown = (is_long | np.isnan(curves.fitted) | (not result.settled)) & ~(
        closely & np.isnan(curves.fitted)
    )
    scale, label = _power((curves.frequency - less)[shown])
    measured = (curves.frequency - less)[shown] / scale
    axis.plot(time[shown], measured, ".", color=BLUE, markersize=3, label="Measured")
    axis.plot(time, (curves.fitted - less) / scale, color=ORANGE, label="Fit")
    if result.warm_up_s and not closely:
        start = result.record.start_s / unit_s
        end = min(start + result.warm_up_s / unit_s, time[-1])
        axis.axvspan(start, end, color=RED, alpha=0.12, linewidth=0, label="Warm-up")
    title = ("After the warm-up" if is_cut else "Less the fit") if closely else "Frequency"
    axis.set(title=title, xlabel=f"Time ({unit})", ylabel=f"Fractional change ({label})")
    axis.legend(fontsize="small")


def _draw_temperature(axis: Any, result: Trend) -> None:
    curves = result.curves
    assert curves.kelvin is not None
    steps = np.gradient(curves.time_s)
    shown = (steps > np.median(steps) / 2) & ~np.isnan(curves.fitted)
    kelvin, rest = curves.kelvin[shown], (curves.frequency - curves.ageing)[shown]
    scale, label = _power(rest)
    axis.plot(kelvin, rest / scale, ".", color=GREEN, markersize=3)
    axis.plot(kelvin, (curves.fitted - curves.ageing)[shown] / scale, color=ORANGE)
    axis.set(
        title="Frequency less ageing, against temperature",
        xlabel="Temperature after its lag, less its mean (K)",
        ylabel=f"Fractional change ({label})",
    )


def _draw_dynamic(axis: Any, result: Trend) -> None:
    unit_s, unit = _time_unit(result)
    for tau_s, (time_s, value, low, high) in _by_tau(result).items():
        (line,) = axis.plot(time_s / unit_s, value, ".-", label=with_prefix(tau_s, "s", 3))
        axis.fill_between(time_s / unit_s, low, high, color=line.get_color(), alpha=0.2, lw=0)
    axis.set(title="Dynamic Allan deviation", xlabel=f"Time ({unit})", yscale="log")
    if result.dynamic:
        axis.legend(fontsize="small", title="tau", ncols=2)


def _draw_holdover(axis: Any, result: Trend) -> None:
    keys = ("horizon_s", "expected_s", "high_s", "ageing_s", "measured_s", "worst_s")
    table = np.array([[row[key] for key in keys] for row in result.rows()], float).reshape(-1, 6)
    horizon_s, expected_s, high_s, ageing_s, measured_s, worst_s = table.T
    axis.loglog(horizon_s, expected_s, color=ORANGE, label="Expected RMS")
    axis.fill_between(horizon_s, expected_s, high_s, color=ORANGE, alpha=0.2, linewidth=0)
    axis.plot(horizon_s, measured_s, "o", color=BLUE, label="Measured RMS")
    axis.plot(horizon_s, worst_s, "v", color=RED, markersize=4, label="Worst")
    axis.set_ylim(*axis.get_ylim())
    if ageing_s.any():
        axis.plot(horizon_s, ageing_s, ":", color=GREY, label="Ageing alone")
    axis.set_xticks(horizon_s, map(duration_text, horizon_s), fontsize="small")
    axis.set_xticks([], minor=True)
    axis.set(title="Holdover", xlabel="Time since the clock was set", ylabel="Time error (s)")
    axis.legend(fontsize="small")


def _time_unit(result: Trend) -> tuple[float, str]:
    return long_unit(float(result.curves.time_s[-1]) / 2)


def _power(values: Floats) -> tuple[float, str]:
    exponent = math.floor(math.log10(float(np.nanmax(np.abs(values))) or 1.0))
    return 10.0**exponent, f"× 1e{exponent}"
