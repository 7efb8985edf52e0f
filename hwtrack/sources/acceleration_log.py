"""An accelerometer's CSV log: a time column, and one or three columns of acceleration."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibration.arrays import Floats
from calibration.motion import GRAVITY_M_S2

UNITS_M_S2 = {"m/s2": 1.0, "g": GRAVITY_M_S2, "mg": GRAVITY_M_S2 / 1000}
UNIX_TIME_S = 1e8  # no recording lasts three years, so a larger time is a date
_TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_TIME_NAME = re.compile(r"t\b|t_|time|seconds|elapsed")
_ACCELERATION_NAME = re.compile(r"(linear[ _])?acc|a[ _]?[xyz](\b|_)|[xyz](\b|_)")


@dataclass(frozen=True, eq=False)
class AccelerationLog:
    """Readings with one column for each axis, at rising times from the source's first sample."""

    time_s: Floats
    acceleration_m_s2: Floats
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_acceleration(
    path: Path, unit: str | None = None, start_s: float | None = None
) -> AccelerationLog:
    """`start_s` is the log's time at the source's first sample. `unit` overrides the header's."""
    try:
        names, table, skipped = _table(path)
        time_column, columns = _columns(names, table.shape[1])
        time_s = table[:, time_column] * _TIME_UNITS_S.get(_unit_in(names, time_column), 1.0)
        readings, notes = _in_m_s2(table[:, columns], unit, {_unit_in(names, c) for c in columns})
        rising = _rising(time_s)
        step_s = np.median(np.diff(time_s[rising]))
        if step_s >= 1 and _unit_in(names, time_column) not in _TIME_UNITS_S:
            raise ValueError(
                f"Its times state no unit, and step by {step_s:g}, which can hardly be seconds. "
                "Name the column time_s, time_ms, time_us or time_ns."
            )
        if start_s is None and time_s[rising][0] > UNIX_TIME_S:
            raise ValueError(
                "Its times are dates. Give the one at the source's first sample, in seconds, with "
                "--accelerometer-start."
            )
    except (ValueError, csv.Error) as error:
        raise ValueError(f"Cannot read {path} as an accelerometer log. {error}") from error
    skipped += int((~rising).sum())
    warnings = (f"{skipped} of the lines of {path} are unreadable or out of order, and left out.",)
    time_s = time_s[rising] - (start_s or 0.0)
    return AccelerationLog(time_s, readings[rising], notes, warnings if skipped else ())


def _table(path: Path) -> tuple[list[str], Floats, int]:
    """The header's names in lower case, the rows of numbers, and how many other lines follow."""
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    lines = [line.strip() for line in lines if line.strip()]
    sample = next((line for line in lines if not line.startswith("#")), "")
    delimiter = next((mark for mark in ";\t," if mark in sample), " ")
    names: list[str] = []
    rows: list[list[float]] = []
    skipped = 0
    for line in lines:
        cells = next(
            csv.reader([line.lstrip("# ")], delimiter=delimiter, skipinitialspace=True), []
        )
        row = [] if line.startswith("#") else [_number(cell) for cell in cells]
        if sum(map(math.isfinite, row)) >= 2 and (not rows or len(row) == len(rows[0])):
            rows.append(row)
        elif not rows:
            names = [cell.strip().lower() for cell in cells]
        elif row:
            skipped += 1
    if len(rows) < 2:
        raise ValueError("It needs at least two rows, each a time in seconds and an acceleration.")
    return names if len(names) == len(rows[0]) else [], np.array(rows), skipped


def _number(cell: str) -> float:
    try:
        value = float(cell.replace(",", "."))  # a comma that is not the delimiter is a decimal one
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _columns(names: list[str], count: int) -> tuple[int, list[int]]:
    time_column = next((i for i, name in enumerate(names) if _TIME_NAME.match(name)), 0)
    others = [i for i in range(count) if i != time_column]
    named = [i for i in others if names and _ACCELERATION_NAME.match(names[i])]
    for columns in (named, others):
        if len(columns) in (1, 3):
            return time_column, columns
    raise ValueError(
        f"It has {len(others)} columns beside the time, not one or three. Name them in a header: "
        "time_s,ax_m_s2,ay_m_s2,az_m_s2."
    )


def _unit_in(names: list[str], column: int) -> str:
    """The end of a name such as ax_g, "Time (ms)" or "acceleration [m/s^2]"."""
    name = names[column] if names else ""
    if re.search(r"m(/|_|p)?s(\^?2|²|-2)", name):
        return "m/s2"
    return re.split(r"[ _(\[]", name.rstrip(")]"))[-1]


def _in_m_s2(
    readings: Floats, unit: str | None, stated: set[str]
) -> tuple[Floats, tuple[str, ...]]:
    if unit is not None and unit not in UNITS_M_S2:
        raise ValueError(f"The unit must be one of {', '.join(UNITS_M_S2)}, not '{unit}'.")
    stated = stated & UNITS_M_S2.keys()
    if unit is None and len(stated) > 1:
        raise ValueError("Its axes are in different units.")
    if unit or stated:
        return readings * UNITS_M_S2[unit or stated.pop()], ()
    at_rest = math.hypot(*np.nan_to_num(readings).mean(axis=0))
    if readings.shape[1] == 3 and (0.9 < at_rest < 1.1 or at_rest > 3 * GRAVITY_M_S2):
        raise ValueError(
            f"It states no unit, and gravity reads {at_rest:.3g}, not 9.81 m/s². Give the unit "
            "with --accelerometer-unit."
        )
    return readings, ("The accelerometer log states no unit; it is read as m/s².",)


def _rising(time_s: Floats) -> np.ndarray:
    """The rows later than all before them. A time far beyond its successors is a stray one."""
    known_s = np.where(np.isnan(time_s), -np.inf, time_s)
    stray = np.zeros(len(time_s), bool)
    stray[1:-1] = (known_s[1:-1] > known_s[2:]) & (known_s[:-2] < known_s[2:])
    known_s[stray] = -np.inf
    rising = known_s > np.maximum.accumulate(np.append(-np.inf, known_s[:-1]))
    if rising.mean() <= 0.5:
        raise ValueError("Its times do not rise from row to row. Is the time its first column?")
    return rising
