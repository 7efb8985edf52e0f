"""Figures of a record's phase and frequency over time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from calibration.arrays import Floats
from calibration.offset import mean_slope
from calibration.pieces import PIECE_POINTS, pieces
from calibration.record import PhaseRecord
from drivers.times import duration_text, long_unit
from hwtrack.report.style import (
    BLUE,
    GREY,
    MINOR_GRID,
    RED,
    WIDE_IN,
    add_legend,
    canvas,
    prefixed_unit,
)
from hwtrack.tracking.events import Event

_COLUMNS = 1000  # about one for each pixel
_FREQUENCY_POINTS = 400
_MOST_RULED_BREAKS = 60


def phase_figure(record: PhaseRecord, events: Sequence[Event] = (), *, axis: Any = None) -> Figure:
    """Phase less its mean slope. Each segment is centred, since their origins are unrelated."""
    figure, axis = canvas(axis, WIDE_IN)
    time_s, phase = _envelope(record)
    scale, unit = prefixed_unit(phase, record.unit, larger=False)
    seconds = _time_unit(record)[0]
    axis.plot(time_s / seconds, phase / scale, color=BLUE, linewidth=0.8)
    quantity = "Phase" if record.unit == "rad" else "Time error"
    _finish(axis, record, f"{quantity} less its trend ({unit})")
    if events:
        marks = {"transform": axis.get_xaxis_transform(), "color": RED, "markersize": 4}
        times = [event.time_s / seconds for event in events]
        axis.plot(times, np.full(len(events), 0.98), "v", label="Events", clip_on=False, **marks)
    if len(record.breaks):
        columns = np.unique(record.breaks * _COLUMNS // len(record), return_index=True)[1]
        times_s = record.start_s + record.period_s * (record.breaks[columns] - 0.5)
        rule = {"transform": axis.get_xaxis_transform(), "color": GREY, "lw": 0.7, "ls": ":"}
        top = 1 if len(columns) <= _MOST_RULED_BREAKS else 0.03
        label = "Breaks: phase has a new origin, and each part is centred"
        axis.vlines(times_s / seconds, 0, top, label=label, **rule)
    if events or len(record.breaks):
        add_legend(axis)
    return figure


def frequency_figure(record: PhaseRecord, *, axis: Any = None) -> Figure:
    figure, axis = canvas(axis, WIDE_IN)
    factor = max(1, len(record) // _FREQUENCY_POINTS)
    slope = _mean_rises(record, factor) / record.period_s - mean_slope(record)
    if record.carrier_hz:
        slope *= 1 / math.tau if record.unit == "rad" else record.carrier_hz
        scale, unit = prefixed_unit(slope, "Hz")
    else:
        scale, unit = prefixed_unit(slope, "s", larger=False)
        unit += "/s"
    averaging_s = factor * record.period_s
    time_s = record.start_s + averaging_s * (np.arange(len(slope)) + 0.5)
    label = f"Means over {duration_text(averaging_s)}"
    axis.plot(time_s / _time_unit(record)[0], slope / scale, color=BLUE, linewidth=0.8, label=label)
    add_legend(axis)
    _finish(axis, record, f"Frequency less its mean ({unit})")
    return figure


def _mean_rises(record: PhaseRecord, factor: int) -> Floats:
    """Of each `factor` rises from point to point; NaN unless most of them are known."""
    means = np.empty((len(record) - 1) // factor)
    for part in pieces(len(means), 1 + PIECE_POINTS // factor):
        inside = record.part(part.start * factor, part.stop * factor + 1)
        rises = np.diff(inside.phase)
        rises[inside.breaks - 1] = math.nan
        rises = rises.reshape(-1, factor)
        counts = np.count_nonzero(known := ~np.isnan(rises), axis=1)
        means[part] = rises.sum(1, where=known) / np.where(counts > factor / 2, counts, math.nan)
    return means


def _envelope(record: PhaseRecord) -> tuple[Floats, Floats]:
    """The least and greatest detrended phase in each column, which draws as all of it would.

    A NaN before each break lifts the pen.
    """
    width, rise = max(1, len(record) // (2 * _COLUMNS)), mean_slope(record) * record.period_s
    edges = np.union1d(np.arange(0, len(record), width), [*record.breaks, len(record)])
    starts = edges[:-1]
    least, greatest, sums, counts = np.empty((4, len(starts)))
    for part in pieces(len(starts), 1 + PIECE_POINTS // width):
        first, end = edges[part.start], edges[part.stop]
        phase, at = record.phase[first:end] - rise * np.arange(first, end), starts[part] - first
        least[part], greatest[part] = np.fmin.reduceat(phase, at), np.fmax.reduceat(phase, at)
        sums[part] = np.add.reduceat(np.where(known := ~np.isnan(phase), phase, 0.0), at)
        counts[part] = np.add.reduceat(known, at, dtype=int)
    segment = np.searchsorted(record.breaks, starts, "right")
    centres = np.bincount(segment, sums) / np.bincount(segment, counts).clip(1)
    extremes = np.stack([least, greatest], 1) - centres[segment, None]
    time_s = (record.start_s + record.period_s * starts).repeat(2)
    lifts = 2 * np.searchsorted(starts, record.breaks)
    return np.insert(time_s, lifts, math.nan), np.insert(extremes.ravel(), lifts, math.nan)


def _time_unit(record: PhaseRecord) -> tuple[float, str]:
    seconds, unit = long_unit(len(record) * record.period_s)
    return seconds, "days" if unit == "d" else unit


def _finish(axis: Any, record: PhaseRecord, label: str) -> None:
    seconds, unit = _time_unit(record)
    end_s = record.start_s + len(record) * record.period_s
    axis.set_xlim(record.start_s / seconds, end_s / seconds)
    axis.set_xlabel(f"Time ({unit})")
    axis.set_ylabel(label)
    axis.minorticks_on()
    axis.yaxis.set_minor_locator(NullLocator())
    axis.grid(axis="x", which="minor", **MINOR_GRID)
