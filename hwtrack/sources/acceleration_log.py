"""An accelerometer's log: a time column, and one or three columns of acceleration."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from calibration.arrays import Floats
from calibration.motion import GRAVITY_M_S2
from drivers.errors import InputError
from drivers.findings import Finding, code_of
from drivers.reading.options import ReadOptions
from hwtrack.results import Result

if TYPE_CHECKING:
    from drivers.logs.stamps import Stamps
    from drivers.logs.table import Column, Table

UNIX_TIME_S = 1e8  # no recording lasts three years, so a larger time is a date
_ACCELERATION = re.compile(r"acc|\b(a ?[xyz]|g ?force|beschleunigung)\b|^a$")
_OTHER_SENSOR = re.compile(r"gyr|mag|grav|rot|\b(abs\w*|total|norm|[gwmb] ?[xyz])\b")
_AXIS = re.compile(r"(?:\b|^a|^g ?f|acc[a-z]*?)([xyz])(?:\b|axis)")
_NO_UNIT = "The accelerometer log states no unit; it is read as m/s²."


@dataclass(frozen=True, eq=False)
class AccelerationLog(Result):
    """An accelerometer's readings.

    Args:
        time_s: Rising times, from the source's first sample.
        acceleration_m_s2: One row for each time, and one column for each axis.
        notes: How the file was read. Default: none.
        warnings: What was wrong with it. Default: nothing.
    """

    time_s: Floats
    acceleration_m_s2: Floats
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_acceleration(
    path: str | Path, unit: str | None = None, start_s: float | None = None
) -> AccelerationLog:
    """An accelerometer's table, in SI units, with named axes in the order x, y, z.

    Args:
        path: A table in any form that a log may have.
        unit: Of the readings, such as "m/s2", "g" or "mg". Default: as the table states.
        start_s: The log's time at the source's first sample, in s; a POSIX time if the log has
            dates. Default: 0.
    """
    from drivers.logs.series import open_table

    Path(path).stat()
    try:
        with open_table(path, ReadOptions(), fewest_columns=2) as table:
            read = [(_read_part(part, unit, start_s), part) for part in table.parts()]
        if len({log.acceleration_m_s2.shape[1] for log, _ in read}) > 1:
            raise InputError("Its parts have different axes.")
        time_s = np.concatenate([log.time_s for log, _ in read])
        readings = np.concatenate([log.acceleration_m_s2 for log, _ in read])
        time_s[~np.isfinite(time_s + readings.sum(axis=1))] = np.nan
        kept = _rising(time_s)
    except InputError as error:
        need = " It needs at least two rows, each a time and an acceleration."
        need *= "empty" in str(error) or "no rows" in str(error)
        raise InputError(f"Cannot read {path} as an accelerometer log. {error}{need}") from error
    unread = max(sum(part.unread_lines for _, part in read), int(np.isnan(time_s).sum()))
    unread += int(np.sum(~kept & ~np.isnan(time_s)))
    message = f"{unread} of the lines of {path} are unreadable or out of order, and left out."
    warnings: list[str] = [Finding("damaged", message)] * bool(unread)
    warnings += [warning for log, _ in read for warning in log.warnings]
    notes = dict.fromkeys(note for log, _ in read for note in log.notes)
    return AccelerationLog(time_s[kept], readings[kept], (*notes,), (*dict.fromkeys(warnings),))


def _read_part(table: "Table", unit: str | None, start_s: float | None) -> AccelerationLog:
    from drivers.logs.rows import read_rows
    from drivers.logs.time_columns import time_axes

    axes = time_axes(table, [])
    stamp_columns = [column for axis in axes for column in axis.columns] or table.columns[:1]
    columns = _axes(table, stamp_columns)
    is_named = bool(axes) and axes[0].is_named
    if axes and axes[0].columns[0].heading.counter:
        raise InputError("Its rows are numbered, but have no times. Add a column time_s.")
    rows = read_rows(table, columns, ReadOptions(time_column=None if axes else "1"))
    if rows.stamps is None:
        raise InputError("It has no times that can be read. Write them in seconds.")
    time_s, readings = _times_s(rows.stamps, start_s), np.column_stack(rows.values)
    if is_named and np.count_nonzero(np.diff(time_s) < 0) > len(time_s) / 4:
        order = np.argsort(time_s, kind="stable")
        time_s, readings = time_s[order], readings[order]
    scales, notes = _scales(table, columns, unit, readings)
    warnings = [w for w in table.warnings if code_of(w) != "damaged" or not table.unread_lines]
    warnings = [w for w in warnings if w not in rows.stamps.guesses]
    warnings += [Finding("guessed", f"{note} See --accelerometer-unit.") for note in notes]
    return AccelerationLog(time_s, readings * scales, notes, tuple(warnings))


def _axes(table: "Table", stamp_columns: "list[Column]") -> "list[Column]":
    from drivers.logs.table import Form

    others = [c for c in table.columns if c.form is Form.NUMBER and c not in stamp_columns]
    free = [c for c in others if not _OTHER_SENSOR.search(c.heading.words)]
    in_unit = [c for c in others if c.heading.any_unit and _is_acceleration(c)]
    choices = (
        [c for c in free if _ACCELERATION.search(c.heading.words) and _axis_of(c)],
        [c for c in in_unit if _axis_of(c)],
        [c for c in free if _axis_of(c)],
        [c for c in free if _ACCELERATION.search(c.heading.words)],
        in_unit,
        [c for c in others if not (c.heading.aside or c.heading.counter)],
    )
    chosen = next(filter(None, choices), [])
    if len(chosen) not in (1, 3):
        raise InputError(
            f"It has {len(chosen)} columns beside the time, not one or three. Name them in a "
            "header: time_s,ax_m_s2,ay_m_s2,az_m_s2."
        )
    return sorted(chosen, key=_axis_of)


def _axis_of(column: "Column") -> str:
    found = _AXIS.search(column.heading.words)
    return found[1] if found else ""


def _is_acceleration(column: "Column") -> bool:
    unit = column.heading.any_unit
    return unit is None or unit.dimension == "acceleration"


def _times_s(stamps: "Stamps", start_s: float | None) -> Floats:
    steps_s = np.diff(stamps.time_s)
    steps_s = steps_s[steps_s > 0]
    is_unstated = stamps.counter or (stamps.guesses and not stamps.wall_clock)
    if is_unstated and len(steps_s) and np.median(steps_s) >= 1:
        raise InputError(
            f"Its times state no unit, and step by {np.median(steps_s):g}, which can hardly be "
            "seconds. Name the column time_s, time_ms, time_us or time_ns."
        )
    if start_s is None and stamps.start_s > UNIX_TIME_S:
        raise InputError(
            "Its times are dates. Give the one at the source's first sample, in seconds, with "
            "--accelerometer-start."
        )
    is_date = start_s is not None and start_s > UNIX_TIME_S > stamps.start_s
    first_s = (stamps.epoch_utc_s if is_date else None) or stamps.start_s
    return stamps.time_s + (first_s - (start_s or 0.0))


def _scales(
    table: "Table", columns: "list[Column]", unit: str | None, readings: Floats
) -> tuple[list[float], tuple[str, ...]]:
    """What brings each column to m/s², and a note if that is a guess."""
    from drivers.logs.text.remarks import acceleration_unit
    from drivers.logs.unit_names import parse_any_unit

    if unit is not None:
        given = parse_any_unit(unit.replace("²", "2"))
        if given is None or given.dimension != "acceleration":
            raise InputError(
                f"The unit must be one of m/s2, g, mg, cm/s2 and the like, not '{unit}'."
            )
        return [given.scale] * len(columns), ()
    for column in columns:
        heading = column.heading
        unknown = heading.unknown_unit if len(heading.unknown_unit) > 1 else ""
        if unknown or not _is_acceleration(column):
            raise InputError(
                f"Its {column} is in no unit of acceleration. Give --accelerometer-unit."
            )
    stated = [c.heading.any_unit or acceleration_unit(table.remarks) for c in columns]
    if common := next(filter(None, stated), None):
        units = zip(stated, columns, strict=True)
        return [(own or common).scale * column.heading.factor for own, column in units], ()
    at_rest = math.hypot(*np.nan_to_num(readings).mean(axis=0))
    if len(columns) == 3 and (0.9 < at_rest < 1.1 or at_rest > 3 * GRAVITY_M_S2):
        raise InputError(
            f"It states no unit, and gravity reads {at_rest:.3g}, not 9.81 m/s². Give the unit "
            "with --accelerometer-unit."
        )
    return [1.0] * len(columns), (_NO_UNIT,)


def _rising(time_s: Floats) -> np.ndarray:
    """The rows later than all before them. A time far beyond its successors is a stray one."""
    known_s = np.where(np.isnan(time_s), -np.inf, time_s)
    stray = np.zeros(len(time_s), bool)
    stray[1:-1] = (known_s[1:-1] > known_s[2:]) & (known_s[:-2] < known_s[2:])
    known_s[stray] = -np.inf
    rising = known_s > np.maximum.accumulate(np.append(-np.inf, known_s[:-1]))
    if len(time_s) < 2:
        raise InputError("It needs at least two rows, each a time in seconds and an acceleration.")
    if rising.mean() <= 0.5:
        raise InputError("Its times do not rise from row to row. Is the time its first column?")
    return rising
