"""David and Brown's plots: tracking error, beam gain and null depth."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calibration.arrays import Floats
from drivers.units import with_prefix
from hwtrack.analysis.advice import BEAM_LOSS_DB, NULL_DEPTH_DB
from hwtrack.analysis.checking.scores import ErrorCurve, TrackingRow
from hwtrack.report.style import BLACK, BLUE, GREY, PAIR_IN, new_figure, prefixed_unit
from hwtrack.tracking.forecast import beam_gain, null_power

_ENOUGH_UPDATES = 30
_TELLING_RMS_RAD = 0.5  # about 1 dB of beam loss
_DEEPEST_DB = -150
_TITLE = {"fontsize": "medium", "y": 1.0}  # a stated height spares a slow search for a free one


def featured_row(rows: Sequence[TrackingRow], carrier_hz: float | None) -> TrackingRow:
    """The longest update period that is well measured and still keeps a beam together."""
    sound = [row for row in rows if row.updates >= _ENOUGH_UPDATES] or list(rows[:1])
    limit_s = _TELLING_RMS_RAD / (math.tau * carrier_hz) if carrier_hz else math.inf
    return ([row for row in sound if row.phase_rms_s < limit_s] or sound[:1])[-1]


def tracking_figure(rows: Sequence[TrackingRow], carrier_hz: float | None) -> Figure:
    scale, unit = (1 / (360 * carrier_hz), "°") if carrier_hz else (1.0, "s")
    figure, axes = _pair(
        rows,
        carrier_hz,
        lambda curve, times: (curve.unadapted_rms_s / scale, times * curve.measured_rms_s / scale),
        f"RMS prediction error ({unit})",
    )
    axes[0].set_ylim(bottom=0)
    if axes[1].dataLim.ymax > 0:
        axes[1].set_yscale("log")
    return _with_legend(figure, axes)


def beam_figure(
    rows: Sequence[TrackingRow], carrier_hz: float, transmitters: int, scatter_rad2: float = 0.0
) -> Figure:
    figure, axes = _power_pair(
        rows,
        carrier_hz,
        lambda variance: beam_gain(variance + scatter_rad2, transmitters),
        "Beam gain (dB)",
    )
    ideal_db = 10 * math.log10(transmitters)
    for axis in axes:
        axis.axhline(ideal_db, color=GREY, linewidth=1, label="Ideal")
        axis.axhline(ideal_db - BEAM_LOSS_DB, color=GREY, linestyle=":", label="1 dB loss")
    return _with_legend(figure, axes)


def null_figure(
    rows: Sequence[TrackingRow], carrier_hz: float, scatter_rad2: float = 0.0
) -> Figure:
    figure, axes = _power_pair(
        rows,
        carrier_hz,
        lambda variance: null_power(variance + scatter_rad2),
        "Power in the null (dB)",
    )
    for axis in axes:
        axis.axhline(-NULL_DEPTH_DB, color=GREY, linestyle=":", label="20 dB null")
    return _with_legend(figure, axes)


def _power_pair(
    rows: Sequence[TrackingRow], carrier_hz: float, power: Callable[[Floats], Floats], label: str
) -> tuple[Figure, list[Any]]:
    def in_db(curve: ErrorCurve, times: float) -> tuple[Floats, Floats]:
        # A measured error includes the measurement's own noise, which no beam feels.
        share = curve.phase_rms_s / np.maximum(curve.model_rms_s, 1e-300)
        errors_s = np.stack([curve.unadapted_phase_rms_s, times * share * curve.measured_rms_s])
        errors_rad = math.tau * carrier_hz * errors_s
        stated, measured = 10 * np.log10(np.maximum(power(errors_rad**2), 10 ** (_DEEPEST_DB / 10)))
        return stated, measured

    return _pair(rows, carrier_hz, in_db, label)


def _pair(
    rows: Sequence[TrackingRow],
    carrier_hz: float | None,
    values: Callable[[ErrorCurve, float], tuple[Floats, Floats]],
    label: str,
) -> tuple[Figure, list[Any]]:
    """On the left, between two updates; on the right, just before one, against their period.

    `values` gives the foreseen and the measured ones, were the errors so many times as large.
    """
    figure, axes = new_figure(1, 2, PAIR_IN)
    featured = featured_row(rows, carrier_hz)
    scale, unit = prefixed_unit(featured.curve.ahead_s, "s", larger=False)
    _draw(axes[0], featured.curve.ahead_s / scale, *values(featured.curve, 1.0))
    axes[0].set_xlim(left=0)
    axes[0].set_xlabel(f"Time since the update ({unit})")
    axes[0].set_ylabel(label)
    period = with_prefix(featured.update_period_s, "s", 3)
    axes[0].set_title(f"Updated every {period}", **_TITLE)
    periods_s = np.array([row.update_period_s for row in rows])
    ends = [
        [
            [part[-1] for part in values(row.curve, math.exp(side * row.rms_ratio_sd))]
            for row in rows
        ]
        for side in (0, -1, 1)
    ]
    (stated, measured), (_, low), (_, high) = np.transpose(ends, (0, 2, 1))
    _draw(axes[1], periods_s, stated, measured)
    axes[1].vlines(periods_s, low, high, color=BLUE, linewidth=1)
    axes[1].set_xscale("log")
    axes[1].set_xlabel("Update period T0 (s)")
    axes[1].set_title("Just before an update", **_TITLE)
    return figure, axes


def _draw(axis: Any, at: Floats, stated: Floats, measured: Floats) -> None:
    axis.plot(at, stated, "-" if len(at) > 1 else "_", color=BLACK, linewidth=1.2, label="Foreseen")
    axis.plot(at, measured, "o", color=BLUE, markersize=4, label="Measured")


def _with_legend(figure: Figure, axes: list[Any]) -> Figure:
    axes[1].legend(fontsize="small")
    return figure
