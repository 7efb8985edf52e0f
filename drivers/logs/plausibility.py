"""Whether a table can be a log at all, and whether an oscillator could have given its readings.

None has an Allan deviation near 1 s above 1e-2 (3e-4 if no unit was named) or below 1e-18, a
fractional offset above 1e-2, a nominal below 1 kHz (mains and 1 Hz aside), or radians that wrap
at 360.
"""

import math
import re
from collections.abc import Iterator

import numpy as np

from drivers.errors import InputError
from drivers.findings import Finding
from drivers.logs.log import Log, Values
from drivers.logs.table import Column, Form, Table
from drivers.units import with_prefix

_DEVIATION = re.compile(r"\b(sig|sigma|deviation|\w*dev)\b")
_DENSITY = re.compile(r"dBc|dB\w*(\^?2)?/Hz|\bL\(f\)|\bpsd\b|spectr(um|al)|phase noise", re.I)
_MOST_EXAMINED = 50_000
# Allan deviations near 1 s. An RC oscillator has 1e-4, and the best optical links have 1e-18.
_NOISIEST = {True: 1e-2, False: 3e-4}  # by whether the unit was stated
_QUIETEST = 1e-18
_LARGEST_OFFSET, _LARGEST_STEP_S = 1e-2, 0.05
_SET_CLOCK_S = 10
_FREQUENCIES_HZ = (1e3, 3e15)
_SLOW_SOURCES_HZ = (1, 50, 60, 400)  # a pulse each second, and mains
_UNITS_TO_TRY = {
    "time": "ns, ps, us or ms",
    "phase": "deg",
    "cycles": "deg or rad",
    "fractional": "ppb, ppm, 1e-12 or Hz",
    "frequency": "Hz with --carrier",
}


def require_log(table: Table) -> None:
    """Refuse results, which have a rising first column too."""
    numeric = [column for column in table.columns if column.form is Form.NUMBER]
    if _is_spectrum(table, numeric):
        raise InputError(
            "It is a phase-noise spectrum, with levels against frequency, not a log. Give the "
            "phase or frequency readings that it was computed from."
        )
    taus = [column for column in numeric if re.match(r"tau\b|τ", column.heading.words)]
    named = any(tau.distinct > 1 for tau in taus) and any(
        _DEVIATION.search(column.heading.words) for column in numeric
    )
    spaced = len(numeric) > 1 and _is_logarithmic(numeric[0].finite)
    if (named or spaced) and not any(column.heading.names_readings for column in numeric):
        raise InputError(
            "It is a table of deviations against tau, not a log. Give the phase or frequency "
            "readings that it was computed from."
        )


def _is_spectrum(table: Table, numeric: list[Column]) -> bool:
    if len(numeric) < 2 or numeric[0].heading.stamp or numeric[0].heading.counter:
        return False
    places, levels, heading = numeric[0].finite, numeric[1].finite, numeric[1].heading
    if len(places) < 3 or not len(levels) or not (np.diff(places) >= 0).all():
        return False
    in_hertz = numeric[0].heading.topic == "frequency" or numeric[0].heading.offset
    if _DENSITY.search(numeric[1].name) or (
        in_hertz and heading.any_unit and heading.any_unit.dimension == "level"
    ):
        return not any(column.heading.unit for column in numeric[2:])
    said = any(_DENSITY.search(remark) for remark in table.remarks)
    labelled = (said or in_hertz) and not heading.names_readings
    return bool(-220 < np.median(levels) < -10 and (labelled or _is_logarithmic(places)))


def _is_logarithmic(places: Values) -> bool:
    if len(places) < 7 or places[0] <= 0 or not (np.diff(places) > 0).all():
        return False
    ratios = np.diff(np.log(places))
    return bool(ratios.max() < 3 * ratios.min() and places[-1] > 4 * places[0])


def doubts(log: Log) -> Iterator[Finding]:
    """What no oscillator does. Medians judge it, so that glitches have no say."""
    start = int(np.argmax(np.isfinite(log.values)))
    values = log.values[start : start + _MOST_EXAMINED]
    if np.count_nonzero(np.isfinite(np.diff(values, 2))) < 8:
        return
    with np.errstate(all="ignore"):
        fault, units = _fault(log, values), _UNITS_TO_TRY[log.kind]
        turns = _turns_between_sources(values) if log.kind not in ("phase", "cycles") else 0
    if log.kind == "frequency" and (nominal := _odd_nominal(log, _middle(values))):
        fault, units = nominal, "MHz or kHz, or --carrier if the readings are a beat note"
    if turns:
        yield Finding(
            "mixed-sources",
            f"The readings repeat a pattern of {turns} rows, as if {turns} sources took turns. If "
            "they do, no figure holds: give each a column of its own, or a label for --where.",
        )
    if fault:
        yield Finding(
            "implausible",
            f"{fault}, which is not like an oscillator. A unit is probably wrong, and the figures "
            f"with it. Try --unit {units}; check --rate and --column too.",
        )


def _fault(log: Log, values: Values) -> str | None:
    if log.kind in ("phase", "cycles"):
        span = np.nanmax(values) - np.nanmin(values)
        if 300 < span <= 360.5 and (np.abs(np.diff(values)) > 0.8 * span).any():
            unit = "radians" if log.kind == "phase" else "cycles"
            return f"The phase, read as {unit}, spans 360 and wraps there"
        steps = np.diff(values) / (math.tau if log.kind == "phase" else 1)
        fractional = np.where(np.abs(steps) < 1, steps - np.rint(steps - _middle(steps)), steps)
        fractional /= log.period_s
        fractional /= log.carrier_hz or math.nan
    elif log.kind == "time":
        if not log.unit_stated and (step_s := _middle(np.abs(np.diff(values)))) > _LARGEST_STEP_S:
            return f"The time error moves by {step_s:.2g} s from one reading to the next"
        fractional = np.diff(values) / log.period_s
    elif log.kind == "frequency":
        fractional = (values - _middle(values)) / (log.carrier_hz or _middle(values))
    else:
        fractional = values
    if abs(offset := _middle(fractional)) > _LARGEST_OFFSET and log.kind in ("time", "fractional"):
        return f"The fractional frequency is near {offset:.2g}"
    factor = max(1, min(round(1 / log.period_s), len(fractional) // 8))
    means = fractional[: len(fractional) // factor * factor].reshape(-1, factor).mean(axis=1)
    allan, tau_s = 1.05 * _middle(np.abs(np.diff(means))), factor * log.period_s
    if (
        allan > _NOISIEST[log.unit_stated or log.kind == "frequency"]
        or 0 < allan * max(tau_s, 1) < _QUIETEST
    ):
        return f"The Allan deviation is near {allan:.1g} at {with_prefix(tau_s, 's')}"
    return None


def _odd_nominal(log: Log, frequency_hz: float) -> str | None:
    is_slow = log.unit_stated and any(abs(frequency_hz / f - 1) < 0.02 for f in _SLOW_SOURCES_HZ)
    if log.carrier_hz or is_slow or _FREQUENCIES_HZ[0] <= frequency_hz <= _FREQUENCIES_HZ[1]:
        return None
    return f"The nominal frequency is {with_prefix(frequency_hz, 'Hz')}"


def _turns_between_sources(values: Values) -> int:
    """The number of rows after which the readings come back, if neighbours differ far more."""
    values = values[:2000]
    apart = [_middle(np.abs(values[lag:] - values[:-lag])) for lag in range(1, 9)]
    near = (lag for lag, size in enumerate(apart, 1) if 0 < size < apart[0] / 30)
    return next(near, 0) if len(values) > 40 else 0


def clock_steps(log: Log) -> Iterator[Finding]:
    """A few readings are enough to show that a clock was set, as a servo does before it locks."""
    if log.kind != "time" or not log.unit_stated:
        return
    steps_s = np.abs(np.diff(log.values[:_MOST_EXAMINED]))
    steps_s[[point - 1 for point in log.breaks if 0 < point <= len(steps_s)]] = np.nan
    jumps = np.flatnonzero(steps_s > _SET_CLOCK_S * max(log.period_s, 1))
    if len(jumps) and _middle(steps_s) < _LARGEST_OFFSET * log.period_s:
        yield Finding(
            "steps",
            f"The time error jumps by {steps_s[jumps[0]]:.3g} s after reading {jumps[0] + 1}, as "
            "when a clock is set, and this spoils every deviation. Leave out the readings on one "
            "side with --start, --stop or --where.",
        )


def dead_time(log: Log, gate_s: float | None) -> Iterator[Finding]:
    if gate_s and log.kind in ("frequency", "fractional") and log.period_s > 1.01 * gate_s:
        ratio = log.period_s / gate_s
        yield Finding(
            "dead-time",
            f"The gate is open for {with_prefix(gate_s, 's')} of every "
            f"{with_prefix(log.period_s, 's')}, and this dead time is not corrected. Under white "
            f"frequency noise the deviations are {math.sqrt(ratio):.3g} times too high; other "
            "noises differ, and the summed phase is not the oscillator's. Use a counter's "
            "gap-free mode, or log time intervals.",
        )


def _middle(values: Values) -> float:
    known = values[np.isfinite(values)]
    return float(np.partition(known, len(known) // 2)[len(known) // 2]) if len(known) else math.nan
