"""The table and the figure of a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hwtrack.closed_loop.recorded.table import Sweep, SweepPoint
from hwtrack.report import style
from hwtrack.report.tables import save_csv

_LOGARITHMIC_FROM = 20


def sweep_figure(sweep: Sweep, axis: Any = None) -> Figure:
    """Null and beam against the first key, or against the seed. One `axis` gets the first alone."""
    roles = [role for role in ("null", "beam") if any(row[f"{role}_db"] for row in sweep.rows())]
    if axis is None:
        figure, axes = style.new_figure(1, len(roles) or 1, style.PAIR_IN)
        figure.suptitle(style.plain_label(sweep.title))
    else:
        figure, axes = axis.figure, [style.canvas(axis, style.PAIR_IN)[1]]
    points = sweep.points
    if not points[0].setting:
        points = [SweepPoint({"run": n}, [each]) for n, each in enumerate(points[0].results, 1)]
    key, *others = points[0].setting
    curves: dict[str, list[dict[str, Any]]] = {}
    for point in points:
        curves.setdefault(", ".join(f"{each}={point.setting[each]}" for each in others), []).append(
            point.row()
        )
    for role, panel in zip(roles, axes, strict=False):
        for (name, rows), (colour, marker) in zip(curves.items(), style.looks(), strict=False):
            places = [row[key] for row in rows]
            is_number = all(type(each) in (int, float) for each in places) and bool(
                sweep.points[0].setting
            )
            places = places if is_number else [style.plain_label(str(each)) for each in places]
            level, error, forecast = (
                np.array([row[column] for row in rows], float)
                for column in (f"{role}_db", f"{role}_db_error", f"forecast_{role}_db")
            )
            labels = [
                style.plain_label(f"{name}, {each}" if name else each.capitalize())
                if panel is axes[0]
                else None
                for each in ("result", "forecast")
            ]
            panel.errorbar(
                places,
                level,
                np.nan_to_num(error),
                color=colour,
                marker=marker,
                linestyle="-" * is_number,
                label=labels[0],
            )
            panel.plot(
                places, forecast, "x" + "--" * is_number, color=colour, linewidth=1, label=labels[1]
            )
            if is_number and 0 < _LOGARITHMIC_FROM * min(places) <= max(places):
                panel.set_xscale("log")
        panel.set(xlabel=style.plain_label(key), ylabel=f"{role.capitalize()} (dB)")
        panel.margins(x=0.1)
    if roles:
        style.add_legend(axes[0])
    return figure


def write_sweep(sweep: Sweep, folder: Path) -> dict[str, str]:
    save_csv(sweep.rows(), folder / "sweep.csv")
    style.save_png(sweep_figure(sweep), folder / "sweep.png")
    return {"table": str(folder / "sweep.csv"), "plot": str(folder / "sweep.png")}
