"""A run's files. All but the header only grow, and the header says how much of each is whole."""

from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from drivers.append_only import checked_header
from hwtrack.sources.stored_records import RecordHeader

FORMAT = "hwtrack-run"
VERSION = 1
HEADER, EVENTS = "run.json", "events.jsonl"
PHASE, AMPLITUDE, STRETCHES, MEANS = "phase.f64", "amplitude.f32", "stretches.bin", "means.bin"
LOCK = ".lock"
INNER_RUN = "run"  # where `characterize` keeps one, inside its folder
# Each unbroken, aligned block of this many points has a row in MEANS, so a week opens quickly.
BLOCK_POINTS = 64

ROWS: dict[str, np.dtype[Any]] = {
    PHASE: np.dtype("<f8"),
    AMPLITUDE: np.dtype("<f4"),
    # From `row` of PHASE on, points are numbered from `index`.
    STRETCHES: np.dtype([("row", "<i8"), ("index", "<i8"), ("segment", "<i8")]),
    MEANS: np.dtype([("index", "<i8"), ("mean", "<f8"), ("first", "<f8"), ("amplitude", "<f4")]),
    EVENTS: np.dtype("u1"),
}

BYTES_PER_POINT = (
    ROWS[PHASE].itemsize + ROWS[AMPLITUDE].itemsize + ROWS[MEANS].itemsize / BLOCK_POINTS
)

RunSettings = dict[str, str | float]


class RunHeader(msgspec.Struct, kw_only=True):
    """`record` describes the points once there are any. `ending` is None until the run ends."""

    format: str = FORMAT
    version: int = VERSION
    settings: RunSettings
    record: RecordHeader | None = None
    rows: dict[str, int]
    faded_points: int = 0
    saved_utc_s: float = 0.0
    ending: str | None = None


def is_run(folder: Path) -> bool:
    try:
        with (folder / HEADER).open("rb") as file:
            return FORMAT.encode() in file.read(64)
    except (OSError, ValueError):
        return False


def find_run(path: Path) -> Path | None:
    """The run that `path` is, or holds."""
    places = (path.parent,) if path.name == HEADER else (path, path / INNER_RUN)
    return next(filter(is_run, places), None)


def read_header(folder: Path) -> RunHeader:
    return checked_header(folder / HEADER, RunHeader, VERSION, ROWS)
