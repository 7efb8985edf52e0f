"""A record as one column of numbers, which Stable32 and allantools read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord
from calibration.stability.differences import lagged_differences
from drivers.atomic import atomic_file
from drivers.findings import Finding, findings_json
from drivers.outputs import claim_file
from drivers.units import counted
from hwtrack.analysis.bench.measuring import record_deviation
from hwtrack.analysis.bench.preparing import Prepared
from hwtrack.results import Result
from hwtrack.sources.reference import FrequencyReference

Quantity = Literal["phase", "frequency"]
GapMark = Literal["nan", "zero"]
_CONTENTS = {"phase": "time error in seconds", "frequency": "fractional frequency"}
# Under Stable32's header a zero marks a gap, and this stands for a true zero.
_NOT_A_GAP = 1e-99
_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class ExportResult(Result):
    prepared: Prepared
    path: Path
    quantity: Quantity
    gaps: GapMark
    rows: int
    missing: int

    @property
    def summary(self) -> str:
        rate_hz = 1 / self.prepared.record.period_s
        return f"{self.rows} rows of {_CONTENTS[self.quantity]}, at {rate_hz:.12g} Hz"

    @property
    def warnings(self) -> tuple[str, ...]:
        reference = FrequencyReference.of(self.prepared.record)
        warnings = (*self.prepared.warnings, *reference.warnings("The export"))
        if not self.missing or self.gaps != "nan":
            return warnings
        marked = (
            f"The file marks {counted(self.missing, 'missing row')} as nan, which allantools' "
            "gradev understands. For Stable32, use --gaps zero."
        )
        return (*warnings, Finding("gaps", marked))

    def to_json(self) -> dict[str, Any]:
        written = {
            "export": {"quantity": self.quantity, "rows": self.rows, "missing": self.missing},
            "files": {"export": str(self.path)},
        }
        return self.prepared.to_json() | written | findings_json(self.warnings)


def export_path(output: Path | None, quantity: Quantity) -> Path:
    """The file to write for `output`, which may be a folder. It is checked before any work."""
    path = output or Path("hwtrack-export") / f"{quantity}.dat"
    if path.is_dir():
        path /= f"{quantity}.dat"
    claim_file(path)
    return path


def export_record(
    prepared: Prepared, path: Path, quantity: Quantity = "phase", gaps: GapMark = "nan"
) -> ExportResult:
    """Write time error in s, or fractional frequency, under Stable32's header as comments."""
    record = prepared.record
    values = _values(record.against_nominal(), quantity)
    absent = np.isnan(values)
    values = np.where(values == 0, _NOT_A_GAP, values)
    if gaps == "zero":
        values[absent] = 0.0
    header = {
        "Type": "Phase" if quantity == "phase" else "Freq",
        "Points": len(values),
        "Tau": f"{record.period_s:.15e}",
        "Relative to": FrequencyReference.of(record),
    }
    if record.noise_bandwidth_hz:
        header["Noise bandwidth"] = f"{record.noise_bandwidth_hz:.4g} Hz"
    with atomic_file(path) as file:
        file.write("".join(f"# {key}: {value}\r\n" for key, value in header.items()).encode())
        file.write(b"# Header End\r\n")
        for start in range(0, len(values), _ROWS_AT_ONCE):
            rows = values[start : start + _ROWS_AT_ONCE].tolist()
            file.write("".join(f"{value:.16e}\r\n" for value in rows).encode())
    prepared = prepared.weighed("OADEV", record_deviation)
    return ExportResult(prepared, path, quantity, gaps, len(values), int(absent.sum()))


def _values(record: PhaseRecord, quantity: Quantity) -> Floats:
    if quantity == "frequency":
        return lagged_differences(record.time_error_s, record.breaks, 1, 1) / record.period_s
    if len(record.breaks):
        raise ValueError(
            "The record's phase restarts at a break, which one column of phase cannot show. "
            "Use --quantity frequency, or choose an unbroken span with --start and --stop."
        )
    return record.time_error_s
