"""Figures of a record's phase and frequency over time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calibration.arrays import Floats
from calibration.offset import mean_slope
from calibration.record import PhaseRecord
from drivers.units import with_prefix
from hwtrack.report.style import BLUE, RED, WIDE_IN, new_figure, prefixed_unit
from hwtrack.tracking.events import Event

_COLUMNS = 1000  # about one for each pixel
_FREQUENCY_POINTS = 400


def phase_figure(record: PhaseRecord, events: Sequence[Event]) -> Figure:
    """Phase less its mean slope. Each segment is centred, since their origins are unrelated."""
    figure, (axis,) = new_figure(size_in=WIDE_IN)
    phase = record.phase - mean_slope(record) * record.period_s * np.arange(len(record))
    for segment in record.segments():
        if not np.isnan(phase[segment]).all():
            phase[segment] -= np.nanmean(phase[segment])
    phase[record.breaks] = math.nan
    time_s, phase = _envelope(record, phase)
    scale, unit = prefixed_unit(phase, record.unit, larger=False)
    axis.plot(time_s, phase / scale, color=BLUE, linewidth=0.8)
    quantity = "Phase" if record.unit == "rad" else "Time error"
    _finish(axis, record, f"{quantity} less its trend ({unit})")
    if events:
        marks = {"transform": axis.get_xaxis_transform(), "color": RED, "markersize": 4}
        times_s = [event.time_s for event in events]
        axis.plot(times_s, np.full(len(events), 0.98), "v", label="Events", **marks)
        axis.legend(fontsize="small", loc="lower right")
    return figure


def frequency_figure(record: PhaseRecord) -> Figure:
    figure, (axis,) = new_figure(size_in=WIDE_IN)
    factor = max(1, len(record) // _FREQUENCY_POINTS)
    rises = np.diff(record.phase)
    rises[record.breaks - 1] = math.nan
    rises = rises[: len(rises) - len(rises) % factor].reshape(-1, factor)
    counts = np.count_nonzero(~np.isnan(rises), axis=1)
    slope = np.nansum(rises, axis=1) / np.where(counts > factor / 2, counts, math.nan)
    slope = slope / record.period_s - mean_slope(record)
    if record.carrier_hz:
        slope *= 1 / math.tau if record.unit == "rad" else record.carrier_hz
        scale, unit = prefixed_unit(slope, "Hz")
    else:
        scale, unit = prefixed_unit(slope, "s", larger=False)
        unit += "/s"
    averaging_s = factor * record.period_s
    time_s = record.start_s + averaging_s * (np.arange(len(slope)) + 0.5)
    label = f"Means over {with_prefix(averaging_s, 's', 3)}"
    axis.plot(time_s, slope / scale, color=BLUE, linewidth=0.8, label=label)
    axis.legend(fontsize="small")
    _finish(axis, record, f"Frequency less its mean ({unit})")
    return figure


def _envelope(record: PhaseRecord, values: Floats) -> tuple[Floats, Floats]:
    """The least and greatest value in each column, which draws as the whole record would."""
    if len(values) <= 4 * _COLUMNS:
        return record.time_s, values
    starts = np.linspace(0, len(values), _COLUMNS, endpoint=False).astype(int)
    extremes = np.stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], 1)
    return (record.start_s + record.period_s * starts).repeat(2), extremes.ravel()


def _finish(axis: Any, record: PhaseRecord, label: str) -> None:
    axis.set_xlim(record.start_s, record.start_s + len(record) * record.period_s)
    axis.set_xlabel("Time (s)")
    axis.set_ylabel(label)
