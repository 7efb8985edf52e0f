"""Figures of deviations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path

from calibration.arrays import Flags, Floats
from calibration.estimates import NoiseFit
from calibration.fitting.model import allan_terms
from calibration.phase_filter import INSTANTS
from calibration.record import PhaseRecord
from calibration.stability.deviation import IN_SECONDS, STATISTICS, Deviation
from calibration.stability.spectrum import PhaseNoise
from hwtrack.analysis.bench.curve import Curve
from hwtrack.analysis.bench.mask import judged_curve
from hwtrack.analysis.bench.splicing import finest
from hwtrack.report import style

if TYPE_CHECKING:  # it loads scipy, which a plot of measured deviations can do without
    from calibration.noise.best import ModelFit

_TERMS = (
    ("White phase, r", style.ORANGE),
    ("White frequency, q1", style.GREEN),
    ("Random-walk frequency, q2", style.PURPLE),
)
# An arrow down from a bar. As a typeset "$↧$", it would take a tenth of a second to prepare.
_ARROW = Path(
    [(-0.45, 1), (0.45, 1), (0, 1), (0, -1), (-0.45, -0.45), (0, -1), (0.45, -0.45)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
_UPPER_BOUND = {"marker": _ARROW, "markersize": 8, "fillstyle": "none", "linestyle": ""}
_CORRECTED = {"fillstyle": "none", "markersize": 4, "markeredgewidth": 0.8}
_MOST_MARKED_POINTS = 60
_NOTICEABLE_LOSS = 1.03


def deviation_figure(
    deviation: Deviation,
    fit: NoiseFit | None = None,
    record: PhaseRecord | None = None,
    floor: Deviation | None = None,
    mask: Curve | None = None,
    best: "ModelFit | None" = None,
    *,
    cleaned: Deviation | None = None,
    axis: Any = None,
) -> Figure:
    """A deviation with its bounds, the three slopes of `fit`, and the instrument's `floor`.

    `record` tells the filter behind the points, which bends the slopes at short tau. `best`
    is drawn if it has more than three terms, and `cleaned` is what the fits describe.
    Like every figure here, it draws into `axis` if given.
    """
    figure, axis = style.canvas(axis, style.TALL_IN)
    _draw_deviation(axis, deviation, "Measured", style.BLUE, "o", joined=not (fit and fit.adequate))
    if cleaned is not None:
        look = {"color": style.DARK_GREY, "marker": "+", "linestyle": "", "zorder": 4}
        axis.plot(cleaned.tau_s, cleaned.value, label="Without its events", **look)
    _explain(axis, [deviation])
    _finish_deviations(axis, deviation.statistic, floor, mask)
    if fit is not None:
        tau_s = np.geomspace(deviation.tau_s[0], deviation.tau_s[-1], 200)
        record = finest(record) if record else None
        period_s, filter = (record.period_s, record.filter) if record else (tau_s[0], INSTANTS)
        _draw_fit(axis, tau_s, fit, allan_terms(tau_s, period_s, filter))
        if best and best.name != "three-term":
            tau_s = tau_s[tau_s >= 4 * filter.averaging_s]  # its formula is for instants
            curve = np.sqrt(best.noise.allan_variance(tau_s, best.r_s2.value))
            label = "Best model" + " (fits only roughly)" * best.is_rough
            dashes = "--" if best.is_rough else "-"
            axis.plot(tau_s, curve, dashes, color=style.SKY, lw=1.4, label=label)
    style.add_legend(axis)
    return figure


def overlay_figure(
    deviations: Mapping[str, Deviation],
    floor: Deviation | None = None,
    mask: Curve | None = None,
    *,
    axis: Any = None,
) -> Figure:
    """One statistic for several runs or oscillators, by name."""
    figure, axis = style.canvas(axis, style.TALL_IN)
    for (colour, marker), (name, deviation) in zip(style.looks(), deviations.items(), strict=False):
        _draw_deviation(axis, deviation, style.plain_label(name), colour, marker, joined=True)
    _explain(axis, list(deviations.values()))
    _finish_deviations(axis, deviation.statistic, floor, mask)
    style.add_legend(axis)
    return figure


def _draw_deviation(
    axis: Any, deviation: Deviation, label: str, colour: str, marker: str, joined: bool
) -> None:
    tau_s, low, high = deviation.tau_s, deviation.low, deviation.high
    bounded = (low == 0) & (high > 0)
    value = np.where(bounded, np.nan, deviation.value)
    if len(tau_s) > _MOST_MARKED_POINTS:
        axis.plot(tau_s, value, color=colour, label=label, linewidth=1.2, zorder=3)
        axis.fill_between(tau_s, low, high, where=~bounded, color=colour, alpha=0.2, lw=0)
    else:
        line = {"linestyle": "-" if joined else "", "linewidth": 1, "markersize": 4}
        axis.plot(tau_s, value, color=colour, marker=marker, label=label, zorder=3, **line)
        # A bar from one or two terms reaches over decades, and must not set the scale.
        axis.vlines(
            tau_s[~bounded], low[~bounded], np.fmin(high, 10 * value)[~bounded], colour, lw=1
        )
    axis.plot(tau_s[bounded], high[bounded], color=colour, **_UPPER_BOUND)
    lowered = _lowered(deviation)
    corrected = judged_curve(deviation).value[lowered]
    axis.plot(tau_s[lowered], corrected, marker, color=colour, **_CORRECTED)


def _lowered(deviation: Deviation) -> Flags:
    return judged_curve(deviation).value > _NOTICEABLE_LOSS * deviation.value


def _explain(axis: Any, deviations: list[Deviation]) -> None:
    if any(np.any((each.low == 0) & (each.high > 0)) for each in deviations):
        axis.plot([], [], color=style.GREY, label="Upper bound", **_UPPER_BOUND)
    if any(_lowered(each).any() for each in deviations):
        axis.plot([], [], "o", color=style.GREY, label="Corrected for the filter", **_CORRECTED)


def _finish_deviations(
    axis: Any, statistic: str, floor: Deviation | None, mask: Curve | None
) -> None:
    draw_limits(axis, floor, mask)
    axis.set_xscale("log")
    axis.set_xlabel("Averaging time τ (s)")
    axis.set_ylabel(STATISTICS[statistic] + (" (s)" if statistic in IN_SECONDS else ""))
    if axis.dataLim.ymax > 0:
        axis.set_yscale("log")
        bottom, top = axis.get_ylim()
        axis.set_ylim(bottom / 1.5, top * 1.2)


def draw_limits(axis: Any, floor: Deviation | PhaseNoise | None, mask: Curve | None) -> None:
    if floor is not None:
        curve = Curve.of(floor)
        axis.plot(curve.at, curve.value, "-.", color=style.GREY, label="Instrument floor")
    if mask is not None:
        axis.plot(mask.at, mask.value, color=style.CRIMSON, marker="x", linewidth=1.5, label="Mask")


def _draw_fit(axis: Any, at: Floats, fit: NoiseFit, terms: Floats) -> None:
    """`terms` are variances for each unit of r, q1 and q2."""
    estimates = (fit.r_s2, fit.q1_s, fit.q2_hz)
    total = np.sqrt(np.array([estimate.value for estimate in estimates]) @ terms)
    if not fit.adequate:
        axis.plot(at, total, ":", color=style.GREY, linewidth=1, label="Three-term fit (rejected)")
        return
    for (label, colour), term, estimate in zip(_TERMS, terms, estimates, strict=True):
        if estimate.is_upper_bound:
            curve, label, dashes = term * estimate.high, f"{label} (bound)", ":"
        else:
            curve, dashes = term * estimate.value, "--"
        axis.plot(at, np.sqrt(curve), dashes, color=colour, linewidth=1.2, label=label)
    axis.plot(at, total, color=style.BLACK, linewidth=1.2, label="Three-term fit")
