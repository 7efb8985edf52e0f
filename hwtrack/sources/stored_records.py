"""Phase records on disk, as .npz or .csv. docs/files.md describes both."""

import math
import re
import zipfile
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal, TextIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats, Indices, as_series
from calibration.long_record import without_detail
from calibration.phase_filter import PhaseFilter
from calibration.record import Origin, PhaseRecord
from drivers.atomic import atomic_file
from drivers.findings import Finding, code_of
from drivers.json_text import json_bytes

FORMAT = "hwtrack-phase-record"
VERSION = 1
RECORD_NAME = "phase.npz"  # in a result folder
_COLUMNS = {"rad": "phase_rad", "s": "time_error_s"}
_MOST_UNPACKED_BYTES = 1 << 32
_LONGEST_HEADER = 1 << 20
_ROWS_AT_ONCE = 1 << 16
_Levels = NDArray[np.float32] | None
# A spreadsheet splits the header at its separators, and would run a cell that starts like this.
_FORMULA_SIGNS = re.compile(rb"[=@]|(?<=[,;])[-+]|(?<=[,;] )[-+]")


@dataclass(frozen=True)
class RecordHeader:
    """Everything in a record but its arrays."""

    unit: Literal["s", "rad"]
    period_s: float
    carrier_hz: float | None
    tone_offset_hz: float
    filter: PhaseFilter
    start_s: float
    slips: int
    summed: bool
    origin: Origin
    codes: tuple[str, ...] = ()  # of the origin's warnings
    nominal_hz: float | None = None
    epoch_utc_s: float | None = None
    sample_rate_hz: float | None = None
    fast_phase_rad2: float | None = None

    @classmethod
    def of(cls, record: PhaseRecord) -> "RecordHeader":
        record = without_detail(record)
        described = {name: getattr(record, name) for name in _RECORD_FIELDS}
        settings = {  # JSON has no infinity, such as an endless duration
            name: value if isinstance(value, str) or math.isfinite(value) else str(value)
            for name, value in record.origin.settings.items()
        }
        described["origin"] = replace(record.origin, settings=settings)
        return cls(**described, codes=tuple(map(code_of, record.origin.warnings)))

    def record(self) -> PhaseRecord:
        """With no points."""
        coded = tuple(map(Finding, self.codes, self.origin.warnings))
        origin = replace(self.origin, warnings=coded + self.origin.warnings[len(coded) :])
        described: dict[str, Any] = {name: getattr(self, name) for name in _RECORD_FIELDS}
        return replace(PhaseRecord(np.empty(0), **described), origin=origin)


_RECORD_FIELDS = [key.name for key in fields(RecordHeader) if key.name != "codes"]


def check_record_name(path: Path) -> None:
    if path.suffix.lower() not in (".npz", ".csv"):
        raise ValueError(f"A phase record is saved as .npz or .csv, which {path.name} is not.")


def save_record(record: PhaseRecord, path: str | Path) -> None:
    """Write a phase record, which every command and `load_record` then take.

    Args:
        record: The record.
        path: A name that ends in .npz or .csv.
    """
    path = Path(path)
    check_record_name(path)
    header = json_bytes(RecordHeader.of(record))
    with atomic_file(path) as file:
        if path.suffix.lower() == ".csv":
            _write_csv(file, record, header)
        else:
            stamp: dict[str, Any] = {
                "format": FORMAT,
                "version": VERSION,
                "header": header.decode(),
            }
            arrays: dict[str, Any] = {_COLUMNS[record.unit]: record.phase, "breaks": record.breaks}
            if record.amplitude is not None:
                arrays["amplitude"] = record.amplitude
            np.savez(file, **stamp, **arrays)


def _write_csv(file: BinaryIO, record: PhaseRecord, header: bytes) -> None:
    header = _FORMULA_SIGNS.sub(lambda sign: rb"\u%04x" % ord(sign[0]), header)
    file.write(b"# %s %d\n# %s\n" % (FORMAT.encode(), VERSION, header))
    further = "" if record.amplitude is None else ",amplitude"
    file.write(f"time_s,{_COLUMNS[record.unit]},segment{further}\n".encode())
    row = "{:.15g},{!r},{}" + ",{:.9g}" * bool(further) + "\n"
    for start in range(0, len(record), _ROWS_AT_ONCE):
        part = record.part(start, start + _ROWS_AT_ONCE)
        segment = np.searchsorted(record.breaks, start + np.arange(len(part)), side="right")
        columns = (part.time_s, part.phase, segment, part.amplitude)
        cells = (column.tolist() for column in columns if column is not None)
        file.write("".join(map(row.format, *cells)).encode())


def is_saved_record(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        if file.read(64).lstrip(b'\xef\xbb\xbf"').startswith(f"# {FORMAT}".encode()):
            return True
    try:
        with zipfile.ZipFile(path) as archive:
            return {"format.npy", "version.npy", "header.npy"} <= set(archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        return False


def load_saved_record(path: Path) -> PhaseRecord:
    try:
        read = _read_npz if zipfile.is_zipfile(path) else _read_csv
        header, phase, breaks, amplitude = read(path)
        if amplitude is not None and amplitude.shape != phase.shape:
            raise ValueError("its amplitude and its phase differ in length")
        if len(breaks) and (breaks[0] < 1 or breaks[-1] >= len(phase) or any(np.diff(breaks) < 1)):
            raise ValueError("its breaks are out of order")
        if np.isinf(phase).any() or np.isnan(phase).all():
            raise ValueError("it holds no usable phase")
        return replace(header.record(), phase=phase, breaks=breaks, amplitude=amplitude)
    except Exception as error:  # zipfile, zlib and numpy each have their own ways to fail
        raise ValueError(f"Cannot read the phase record {path.name}: {error}.") from error


def saved_source(path: Path) -> str | None:
    """What a saved record was measured from, if `path` is one whose header can be read."""
    if not is_saved_record(path):
        return None
    try:
        if zipfile.is_zipfile(path):
            with np.load(path, allow_pickle=False) as saved:
                return _decoded(int(saved["version"]), str(saved["header"])).origin.source
        with path.open(encoding="utf-8-sig") as file:
            return _csv_header(file).origin.source
    except Exception:
        return None


def _read_npz(path: Path) -> tuple[RecordHeader, Floats, Indices, _Levels]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        if sum(entry.file_size for entry in saved.zip.infolist()) > _MOST_UNPACKED_BYTES:
            raise ValueError("it unpacks to more than 4 GiB")
        header = _decoded(int(saved["version"]), str(saved["header"]))
        phase = as_series("its phase", saved[_COLUMNS[header.unit]])
        breaks = as_series("its breaks", saved["breaks"]).astype(np.int64)
        amplitude = saved["amplitude"].astype(np.float32) if "amplitude" in saved else None
        return header, phase, breaks, amplitude


def _read_csv(path: Path) -> tuple[RecordHeader, Floats, Indices, _Levels]:
    with path.open(encoding="utf-8-sig") as file:
        header = _csv_header(file)
        if not (first_row := file.readline(_LONGEST_HEADER)).strip():
            raise ValueError("it has no rows")
        rows = np.loadtxt(
            (row for part in ([first_row], file) for row in part), delimiter=",", ndmin=2
        )
    time_s, phase, segment, *further = rows.T
    if not np.all(np.abs(np.diff(time_s) / header.period_s - 1) < 0.01):
        raise ValueError("its rows are not evenly spaced; mark a missing point as nan instead")
    amplitude = further[0].astype(np.float32) if further else None
    return header, np.ascontiguousarray(phase), np.flatnonzero(np.diff(segment)) + 1, amplitude


def _csv_header(file: TextIO) -> RecordHeader:
    stamp, described, _ = (file.readline(_LONGEST_HEADER) for _ in range(3))
    return _decoded(int(stamp.split()[2].rstrip(',;"')), described.removeprefix("#"))


def _decoded(version: int, header: str) -> RecordHeader:
    if version > VERSION:
        raise ValueError(f"its version, {version}, needs a newer hwtrack")
    return msgspec.json.decode(header, type=RecordHeader)
