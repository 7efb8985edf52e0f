"""A characterized unit as an inspector sees it: round figures, and a verdict on each limit."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation
from drivers.findings import findings_json
from drivers.times import utc_text
from drivers.units import counted, with_prefix
from hwtrack.analysis.bench.inputs import Mask, Source, source_text
from hwtrack.analysis.bench.mask import (
    MaskCheck,
    Verdict,
    check_spurs,
    judge,
    judged_curve,
    overall_verdict,
)
from hwtrack.analysis.bench.measuring import record_deviation
from hwtrack.analysis.bench.naming import unit_name
from hwtrack.analysis.bench.sidebands import SpectrumTap, read_with_spectrum, whole_spectrum
from hwtrack.analysis.bench.specification import Specification, Tolerance, load_specification
from hwtrack.analysis.bench.splicing import finest
from hwtrack.analysis.bench.spots import SpotValue, decade_levels, spot_values
from hwtrack.analysis.characterization import Characterization, characterize
from hwtrack.results import Result
from hwtrack.sources.describing import start_utc_s
from hwtrack.sources.opening import Progress
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.reference import FrequencyReference
from hwtrack.sources.stored_spectra import MeasuredSpectrum

_ROUND_TAUS_S = np.array([0.01, 0.1, 1, 10, 100, 1e3, 1e4, 1e5])
_LONGEST_SHARE = 1 / 3  # of the record, for a round tau
# Unless L(f) is judged, its high offsets come from no more samples than this.
_QUICK_SAMPLES = 1 << 22
ALWAYS_LISTED_S = (1.0, 10.0, 100.0)


@dataclass(frozen=True, eq=False)
class Inspection(Result):
    """`deviation` is the record's as measured, at the octaves, round taus and mask's corners.

    `signal` is as in the JSON. `checks` are by the limit: "frequency", "deviation",
    "phase_noise" and "spurs".
    """

    result: Characterization
    specification: Specification
    name: str
    signal: dict[str, Any]
    deviation: Deviation
    spectrum: MeasuredSpectrum | None
    checks: dict[str, MaskCheck]

    @property
    def verdict(self) -> Verdict | None:
        """None if there are no limits."""
        return overall_verdict(self.checks.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        # How gaps and aliases bear on L(f) matters here only if L(f) is judged.
        judged = self.specification.limits_the_spectrum
        of_spectrum = self.spectrum.warnings if self.spectrum and judged else ()
        return (*self.result.warnings, *of_spectrum)

    @property
    def frequency_error_ppm(self) -> float | None:
        fractional = _fractional_error(self.result.record, self.signal)
        return None if fractional is None else 1e6 * fractional

    @property
    def round_deviations(self) -> list[SpotValue]:
        record = self.result.record
        longest_s = _LONGEST_SHARE * len(record) * record.period_s
        return spot_values(judged_curve(self.deviation), _ROUND_TAUS_S[longest_s >= _ROUND_TAUS_S])

    @property
    def decade_levels(self) -> list[SpotValue]:
        return decade_levels(self.spectrum.noise) if self.spectrum else []

    def _facts(self) -> dict[str, object]:
        reasons = {key: check.summary for key, check in self.checks.items()}
        return {"name": self.name, "verdict": self.verdict, **reasons}

    def rows(self) -> list[dict[str, Any]]:
        """The unit's one row, as in a batch's CSV file."""
        start_s, floor = start_utc_s(self.result.record), self.result.model.flicker_floor
        deviations = dict.fromkeys(ALWAYS_LISTED_S) | {
            spot.at: spot.value for spot in self.round_deviations
        }
        spurs = self.spectrum.noise.spurs if self.spectrum else ()
        row = {
            "name": self.name,
            "verdict": self.verdict,
            **{f"{key}_verdict": check.verdict for key, check in self.checks.items()},
            "findings": " ".join(dict.fromkeys(each["code"] for each in self.findings)),
            "start_utc": None if start_s is None else utc_text(start_s),
            "frequency_error_ppm": self.frequency_error_ppm,
            **{f"oadev_{tau_s:g}_s": deviations[tau_s] for tau_s in sorted(deviations)},
            "flicker_floor": None if floor.is_upper_bound else floor.value,
            **{f"dbc_hz_at_{spot.at:.10g}_hz": spot.value for spot in self.decade_levels},
            "worst_spur_dbc": max((spur.level_dbc for spur in spurs), default=None),
            "noise_bandwidth_hz": finest(self.result.record).noise_bandwidth_hz,
            "note": self.specification.note,
        }
        return [row]

    def to_json(self) -> dict[str, Any]:
        """What `hwtrack characterize --json` prints."""
        specification = self.specification
        summary = {
            "name": self.name,
            "note": specification.note,
            "specification": specification.title,
            "epoch_utc_s": start_utc_s(self.result.record),
            "frequency_error_ppm": self.frequency_error_ppm,
            "oadev": self.round_deviations,
            "phase_noise": self.decade_levels,
        }
        result = self.result.to_json()
        notes = dict.fromkeys([*result["notes"], *self.deviation.notes])
        return (
            result
            | {"notes": list(notes)}
            | {"unit": summary, "verdict": self.verdict, "checks": self.checks}
            | (self.spectrum.to_json() if self.spectrum else {})
            | findings_json(self.warnings)
        )


def _fractional_error(record: PhaseRecord, signal: dict[str, Any]) -> float | None:
    """None where the reference was taken from the record itself."""
    return None if FrequencyReference.of(record).is_measured else signal.get("fractional_offset")


def inspect_unit(
    source: Source,
    options: SourceOptions | None = None,
    *,
    specification: str | Path | None = None,
    tolerance: str | float | None = None,
    deviation_mask: Mask | None = None,
    phase_noise_mask: Mask | None = None,
    spur_limit_dbc: float | None = None,
    name: str | None = None,
    note: str | None = None,
    progress: Progress | None = None,
) -> Inspection:
    """Characterize a unit and judge it. `write_report` takes the result.

    Args:
        source: A record, or anything that `load_record` takes.
        options: How to read the source. Default: as it describes itself.
        specification: A TOML file of limits, which the arguments below outweigh. Default: none.
        tolerance: Of the frequency: "0.5ppm", "2Hz" or a fraction. Default: none.
        deviation_mask: For the overlapping Allan deviation, as `check_mask` takes it.
            Default: none.
        phase_noise_mask: For L(f) in dBc/Hz, likewise. Default: none.
        spur_limit_dbc: The highest level of any spur. Default: none.
        name: The unit's. Default: that of its file or folder.
        note: Free text for the report. Default: none.
        progress: As for `load_record`. Default: none is shown.
    """
    limits = load_specification(specification).amended(
        tolerance, deviation_mask, phase_noise_mask, spur_limit_dbc, name=name, note=note
    )
    tap = tap_for(limits, options or SourceOptions())
    record, sampled = read_with_spectrum(source, tap, progress)
    return inspect(characterize(record), limits, sampled, source_text(source))


def tap_for(specification: Specification, options: SourceOptions) -> SpectrumTap:
    most_samples = np.inf if specification.limits_the_spectrum else _QUICK_SAMPLES
    return SpectrumTap(specification.applied_to(options), most_samples=most_samples)


def inspect(
    result: Characterization,
    specification: Specification | None = None,
    sampled: MeasuredSpectrum | None = None,
    source: str | None = None,
    is_altered: bool = False,
) -> Inspection:
    """`sampled` is the samples' spectrum. With `is_altered`, the record has lost its drift."""
    specification, record = specification or Specification(), result.record
    mask = specification.deviation_mask
    taus_s = [*_ROUND_TAUS_S[finest(record).period_s <= _ROUND_TAUS_S], *(mask.at if mask else ())]
    longest_s = len(record) * record.period_s
    reachable_s = [tau_s for tau_s in taus_s if tau_s < longest_s / 2]
    deviation = record_deviation(record, also_s=reachable_s)
    signal, checks = result.to_json()["signal"], {}
    if specification.tolerance:
        checks["frequency"] = _check_frequency(record, signal, specification.tolerance)
    if mask:
        checks["deviation"] = judge(deviation, mask)
    try:
        spectrum, obstacle = whole_spectrum(record, sampled, is_altered), ""
    except ValueError as error:
        spectrum, obstacle = None, str(error)
    unmeasured = MaskCheck.of("incomplete", f"there is no spectrum. {obstacle}")
    if limit := specification.phase_noise_mask:
        checks["phase_noise"] = judge(spectrum.noise, limit) if spectrum else unmeasured
    if (limit_dbc := specification.spur_limit_dbc) is not None:
        checks["spurs"] = (
            check_spurs(spectrum.noise, spectrum.one_sided, limit_dbc) if spectrum else unmeasured
        )
    for key in ("deviation", "phase_noise"):
        if result.events and key in checks and checks[key].verdict == "fail":
            included = f" That includes {counted(len(result.events), 'event')}; see the findings."
            checks[key] = replace(checks[key], summary=checks[key].summary + included)
    name = specification.name or unit_name(record, source) or "The record"
    return Inspection(result, specification, name, signal, deviation, spectrum, checks)


def _check_frequency(
    record: PhaseRecord, signal: dict[str, Any], tolerance: Tolerance
) -> MaskCheck:
    fractional, reference_hz = _fractional_error(record, signal), signal.get("reference_hz", 0.0)
    if fractional is None or (tolerance.in_hertz and not reference_hz):
        return MaskCheck.of("incomplete", "the frequency error is unknown without --nominal.")
    error = fractional * reference_hz if tolerance.in_hertz else fractional
    size = with_prefix(error, "Hz") if tolerance.in_hertz else f"{1e6 * error:+.4g} ppm"
    if abs(error) <= tolerance.size:
        return MaskCheck.of("pass", f"the error is {size}, within {tolerance}.")
    return MaskCheck.of("fail", f"the error is {size}, outside {tolerance}.")
