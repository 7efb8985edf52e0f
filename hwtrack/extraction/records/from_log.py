"""Turning a log of time, phase or frequency into a phase record."""

import math
from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.record import SAME_NOMINAL, Origin, PhaseRecord
from drivers.findings import Finding
from drivers.logs.log import Log
from drivers.units import with_prefix

_MOST_REPEATS = 0.5
_MOST_EXAMINED = 100_000
_WILD = 30  # times the range of the middle 80 %


def record_from_log(log: Log) -> PhaseRecord:
    values = np.where(np.isfinite(log.values), log.values, math.nan)
    if np.isnan(values).all():
        raise ValueError("The log holds no numbers.")
    origin = Origin(notes=log.notes, warnings=(*log.warnings, *_coarseness(values)))
    breaks = np.array(log.breaks, np.int64)
    record = PhaseRecord(values, "s", log.period_s, log.carrier_hz, breaks=breaks, origin=origin)
    record = replace(record, epoch_utc_s=log.epoch_utc_s)
    if log.kind == "time":
        return record
    if log.kind == "fractional":
        return _summed(record, values)
    if log.kind == "frequency":
        return _from_frequency(record, values)
    from hwtrack.tracking.unwrap import unwrap_phase

    unwrapped = unwrap_phase(values * math.tau if log.kind == "cycles" else values)
    breaks = np.union1d(breaks, unwrapped.breaks)
    return replace(
        record, phase=unwrapped.phase_rad, unit="rad", breaks=breaks, slips=unwrapped.slips
    )


def _coarseness(values: Floats) -> list[str]:
    """A log whose last digit is larger than the noise would pass for a very good clock."""
    steps = np.diff(values)
    repeats, pairs = np.count_nonzero(steps == 0), np.count_nonzero(~np.isnan(steps))
    if repeats <= _MOST_REPEATS * pairs:
        return []
    message = (
        f"{100 * repeats // pairs} % of the readings equal the one before, so the results show the "
        "log's resolution more than the oscillator's noise. Log more digits, or less often."
    )
    return [Finding("resolution", message)]


def _from_frequency(record: PhaseRecord, frequency_hz: Floats) -> PhaseRecord:
    """Subtract before dividing: a sum of f/f0 would round away the very noise that is sought."""
    mean_hz, scatter_hz = _usual_hz(frequency_hz)
    nominal_hz = reference_hz = record.carrier_hz or mean_hz
    if record.carrier_hz is None:
        if mean_hz <= 3 * scatter_hz:
            raise ValueError(
                "These frequencies lie around zero, so their nominal frequency is unknown. Give "
                "it with --carrier, or use --kind fractional if they are already divided by it."
            )
        note = f"No --carrier was given, so the mean, {mean_hz:.12g} Hz, is the nominal frequency."
        record = replace(record, carrier_hz=mean_hz).remarked(notes=(note,))
    elif abs(mean_hz - nominal_hz) > SAME_NOMINAL * nominal_hz:
        reference_hz = mean_hz
        warning = (
            f"The readings, near {with_prefix(mean_hz, 'Hz')}, are far from the carrier of "
            f"{with_prefix(nominal_hz, 'Hz')}. They are taken as a beat or an offset: their "
            "changes are divided by the carrier, and their mean is left out."
        )
        record = record.remarked(warnings=(Finding("guessed", warning),))
    return _summed(record, (frequency_hz - reference_hz) / nominal_hz)


def _usual_hz(frequency_hz: Floats) -> tuple[float, float]:
    """The mean and the standard deviation of the readings, without any that are wild."""
    known_hz = frequency_hz[~np.isnan(frequency_hz)]
    low_hz, high_hz = np.quantile(known_hz[:: 1 + len(known_hz) // _MOST_EXAMINED], [0.1, 0.9])
    reach_hz = _WILD * max(high_hz - low_hz, 1e-12 * abs(high_hz))
    usual_hz = known_hz[(known_hz >= low_hz - reach_hz) & (known_hz <= high_hz + reach_hz)]
    return float(usual_hz.mean()), float(usual_hz.std())


def _summed(record: PhaseRecord, fractional: Floats) -> PhaseRecord:
    """N readings give N + 1 points. Phase is unknown across a missing reading."""
    read = np.pad(~np.isnan(fractional), 1)
    time_error_s = np.concatenate([[0.0], np.nancumsum(fractional) * record.period_s])
    time_error_s[~read[:-1] & ~read[1:]] = math.nan
    breaks = np.union1d(record.breaks, np.flatnonzero(~read[:-1] & read[1:])[1:])
    return replace(record, phase=time_error_s, breaks=breaks, summed=True)
