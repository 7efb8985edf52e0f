"""Figures 3 to 7, drawn from the study's numbers."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calibration.arrays import Floats
from hwtrack.report.style import BLACK, BLUE, COLOURS, GREEN, GREY, ORANGE, new_figure
from hwtrack.studies.unified.covariances import RELATIONS
from hwtrack.studies.unified.parameters import UnifiedParameters

_ELEMENT_LABELS = ("Phase (rad²)", "Phase and frequency (rad²/s)", "Frequency (rad²/s²)")
_TRACKER_STYLES = {"individual": (ORANGE, "-"), "local": (GREEN, "--"), "unified": (BLUE, "-")}


def convergence(numbers: dict[str, Any]) -> Figure:
    figure, axes = new_figure(1, 2, size_in=(9.5, 3.8))
    for state, axis in enumerate(axes):
        updates = numbers["updates"]
        axis.plot(updates, numbers["stated"][:, state], label="Stated by the tracker")
        axis.plot(updates, numbers["measured"][:, state], ".", label="Measured")
        axis.axhline(numbers["steady"][state], color=GREY, linestyle="--", label="Steady state")
        axis.set(yscale="log", xlabel="Updates", ylabel=_ELEMENT_LABELS[2 * state])
    axes[0].legend(frameon=False)
    figure.suptitle(
        "Prediction variance of one link in an array of {} × {}".format(*numbers["size"])
    )
    return figure


def against_size(numbers: dict[str, Any], limits: dict[str, Floats], title: str) -> Figure:
    figure, axes = new_figure(2, 2, size_in=(9.5, 6.0))
    for axis, relation in zip(axes, RELATIONS, strict=True):
        for column, label in enumerate(_ELEMENT_LABELS):
            axis.plot(numbers["transmitters"], numbers[relation][:, column], ".-", label=label)
            axis.axhline(limits[relation][column], color=COLOURS[column], linestyle=":")
        axis.set(title=relation.replace("_", " ").capitalize(), xlabel="Transmitters")
    handles, _ = axes[0].get_legend_handles_labels()
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"Steady covariance of two links, {title}; the limits are dotted")
    return figure


def against_clock(numbers: dict[str, Floats], parameters: UnifiedParameters) -> Figure:
    figure, (axis,) = new_figure()
    levels = (1, 3, 10, 30, 90, 180)
    lines = axis.contour(*numbers.values(), levels=levels, colors=BLUE)
    axis.set(xscale="log", yscale="log", title="One node's phase error in a large array")
    axis.set(xlabel="White frequency noise q1 (s)", ylabel="Random-walk frequency noise q2 (Hz)")
    axis.clabel(lines, fmt="%g°")
    axis.plot(parameters.q1_s, parameters.q2_hz, "o", color=ORANGE, label="This study's clock")
    axis.legend(loc="upper left", framealpha=1)
    return figure


def beam_and_null(numbers: dict[str, Any]) -> Figure:
    figure, axes = new_figure(1, 3, size_in=(11.0, 3.9))
    quarter = len(numbers["time_s"]) // 4
    panels = (
        ("Beam", "beam_db", slice(quarter)),
        ("Nulls at the start", "null_db", slice(quarter)),
        ("Nulls when settled", "null_db", slice(-quarter, None)),
    )
    for axis, (title, name, updates) in zip(axes, panels, strict=True):
        for kind, (colour, line) in _TRACKER_STYLES.items():
            power_db = np.ravel(numbers[name][kind][updates])
            time_s = np.ravel(numbers["time_s"][updates])
            axis.plot(time_s, power_db, color=colour, linestyle=line, label=kind.capitalize())
        axis.set(title=title, xlabel="Time (s)")
    axes[0].axhline(numbers["ideal_beam_db"], color=BLACK, linestyle=":", label="Ideal beam")
    axes[0].set_ylabel("Power against incoherent (dB)")
    axes[0].legend(loc="lower right", frameon=False)
    return figure
