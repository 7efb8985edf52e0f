"""Figures of deviations and of phase noise."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calibration.arrays import Floats
from calibration.estimates import NoiseFit
from calibration.fitting.model import allan_terms, spectrum_terms
from calibration.noise.calibrated import TrackingModel
from calibration.phase_filter import INSTANTS
from calibration.record import PhaseRecord
from calibration.stability.deviation import IN_SECONDS, STATISTICS, Deviation
from calibration.stability.spectrum import PhaseNoise
from hwtrack.analysis.bench.curve import Curve
from hwtrack.report import style

_TERMS = (
    ("White phase, r", style.ORANGE),
    ("White frequency, q1", style.GREEN),
    ("Random-walk frequency, q2", style.PURPLE),
)
_UPPER_BOUND = {"marker": "$↧$", "markersize": 9, "markeredgewidth": 0.3, "linestyle": ""}
_SIZE_IN = (7.2, 4.6)
_LEGEND: dict[str, Any] = {
    "loc": "outside lower center",
    "ncols": 3,
    "fontsize": "small",
    "frameon": False,
}
_MARKERS = "os^Dv"
_MOST_MARKED_POINTS = 60
_MOST_NAMED_SPURS = 6


def deviation_figure(
    deviation: Deviation,
    fit: NoiseFit | None = None,
    record: PhaseRecord | None = None,
    floor: Deviation | None = None,
    mask: Curve | None = None,
    richer: TrackingModel | None = None,
) -> Figure:
    """A deviation with its bounds, the three slopes of `fit`, and the instrument's `floor`.

    `record` tells the filter behind the points, which bends the slopes at short tau. `richer`
    is the tracker's model, where that has more than three terms.
    """
    figure, (axis,) = style.new_figure(size_in=_SIZE_IN)
    _draw_deviation(axis, deviation, "Measured", style.BLUE, "o", joined=fit is None)
    _finish_deviations(axis, deviation.statistic, floor, mask)
    if fit is not None:
        tau_s = np.geomspace(deviation.tau_s[0], deviation.tau_s[-1], 200)
        period_s, filter = (record.period_s, record.filter) if record else (tau_s[0], INSTANTS)
        _draw_fit(axis, tau_s, fit, allan_terms(tau_s, period_s, filter), np.sqrt)
        if richer is not None:
            tau_s = tau_s[tau_s >= 4 * filter.averaging_s]  # its formula is for instants
            curve = np.sqrt(richer.noise.allan_variance(tau_s, richer.r_s2))
            axis.plot(tau_s, curve, color=style.RED, linewidth=1, label="The tracker's model")
    figure.legend(**_LEGEND)
    return figure


def overlay_figure(
    deviations: Mapping[str, Deviation], floor: Deviation | None = None, mask: Curve | None = None
) -> Figure:
    """One statistic for several runs or oscillators, by name."""
    figure, (axis,) = style.new_figure(size_in=_SIZE_IN)
    looks = zip(cycle(style.COLOURS), cycle(_MARKERS), deviations.items())
    for colour, marker, (name, deviation) in looks:
        _draw_deviation(axis, deviation, style.plain_label(name), colour, marker, joined=True)
    if any(np.any((each.low == 0) & (each.high > 0)) for each in deviations.values()):
        axis.plot([], [], color=style.GREY, label="Upper bound", **_UPPER_BOUND)
    _finish_deviations(axis, deviation.statistic, floor, mask)
    figure.legend(**_LEGEND)
    return figure


def spectrum_figure(
    noise: PhaseNoise,
    fit: NoiseFit | None,
    record: PhaseRecord,
    floor: PhaseNoise | None = None,
    mask: Curve | None = None,
) -> Figure:
    """L(f) with its bounds and spurs, and the three slopes of `fit`."""
    figure, (axis,) = style.new_figure(size_in=_SIZE_IN)
    axis.set(
        xscale="log", xlabel="Offset from the carrier (Hz)", ylabel="Phase noise L(f) (dBc/Hz)"
    )
    offset_hz = noise.offset_hz
    axis.plot(offset_hz, noise.level_dbc_hz, color=style.BLUE, label="Measured", zorder=3)
    axis.fill_between(
        offset_hz, noise.low_dbc_hz, noise.high_dbc_hz, color=style.BLUE, alpha=0.2, lw=0
    )
    _draw_spurs(axis, noise)
    _draw_limits(axis, floor, mask)
    bottom, top = axis.get_ylim()
    axis.set_ylim(bottom - 5, top + 3)
    if fit is not None:
        terms = (
            spectrum_terms(offset_hz, record.period_s, record.filter) * record.radians_per_second**2
        )
        _draw_fit(axis, offset_hz, fit, terms, lambda power: 10 * np.log10(power.clip(1e-99)))
    figure.legend(**_LEGEND)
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


def _finish_deviations(
    axis: Any, statistic: str, floor: Deviation | None, mask: Curve | None
) -> None:
    _draw_limits(axis, floor, mask)
    axis.set_xscale("log")
    axis.set_xlabel("Averaging time τ (s)")
    axis.set_ylabel(STATISTICS[statistic] + (" (s)" if statistic in IN_SECONDS else ""))
    if axis.dataLim.ymax > 0:
        axis.set_yscale("log")
        bottom, top = axis.get_ylim()
        axis.set_ylim(bottom / 1.5, top * 1.2)


def _draw_limits(axis: Any, floor: Deviation | PhaseNoise | None, mask: Curve | None) -> None:
    if floor is not None:
        curve = Curve.of(floor)
        axis.plot(curve.at, curve.value, "-.", color=style.GREY, label="Instrument floor")
    if mask is not None:
        axis.plot(mask.at, mask.value, color=style.RED, marker="x", linewidth=1.5, label="Mask")


def _draw_fit(axis: Any, at: Floats, fit: NoiseFit, terms: Floats, scale: Any) -> None:
    """`terms` are variances for each unit of r, q1 and q2; `scale` takes them to the axis."""
    estimates = (fit.r_s2, fit.q1_s, fit.q2_hz)
    for (label, colour), term, estimate in zip(_TERMS, terms, estimates, strict=True):
        if estimate.is_upper_bound:
            curve, label, dashes = term * estimate.high, f"{label} (upper bound)", ":"
        else:
            curve, dashes = term * estimate.value, "--"
        axis.plot(at, scale(curve), dashes, color=colour, linewidth=1.2, label=label)
    total = np.array([estimate.value for estimate in estimates]) @ terms
    axis.plot(at, scale(total), color=style.BLACK, linewidth=1.2, label="Three-term fit")


def _draw_spurs(axis: Any, noise: PhaseNoise) -> None:
    if not noise.spurs:
        return
    offset_hz, level_dbc = np.array([(spur.offset_hz, spur.level_dbc) for spur in noise.spurs]).T
    curve = Curve.of(noise)
    noise_dbc_hz = curve.between(curve.value, offset_hz)
    axis.vlines(offset_hz, noise_dbc_hz, level_dbc, style.SKY, lw=1)
    axis.plot(offset_hz, level_dbc, "D", color=style.SKY, markersize=4, label="Spurs (dBc)")
    for index in np.argsort(-level_dbc)[:_MOST_NAMED_SPURS]:
        lift = 5 if level_dbc[index] > noise_dbc_hz[index] else -11
        place = {"xytext": (0, lift), "textcoords": "offset points", "ha": "center"}
        peak = (offset_hz[index], level_dbc[index])
        axis.annotate(f"{peak[0]:.3g} Hz", peak, fontsize="x-small", **place)
