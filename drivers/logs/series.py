"""Any table by its path, and one column of it against time, such as a temperature."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.logs.log import Values
from drivers.logs.repairs import blank_placeholders
from drivers.logs.rows import read_rows
from drivers.logs.selection import listing, named_column, time_columns
from drivers.logs.table import Column, Form, Table
from drivers.logs.text.decoding import TextFile
from drivers.logs.text.reader import read_text_table
from drivers.logs.text.remarks import Remarks
from drivers.reading.archives import unpacked
from drivers.reading.options import ReadOptions
from drivers.reading.stored import open_stored

_UNIT_IN_NAME = re.compile(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*$|[_ /]((?:deg|°)?[CFK])$", re.I)


@dataclass(frozen=True, eq=False)
class Series:
    """Values as the file has them, in `unit`, which is "" if it names none; NaN where missing.

    `time_s` rises from 0, and is None if the rows have no stamps. At 0 the stamps read `start_s`,
    and the POSIX time is `epoch_utc_s`, if they tell it.
    """

    time_s: Values | None
    values: Values
    name: str
    unit: str
    start_s: float = 0.0
    epoch_utc_s: float | None = None
    warnings: tuple[str, ...] = ()


@contextmanager
def open_table(
    path: str | Path, options: ReadOptions, fewest_columns: int = 1, ignored: str = ""
) -> Iterator[Table]:
    """The table in a text file or a workbook, packed or not."""
    warnings: list[str] = []
    with ExitStack() as handles:
        stored = unpacked(open_stored(Path(path), handles), handles, warnings)
        if not stored.size:
            raise InputError("It is empty.")
        table = read_text_table(TextFile(stored, ignored), options, fewest_columns)
        table.warnings += warnings
        yield table


def read_series(
    path: str | Path,
    column: str | int | None = None,
    options: ReadOptions | None = None,
    like: str = "",
) -> Series:
    """Without `column`: the one whose name matches the pattern `like`, or else the only one."""
    options = options or ReadOptions()
    try:
        with open_table(path, options) as table:
            parts = [_part(each, column, options, like) for each in table.parts()]
        if len({part.unit.lower() for part in parts}) > 1:
            raise InputError(f"The unit of {parts[0].name} changes. Give each part its own file.")
    except InputError as error:
        raise InputError(f"Cannot read {Path(path).name}. {error}") from error
    first, values = parts[0], np.concatenate([part.values for part in parts])
    warnings = tuple(dict.fromkeys(warning for part in parts for warning in part.warnings))
    times_s = [p.time_s + (p.start_s - first.start_s) for p in parts if p.time_s is not None]
    if len(times_s) < len(parts):
        return Series(None, values, first.name, first.unit, warnings=warnings)
    time_s = np.concatenate(times_s)
    order = np.argsort(time_s, kind="stable")[: np.count_nonzero(np.isfinite(time_s))]
    lead_s = float(time_s[order[0]])
    epoch_utc_s = first.epoch_utc_s and first.epoch_utc_s + lead_s
    named = (first.name, first.unit, first.start_s + lead_s, epoch_utc_s)
    return Series(time_s[order] - lead_s, values[order], *named, warnings)


def _part(table: Table, wanted: str | int | None, options: ReadOptions, like: str) -> Series:
    column = _only(table, options, like) if wanted is None else named_column(table, str(wanted))
    if column.form is not Form.NUMBER:
        raise InputError(f"Its {column} holds no numbers.")
    rows = read_rows(table, [column], options)
    values, stamps = rows.values[0], rows.stamps
    blank_placeholders(values, Remarks(), table.warnings, zero_may_be_real=True)
    named = _UNIT_IN_NAME.search(column.name)
    unit = column.cell_unit or (named[1] or named[2] if named else "")
    name, warnings = column.name or str(column), tuple(table.warnings)
    if stamps is None or stamps.counter:
        return Series(None, values, name, unit, warnings=warnings)
    return Series(stamps.time_s, values, name, unit, stamps.start_s, stamps.epoch_utc_s, warnings)


def _only(table: Table, options: ReadOptions, like: str) -> Column:
    stamps = time_columns(table, options)
    numeric = [c for c in table.columns if c.form is Form.NUMBER and c not in stamps]
    fitting = [c for c in numeric if like and re.search(like, c.name, re.IGNORECASE)] or numeric
    if len(fitting) != 1:
        raise InputError(f"Name one of its columns: {listing(fitting or table.columns)}.")
    return fitting[0]
