"""A phase record and its fit as JSON, for every command that prints them."""

import math
from dataclasses import asdict
from typing import Any

from calibration.estimates import NoiseFit
from calibration.offset import mean_slope
from calibration.record import PhaseRecord
from drivers.findings import findings_json
from hwtrack.sources.reference import FrequencyReference


def record_json(record: PhaseRecord) -> dict[str, Any]:
    """The keys `signal`, `record`, `notes` (how it was read), `warnings` and `findings`."""
    return {
        "signal": signal_figures(record) | {"reference": FrequencyReference.of(record).basis},
        "record": {
            "points": len(record),
            "period_s": record.period_s,
            "gaps": record.gaps,
            "missing_s": record.missing * record.period_s,
            "slips": record.slips,
            "breaks": len(record.breaks),
            "averaging_s": record.filter.averaging_s,
            "edge_s": record.filter.edge_s,
            "delay_s": record.filter.delay_s,
            "noise_bandwidth_hz": record.noise_bandwidth_hz,
        },
        "notes": list(record.origin.notes),
        **findings_json(record.origin.warnings),
    }


def start_utc_s(record: PhaseRecord) -> float | None:
    """The POSIX time of the first point, if the source states its date."""
    return None if record.epoch_utc_s is None else record.epoch_utc_s + record.start_s


def signal_figures(record: PhaseRecord) -> dict[str, float]:
    """Those of samples, offsets, frequency, C/N0 and fast phase that the record allows.

    `offset_hz` is from the radio's centre, and `fractional_offset` from `reference_hz`.
    """
    reference, slope = FrequencyReference.of(record), mean_slope(record)
    figures = {
        "samples": record.origin.samples,
        "cn0_dbhz": record.origin.cn0_dbhz,
        "fast_phase_rad2": record.fast_phase_rad2,
        "reference_hz": reference.frequency_hz,
    }
    if record.unit == "s":
        figures["fractional_offset"] = slope
    if record.unit == "rad" or record.carrier_hz:
        above_hz = slope / math.tau if record.unit == "rad" else slope * (record.carrier_hz or 0)
        figures["offset_hz"] = record.tone_offset_hz + above_hz
        figures["frequency_hz"] = record.carrier_hz and record.carrier_hz + above_hz
        if record.carrier_hz and reference.frequency_hz and not reference.is_measured:
            error_hz = record.carrier_hz - reference.frequency_hz + above_hz
            figures["fractional_offset"] = error_hz / reference.frequency_hz
    return {name: value for name, value in figures.items() if value is not None}


def fit_json(fit: NoiseFit, carrier_hz: float | None) -> dict[str, Any]:
    in_radians = (
        {"r_rad2": asdict(fit.r_s2.scaled((math.tau * carrier_hz) ** 2))} if carrier_hz else {}
    )
    return asdict(fit) | in_radians
