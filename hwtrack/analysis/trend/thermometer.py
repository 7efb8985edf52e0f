"""A thermometer's readings, made fit to explain a record's frequency."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline

from calibration.arrays import Flags, Floats
from calibration.record import PhaseRecord
from calibration.trend.terms import Temperature
from drivers.findings import Finding
from drivers.times import duration_text
from drivers.units import counted
from hwtrack.sources.temperature import TemperatureLog
from hwtrack.tracking.screening.scale import robust_sigma

# Temperature is interpolated across so many of its usual steps, or this share of the record.
_BRIDGED_STEPS, _BRIDGED_SHARE = 5, 1 / 500
_LEAST_COVERED_SHARE, _NOTED_SHARE = 0.1, 0.99
_NEIGHBOURS, _WILD_SIGMAS, _LEAST_WILD_K = 3, 10.0, 2.0
_HELD_SHARE, _FEWEST_LEVELS = 0.8, 20
_LIKE_AGEING = 0.995  # its correlation with time


def with_temperature(
    record: PhaseRecord, log: TemperatureLog
) -> tuple[PhaseRecord, Temperature, list[Finding]]:
    """The record where its temperature is known, and that temperature from its first point."""
    known = np.isfinite(log.time_s) & np.isfinite(log.kelvin)
    time_s, which = np.unique(log.time_s[known], return_inverse=True)
    if len(time_s) <= 2 * _NEIGHBOURS:
        raise ValueError(
            f"The temperature has {counted(len(time_s), 'reading')}, which is too few."
        )
    kelvin = np.bincount(which, log.kelvin[known]) / np.bincount(which)
    wild = _wild(kelvin)
    time_s, kelvin = time_s[~wild], kelvin[~wild]
    covered = _covered(record, time_s)
    if covered.mean() < _LEAST_COVERED_SHARE:
        raise ValueError(
            f"The temperature is known for only {100 * covered.mean():.0f} % of the record: it "
            f"runs from {time_s[0] / 3600:+.4g} h to {time_s[-1] / 3600:+.4g} h of the record's "
            "time. Check that both logs are of the same day, and in the same time zone."
        )
    at_s = record.time_s[covered]
    during = slice(np.searchsorted(time_s, at_s[0]), np.searchsorted(time_s, at_s[-1], "right"))
    doubts = _doubts(time_s[during], kelvin[during])
    if wild.any():
        doubts.append(f"The temperature has {counted(int(wild.sum()), 'wild reading')}, left out.")
    if covered.mean() < _NOTED_SHARE:
        doubts.append(
            f"The temperature is unknown for {duration_text((~covered).sum() * record.period_s)} "
            "of the record, which the warm-up, the ageing and the coefficient leave out."
        )
    record = replace(
        record,
        phase=np.where(covered, record.phase, math.nan),
        breaks=np.union1d(record.breaks, np.flatnonzero(covered[1:] & ~covered[:-1]) + 1),
    ).part(int(np.argmax(covered)), len(record) - int(np.argmax(covered[::-1])))
    smooth = _between_changes(time_s - record.start_s, kelvin)
    return record, smooth, [Finding("temperature", doubt) for doubt in doubts]


def _wild(kelvin: Floats) -> Flags:
    """Such as the 85 °C that a common sensor gives after a reset."""
    around = sliding_window_view(np.pad(kelvin, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    usual = robust_sigma(np.abs(np.diff(kelvin)))
    return np.abs(kelvin - np.median(around, axis=1)) > max(_WILD_SIGMAS * usual, _LEAST_WILD_K)


def _covered(record: PhaseRecord, time_s: Floats) -> Flags:
    steps_s, at_s = np.diff(time_s), record.time_s
    step_s = float(np.median(steps_s))
    bridged_s = max(_BRIDGED_STEPS * step_s, _BRIDGED_SHARE * len(record) * record.period_s)
    near = steps_s[(np.searchsorted(time_s, at_s) - 1).clip(0, len(steps_s) - 1)] <= bridged_s
    return near & (at_s >= time_s[0] - step_s) & (at_s <= time_s[-1] + step_s)


def _doubts(time_s: Floats, kelvin: Floats) -> list[str]:
    if len(levels := np.unique(kelvin)) < 2:
        raise ValueError("The temperature never changes, so it can give no coefficient.")
    doubts = []
    if len(levels) < min(_FEWEST_LEVELS, len(kelvin) / 4):
        doubts.append(
            f"The temperature takes only {len(levels)} values, so the coefficient and its lag are "
            "rougher than their intervals say. Log more digits, or swing the temperature further."
        )
    if abs(np.corrcoef(time_s, kelvin)[0, 1]) > _LIKE_AGEING:
        doubts.append(
            "The temperature moves at a steady rate, as ageing does, so the two can hardly be told "
            "apart. Measure through a rise and a fall."
        )
    return doubts


def _between_changes(time_s: Floats, kelvin: Floats) -> Temperature:
    """A coarse sensor's staircase is true where it steps: halfway between the two levels."""
    changes = np.flatnonzero(np.diff(kelvin))
    if len(changes) > (1 - _HELD_SHARE) * len(kelvin):
        return Temperature(time_s, kelvin)
    ends = np.array([0, len(kelvin) - 1])
    before, after = np.insert(ends, 1, changes), np.insert(ends, 1, changes + 1)
    curve = CubicSpline((time_s[before] + time_s[after]) / 2, (kelvin[before] + kelvin[after]) / 2)
    reach = np.median(np.abs(np.diff(kelvin)[changes])) / 2
    return Temperature(time_s, curve(time_s).clip(kelvin - reach, kelvin + reach))
