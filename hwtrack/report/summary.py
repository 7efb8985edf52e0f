"""What is said about a phase record, to programs and to people."""

import math
from typing import Any

from calibration.offset import mean_slope
from calibration.record import PhaseRecord
from drivers.units import counted, with_prefix


def record_json(record: PhaseRecord) -> dict[str, Any]:
    """The keys `signal`, `record`, `notes` (how the source was read) and `warnings`."""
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
        "warnings": list(record.origin.warnings),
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


def record_facts(record: PhaseRecord) -> list[tuple[str, str]]:
    """Labelled lines that describe the record."""
    figures = signal_figures(record)
    signal = []
    if "frequency_hz" in figures:
        signal.append(f"{figures['frequency_hz']:,.4f} Hz".replace(",", " "))
    if "offset_hz" in figures:
        signal.append(f"offset {figures['offset_hz']:+.8g} Hz")
    else:
        signal.append(f"fractional frequency offset {figures['fractional_offset']:+.6g}")
    if "cn0_dbhz" in figures:
        signal.append(f"C/N0 {figures['cn0_dbhz']:.1f} dB-Hz")
    length = f"{len(record)} points, {with_prefix(record.period_s, 's')} apart"
    length += f" ({with_prefix(len(record) * record.period_s, 's')})"
    missing = with_prefix(record.missing * record.period_s, "s")
    gaps = f"{counted(record.gaps, 'gap')} ({missing} missing)" if record.gaps else "no gaps"
    slips = counted(record.slips, "slip") if record.slips else "no slips"
    return [
        ("Source", record.origin.source),
        *(("" if line else "Reading", note) for line, note in enumerate(record.origin.notes)),
        ("Signal", ", ".join(signal)),
        ("Record", f"{length}; {gaps}; {slips}"),
    ]
