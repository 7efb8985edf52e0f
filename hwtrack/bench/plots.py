"""Figures of deviations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calibration.arrays import Floats
from calibration.estimates import NoiseFit
from calibration.fitting.model import allan_terms
from calibration.phase_filter import INSTANTS
from calibration.record import PhaseRecord
from calibration.stability.deviation import IN_SECONDS, STATISTICS, Deviation
from hwtrack.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, new_figure

TERMS = (
    ("White phase, r", ORANGE),
    ("White frequency, q1", GREEN),
    ("Random-walk frequency, q2", PURPLE),
)


def deviation_figure(
    deviation: Deviation,
    fit: NoiseFit | None = None,
    record: PhaseRecord | None = None,
    floor: Deviation | None = None,
) -> Figure:
    """A deviation with its bounds, the three slopes of `fit`, and the instrument's `floor`.

    `record` tells the filter behind the points, which bends the slopes at short tau.
    """
    figure, (axis,) = new_figure()
    draw_deviation(axis, deviation, "Measured", BLUE, joined=fit is None)
    if floor is not None:
        draw_floor(axis, floor)
    finish_deviation_axis(axis, deviation.statistic)
    if fit is not None:
        _draw_fit(axis, deviation.tau_s, fit, record)
    axis.legend(fontsize="small")
    return figure


def draw_deviation(
    axis: Any, deviation: Deviation, label: str, colour: str, joined: bool = True
) -> None:
    value = deviation.value
    bars = np.nan_to_num([value - deviation.low, deviation.high - value]).clip(0)
    style = {"marker": "o", "markersize": 4, "linestyle": "-" if joined else "", "linewidth": 1}
    axis.errorbar(deviation.tau_s, value, bars, color=colour, label=label, zorder=3, **style)


def draw_floor(axis: Any, floor: Deviation) -> None:
    axis.plot(floor.tau_s, floor.value, color=GREY, linestyle="-.", label="Instrument floor")


def finish_deviation_axis(axis: Any, statistic: str) -> None:
    """Logarithmic scales and labels, with the limits fixed at what has been drawn."""
    axis.set_xscale("log")
    if axis.dataLim.ymax > 0:
        axis.set_yscale("log")
    axis.set_xlabel("Averaging time τ (s)")
    axis.set_ylabel(STATISTICS[statistic] + (" (s)" if statistic in IN_SECONDS else ""))
    axis.set_ylim(axis.get_ylim())


def term_values(fit: NoiseFit) -> Sequence[float]:
    return fit.r_s2.value, fit.q1_s.value, fit.q2_hz.value


def _draw_fit(axis: Any, measured_tau_s: Floats, fit: NoiseFit, record: PhaseRecord | None) -> None:
    tau_s = np.geomspace(measured_tau_s[0], measured_tau_s[-1], 200)
    period_s, filter = (record.period_s, record.filter) if record else (tau_s[0], INSTANTS)
    terms = allan_terms(tau_s, period_s, filter)
    estimates = (fit.r_s2, fit.q1_s, fit.q2_hz)
    for (label, colour), term, estimate in zip(TERMS, terms, estimates, strict=True):
        if estimate.is_upper_bound:
            curve, label, style = term * estimate.high, f"{label} (upper bound)", ":"
        else:
            curve, style = term * estimate.value, "--"
        axis.plot(tau_s, np.sqrt(curve), style, color=colour, linewidth=1.2, label=label)
    axis.plot(tau_s, np.sqrt(term_values(fit) @ terms), color=BLACK, linewidth=1.2, label="Fit")
    bottom, top = axis.get_ylim()
    if bottom > 0:
        axis.set_ylim(bottom / 2, top * 1.5)
