"""The spectrum of a capture, kept beside its phase record, which reaches only the low offsets."""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation
from calibration.stability.spectrum.results import OneSidedLine, PhaseNoise, Spur
from drivers.atomic import write_atomically
from drivers.errors import InputError
from drivers.findings import Finding, FindingJson, findings_of
from drivers.json_text import json_bytes

SPECTRUM_NAME = "sidebands.json"
_FORMAT, _VERSION = "hwtrack-spectrum", 1
_LARGEST_BYTES = 1 << 24


@dataclass(frozen=True, eq=False)
class MeasuredSpectrum:
    """`am` and `one_sided` need samples, and `cross_deviation` the samples of two arms.

    `sampled_s` is how much of the samples was analysed; None for a spectrum of a record alone.
    """

    noise: PhaseNoise
    am: PhaseNoise | None = None
    one_sided: tuple[OneSidedLine, ...] = ()
    warnings: tuple[Finding, ...] = ()
    cross_deviation: Deviation | None = None
    sampled_s: float | None = None

    @property
    def is_cross(self) -> bool:
        return self.noise.floor_dbc_hz is not None

    def to_json(self) -> dict[str, Any]:
        result: dict[str, Any] = {"spectrum": self.noise.rows(), "spurs": self.noise.spurs}
        if self.am:
            result["sampled_s"] = self.sampled_s
            result |= {"am": self.am.rows(), "am_spurs": self.am.spurs, "one_sided": self.one_sided}
        if self.cross_deviation:
            result["cross_stability"] = {"oadev": self.cross_deviation.rows()}
        return result


class _StoredCurve(msgspec.Struct):
    offset_hz: list[float]
    level_dbc_hz: list[float]
    low_dbc_hz: list[float | None]
    high_dbc_hz: list[float]
    edges_hz: list[float]
    averages: list[float]
    upper_bound: list[bool]
    spoiled: list[bool]
    faintest_spur_dbc: list[float | None]
    floor_dbc_hz: list[float] | None
    spurs: tuple[Spur, ...]

    def curve(self) -> PhaseNoise:
        columns: dict[str, Any] = {
            name: np.array(column, bool if name in ("upper_bound", "spoiled") else float)
            for name, column in msgspec.structs.asdict(self).items()
            if isinstance(column, list)
        }
        if {len(column) - (name == "edges_hz") for name, column in columns.items()} != {
            len(self.offset_hz) or None
        }:
            raise ValueError("its columns differ in length")
        return PhaseNoise(spurs=self.spurs, **columns)


class _StoredSpectrum(msgspec.Struct):
    format: Literal["hwtrack-spectrum"]
    version: Literal[1]
    record_crc32: int
    sampled_s: float
    noise: _StoredCurve
    am: _StoredCurve
    one_sided: tuple[OneSidedLine, ...]
    findings: list[FindingJson]


def _digest(record: PhaseRecord) -> int:
    return zlib.crc32(np.ascontiguousarray(record.phase).data)


def save_spectrum(spectrum: MeasuredSpectrum, record: PhaseRecord, folder: Path) -> Path:
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "record_crc32": _digest(record),
        "sampled_s": spectrum.sampled_s,
        "noise": spectrum.noise,
        "am": spectrum.am,
        "one_sided": spectrum.one_sided,
        "findings": findings_of(spectrum.warnings),
    }
    write_atomically(folder / SPECTRUM_NAME, json_bytes(content))
    return folder / SPECTRUM_NAME


def load_spectrum(record: PhaseRecord, folder: Path) -> MeasuredSpectrum | None:
    """The spectrum in `folder`, if there is one of this very record."""
    path = folder / SPECTRUM_NAME
    if not path.is_file() or path.stat().st_size > _LARGEST_BYTES:
        return None
    try:
        stored = msgspec.json.decode(path.read_bytes(), type=_StoredSpectrum)
        noise, am = stored.noise.curve(), stored.am.curve()
    except (msgspec.DecodeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, or from a newer hwtrack ({error}). Without that file, the "
            "record's own spectrum is used."
        ) from error
    if stored.record_crc32 != _digest(record):
        return None
    warnings = tuple(Finding(each["code"], each["message"]) for each in stored.findings)
    return MeasuredSpectrum(noise, am, stored.one_sided, warnings, sampled_s=stored.sampled_s)
