"""A plan as a picture: error, beam and null against the update period."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from drivers.units import with_prefix
from hwtrack.analysis.planning.errors import Case
from hwtrack.analysis.planning.forecasts import PlanRow
from hwtrack.analysis.planning.request import Plan
from hwtrack.report.style import COLOURS, GREY, TALL_IN, add_legend, canvas, new_figure, save_png

_PANELS = {
    "rms_deg": "RMS phase error of a link (°)",
    "beam_db": "Beam over incoherent (dB)",
    "null_db": "Null against incoherent (dB)",
}
# Cases often coincide in a panel; broken lines let the ones beneath show.
_LINES = ("-", "--", (0, (3, 4)), ":", "-.")
_MOST_LABELS = 18


def write_plan(plan: Plan, folder: Path) -> Path:
    save_png(plan_figure(plan.curves, plan.answers), folder / "plan.png")
    return folder / "plan.png"


def plan_figure(curves: Sequence[Sequence[PlanRow]], answers: Sequence[PlanRow]) -> Figure:
    """One curve for each case. `answers` are the longest periods that meet a target."""
    legend_rows = (min(len(curves), _MOST_LABELS) + 4) // 3
    figure, axes = new_figure(1, 3, size_in=(11.0, 3.6 + 0.25 * legend_rows))
    for axis, (name, title) in zip(axes, _PANELS.items(), strict=True):
        for index, curve in enumerate(curves):
            _draw(axis, curve, name, index)
        periods_s = [row.update_period_s for row in answers]
        axis.plot(periods_s, [getattr(row, name) for row in answers], "k*", markersize=11)
        axis.set(xscale="log", xlabel="Update period", title=title)
        axis.xaxis.set_major_formatter(EngFormatter("s"))
        axis.xaxis.set_minor_formatter(NullFormatter())
    if all(row.rms_deg for curve in curves for row in curve):
        axes[0].set_yscale("log")
        axes[0].yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes[0].yaxis.set_major_formatter("{x:g}")
        axes[0].yaxis.set_minor_formatter(NullFormatter())

    handles = [line for line in axes[0].lines if not line.get_label().startswith("_")]
    del handles[_MOST_LABELS:]
    if any(row.slips_are_likely for curve in curves for row in curve):
        style: dict[str, Any] = {"color": GREY, "marker": "o", "mfc": "white", "linestyle": ""}
        handles.append(Line2D([], [], label="Hollow: cycle slips likely", **style))
    if answers:
        style = {"color": "k", "marker": "*", "markersize": 11, "linestyle": ""}
        handles.append(Line2D([], [], label="Longest period for the target", **style))
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def draw_nulls(plan: Plan, axis: Any) -> None:
    """The last panel alone, in a user's axes."""
    axis = canvas(axis, TALL_IN)[1]
    for index, curve in enumerate(plan.curves):
        _draw(axis, curve, "null_db", index)
    axis.set(xscale="log", xlabel="Update period (s)", ylabel=_PANELS["null_db"])
    add_legend(axis)


def _draw(axis: Any, curve: Sequence[PlanRow], name: str, index: int) -> None:
    style = {"color": COLOURS[index % len(COLOURS)], "marker": "o", "markersize": 5}
    slipping = [row for row in curve if row.slips_are_likely]
    for rows, extra in (
        (curve, {"label": _label(curve[0].case), "linestyle": _LINES[index % len(_LINES)]}),
        (slipping, {"linestyle": "", "markerfacecolor": "white"}),
    ):
        values = [getattr(row, name) for row in rows]
        axis.plot([row.update_period_s for row in rows], values, **style, **extra)


def _label(case: Case) -> str:
    latency = f", latency {with_prefix(case.latency_s, 's')}" if case.latency_s else ""
    return (
        f"{case.transmitters} × {case.receivers} at {with_prefix(case.carrier_hz, 'Hz')}{latency}"
    )
