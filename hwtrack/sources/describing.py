"""A phase record and its fit as JSON, for every command that prints them."""

import math
from dataclasses import asdict
from typing import Any

from calibration.estimates import NoiseFit
from calibration.offset import mean_slope
from calibration.record import PhaseRecord
from drivers.findings import findings_json


def record_json(record: PhaseRecord) -> dict[str, Any]:
    """The keys `signal`, `record`, `notes` (how it was read), `warnings` and `findings`."""
    return {
        "signal": signal_figures(record),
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
        },
        "notes": list(record.origin.notes),
        **findings_json(record.origin.warnings),
    }


def signal_figures(record: PhaseRecord) -> dict[str, float]:
    """Those of samples, offset, frequency and C/N0 that the record allows."""
    figures = {"samples": record.origin.samples, "cn0_dbhz": record.origin.cn0_dbhz}
    slope = mean_slope(record)
    if record.unit == "s":
        figures["fractional_offset"] = slope
    if record.unit == "rad" or record.carrier_hz:
        beyond_nominal_hz = (
            slope / math.tau if record.unit == "rad" else slope * (record.carrier_hz or 0)
        )
        figures["offset_hz"] = record.tone_offset_hz + beyond_nominal_hz
        figures["frequency_hz"] = record.carrier_hz and record.carrier_hz + beyond_nominal_hz
    return {name: value for name, value in figures.items() if value is not None}


def fit_json(fit: NoiseFit, carrier_hz: float | None) -> dict[str, Any]:
    in_radians = (
        {"r_rad2": asdict(fit.r_s2.scaled((math.tau * carrier_hz) ** 2))} if carrier_hz else {}
    )
    return asdict(fit) | in_radians
