"""Which columns tell each row's time: one, or several from the coarsest to the finest."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from drivers.logs.headings import words_of
from drivers.logs.log import Values
from drivers.logs.table import Column, Form, Table

MINUTE_S, HOUR_S, DAY_S, WEEK_S = 60.0, 3600.0, 86400.0, 604800.0
MONTH_S, YEAR_S = 31 * DAY_S, 366 * DAY_S  # these two name a calendar's fields, and scale nothing

_SHORTEST_STEP = 1e-7  # a first column that rises more slowly is a drifting time error
_FEWEST_DAYS = 20
_FIELD_NAMES = {
    YEAR_S: r"year|yyyy|yy|yr|jahr",
    MONTH_S: r"month|mon|mo|monat",
    WEEK_S: r"week( ?(no|number))?|wn|wnc|wk",
    DAY_S: r"day|dd|doy|day of (year|month|week)",
    HOUR_S: r"hours?|hh|hr|h|stunde",
    MINUTE_S: r"minutes?|min|mi|mn|mm?",
    1.0: r"sec(ond)?s?( of (day|week))?|ss|s|so[dw]|tow|sekunde",
    1e-3: r"ms(ec)?|millis(econds?)?|itow",
    1e-6: r"usec|micros(econds?)?",
    1e-9: r"nsec|nanos(econds?)?",
}
_NEXT_FIELDS = {
    YEAR_S: (MONTH_S, DAY_S),
    MONTH_S: (DAY_S,),
    WEEK_S: (DAY_S, 1.0, 1e-3),
    DAY_S: (HOUR_S, 1.0, 1e-3),
    HOUR_S: (MINUTE_S,),
    MINUTE_S: (1.0,),
    1.0: (1e-3, 1e-6, 1e-9),
}
# Neighbouring columns that need no names: the least and the most of each, and its unit.
_Field = tuple[float, float, float | None]
_YEAR, _DAY_OF_YEAR, _TIME_OF_DAY = (1970, 2100, YEAR_S), (1, 366, DAY_S), (0, 235961, None)
_CLOCK = ((0, 24, HOUR_S), (0, 59, MINUTE_S), (0, 61, 1.0))
_LAYOUTS: list[tuple[_Field, ...]] = [
    (_YEAR, (1, 12, MONTH_S), (1, 31, DAY_S), *_CLOCK),
    ((0, 99, YEAR_S), (1, 12, MONTH_S), (1, 31, DAY_S), *_CLOCK),
    (_YEAR, _DAY_OF_YEAR, *_CLOCK),
    (_YEAR, _DAY_OF_YEAR, _TIME_OF_DAY),
    ((40_000, 80_000, DAY_S), *_CLOCK),
    ((40_000, 80_000, DAY_S), _TIME_OF_DAY),
    ((100_101, 21_001_231, None), _TIME_OF_DAY),
    ((1000, 3500, WEEK_S), (0, WEEK_S, 1.0)),
    _CLOCK,
]


@dataclass(frozen=True)
class Axis:
    """Columns whose sum is the time, with the seconds in each one's unit, or None if unknown."""

    columns: tuple[Column, ...]
    units_s: tuple[float | None, ...]
    is_given: bool = False

    @classmethod
    def of(cls, *columns: Column) -> "Axis":
        return cls(columns, tuple(map(_unit_s, columns)))

    @property
    def is_named(self) -> bool:
        named = (c.form is not Form.NUMBER or c.heading.stamp or _unit_s(c) for c in self.columns)
        return self.is_given or all(named)

    def __str__(self) -> str:
        return " and ".join(map(str, self.columns))


def time_axes(table: Table, readings: list[Column]) -> list[Axis]:
    """Each way in which the table tells the time, the best first."""
    others = [column for column in table.columns if column not in readings and len(column.finite)]
    spread = _by_names(others) or _by_layout(others, is_spare=bool(readings))
    rest = [column for column in others if not spread or column not in spread.columns]
    axes = [spread] if spread else []
    axes += [
        Axis.of(c) for c in rest if c.form in (Form.DATE, Form.CLOCK) or holds_stamps(c, table)
    ]

    def rank(axis: Axis) -> tuple[int, ...]:
        """Where a logger gives both, its elapsed seconds are finer than its calendar."""
        rows = min(len(column.preview) for column in axis.columns)
        cells = zip(*(column.preview[:rows].tolist() for column in axis.columns), strict=True)
        detail, is_number = len(set(cells)), axis.columns[-1].form is Form.NUMBER
        is_time = axis.is_named or len(axis.columns) > 1
        return is_time and detail > 1, detail, None not in axis.units_s, is_number

    return sorted(axes, key=rank, reverse=True)


def chosen_axis(columns: list[Column]) -> Axis:
    """The axis of the columns that a user named."""
    found = _by_names(columns) or _by_layout(columns, is_spare=True)
    axis = found if found and len(found.columns) == len(columns) else Axis.of(*columns)
    return replace(axis, is_given=True)


def holds_stamps(column: Column, table: Table) -> bool:
    """Whether it runs one way, and is named as a time or a count or comes first."""
    if column.form is not Form.NUMBER or len(table.columns) == 1:
        return False
    heading = column.heading
    with np.errstate(over="ignore"):
        steps = np.diff(column.finite)
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    one_way = bool(min(rising, falling) <= max(len(steps) // 10, len(steps) > 3))
    if heading.stamp and not one_way:  # a lone "Time (ns)" is a time error
        return heading.unit is None or any(other.heading.names_readings for other in table.columns)
    if heading.stamp or heading.counter:
        return one_way
    has_unit = heading.unit and not (heading.stamp_unit_s and column.cell_unit and not falling)
    if heading.topic or has_unit or heading.aside or heading.offset or not rising:
        return False
    is_first = all(
        c.form is Form.TEXT or c.heading.counter or names_days_only(c, c.finite)
        for c in table.columns[: column.index]
    )
    is_last = all(c.form is not Form.NUMBER for c in table.columns[column.index + 1 :])
    if is_last or not is_first:
        return False
    return bool(one_way and falling < rising and np.median(steps[steps > 0]) > _SHORTEST_STEP)


def names_days_only(column: Column, time_s: Values) -> bool:
    """Whether it holds dates without times, too few of them to tell the period of the rows."""
    if column.form is not Form.DATE or (column.finite % DAY_S).any():
        return False
    return len(np.unique(time_s)) <= min(_FEWEST_DAYS, len(time_s) / 10)


def unread_stamps(table: Table, readings: list[Column]) -> Column | None:
    """A column that is meant as time stamps, for a table in which none could be used."""
    for column in table.columns:
        cells = [table.shown(column, value) for value in column.finite]
        dated = sum(len(re.findall(r"\d+", cell)) > 2 for cell in set(cells)) > len(cells) / 2 > 1
        named = column.heading.stamp and (column.distinct > 1 or "date" not in column.heading.words)
        if column not in readings and cells and (named or (dated and column.form is Form.TEXT)):
            return column
    return None


def _field_s(column: Column) -> float | None:
    words = column.heading.words
    if words in ("tv", "unix", "epoch"):  # what is left of tv_sec without its unit
        words = " ".join(words_of(column.name)).lower()
    words = re.sub(r"^(gps|utc|tv|unix|epoch) | (utc|gps)$", "", words)
    if column.name.strip() == "MM":
        return MONTH_S
    return next((s for s, name in _FIELD_NAMES.items() if re.fullmatch(name, words)), None)


def _unit_s(column: Column) -> float | None:
    if column.form is not Form.NUMBER:
        return 1.0
    stated_s = column.heading.stamp_unit_s
    return stated_s * column.heading.factor if stated_s else _field_s(column)


def _by_names(columns: list[Column]) -> Axis | None:
    """The longest run of fields in which each counts within one unit of the field before."""
    fields: dict[float, Column] = {}
    for column in sorted(columns, key=lambda column: column.form is Form.NUMBER):
        if column.form is Form.DATE and not (column.finite % DAY_S).any():
            fields.setdefault(DAY_S, column)
        elif column.form is Form.CLOCK:
            fields.setdefault(1.0, column)
        elif column.form is Form.NUMBER and (column.heading.stamp or _field_s(column)):
            unit_s = _unit_s(column) or 0.0
            is_minute = unit_s == MONTH_S and MONTH_S in fields
            fields.setdefault(MINUTE_S if is_minute else unit_s, column)
    runs = (list(_run_from(unit_s, fields)) for unit_s in fields if unit_s != MINUTE_S)
    run = max(runs, key=len, default=[])
    if len(run) < 2:
        return None
    chosen = [fields[unit_s] for unit_s in run]
    units_s = (s if c.form is Form.NUMBER else 1.0 for s, c in zip(run, chosen, strict=True))
    return Axis(tuple(chosen), tuple(units_s))


def _run_from(unit_s: float, fields: dict[float, Column]) -> Iterator[float]:
    yield unit_s
    for finer_s in _NEXT_FIELDS.get(unit_s, ()) if _is_whole(fields[unit_s].finite) else ():
        finer = fields.get(finer_s)
        if finer is None or (unit_s == 1 and not (_field_s(finer) and _is_whole(finer.finite))):
            continue
        if finer.finite.min() >= 0 and np.median(finer.finite) <= unit_s / finer_s + 1:
            yield from _run_from(finer_s, fields)
            return


def _by_layout(columns: list[Column], is_spare: bool) -> Axis | None:
    """Unless all the columns are spare, one must be left for the readings."""
    numeric = [column for column in columns if column.form is Form.NUMBER]
    for start in range(min(len(numeric), 3)):
        for layout in _LAYOUTS:
            run = numeric[start : start + len(layout)]
            if len(run) == len(layout) < len(numeric) + is_spare and _fits(run, layout):
                return Axis(tuple(run), tuple(unit_s for _, _, unit_s in layout))
    return None


def _fits(columns: list[Column], layout: tuple[_Field, ...]) -> bool:
    for column, (least, most, _) in zip(columns, layout, strict=True):
        values = column.finite
        inside = least <= values.min() and values.max() <= most
        whole = column is columns[-1] or _is_whole(values)
        if column.heading.names_readings or not (inside and whole):
            return False
    steps = np.diff(columns[-1].finite)
    rises = np.count_nonzero(steps > _SHORTEST_STEP) > 2 * np.count_nonzero(steps < 0)
    return len(layout) > 3 or bool(rises and columns[0].distinct <= len(steps) / 2 + 1)


def _is_whole(values: Values) -> bool:
    return bool((values == np.rint(values)).all())
