"""A phase record in words."""

from calibration.record import PhaseRecord
from drivers.units import counted, with_prefix
from hwtrack.sources.describing import signal_figures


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
