"""A phase record in words."""

from typing import TYPE_CHECKING

from calibration.record import PhaseRecord
from drivers.times import duration_text
from drivers.units import counted, with_prefix
from hwtrack.sources.describing import signal_figures
from hwtrack.sources.reference import FrequencyReference

if TYPE_CHECKING:  # it loads the deviations and spectra, which `extract` can do without
    from hwtrack.sources.stored_spectra import MeasuredSpectrum

_LEAST_IN_PPM = 1e-8


def record_facts(record: PhaseRecord) -> list[tuple[str, str]]:
    """Labelled lines that describe the record."""
    figures, reference = signal_figures(record), FrequencyReference.of(record)
    signal = []
    if "frequency_hz" in figures:
        signal.append(f"{figures['frequency_hz']:,.4f} Hz".replace(",", " "))
    if "fractional_offset" in figures and not reference.is_measured:
        signal.append(f"fractional frequency offset {fraction_text(figures['fractional_offset'])}")
    elif "offset_hz" in figures and reference.basis != "mean":
        centre = " from the centre" if reference.basis == "tone" else ""
        signal.append(f"offset {figures['offset_hz']:+.8g} Hz{centre}")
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
        ("Reference", f"Frequency and time error are relative to {reference}"),
        ("Record", f"{length}; {gaps}; {slips}; {bandwidth_text(record.noise_bandwidth_hz)}"),
    ]


def spectrum_facts(spectrum: "MeasuredSpectrum") -> list[tuple[str, str]]:
    span = " to ".join(with_prefix(hz, "Hz", 3) for hz in spectrum.noise.offset_hz[[0, -1]])
    if spectrum.sampled_s is None:
        basis = "from the phase record alone"
    else:
        basis = f"from {duration_text(spectrum.sampled_s)} of samples"
        basis += ", cross-correlated" if spectrum.is_cross else " and the whole phase record"
    return [("Spectrum", f"{span}, {basis}")]


def fraction_text(fractional: float) -> str:
    """In ppm too, where those are the usual unit."""
    ppm = f" ({1e6 * fractional:+.4g} ppm)" if abs(fractional) >= _LEAST_IN_PPM else ""
    return f"{fractional:+.6g}{ppm}"


def bandwidth_text(noise_bandwidth_hz: float | None) -> str:
    if noise_bandwidth_hz is None:
        return "the instrument's noise bandwidth"
    return f"noise bandwidth {with_prefix(noise_bandwidth_hz, 'Hz', 3)}"
