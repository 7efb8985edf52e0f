"""The rows that count, with their times: those of one source, that --where and any flag allow."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.logs.log import Values
from drivers.logs.selection import named_column
from drivers.logs.stamps import Stamps, to_stamps
from drivers.logs.table import Column, Form, Table
from drivers.logs.time_columns import Axis, chosen_axis, time_axes
from drivers.logs.unit_names import time_unit_s
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import listed, quoted
from drivers.units import counted

Flags = NDArray[np.bool_]

_SOURCE = re.compile(
    r"\b(source|src|peer|server|host|remote|address|ip|refid|channel|chan|ch|input|port|sat|satellite|sv|"
    r"svid|prn|clock|device|dut|sensor|station|node|oscillator|name|id)\b"
)
_GOOD = re.compile(r"\b(valid|validity|ok|good|lock|locked)\b")
_BAD = re.compile(
    r"\b(invalid|bad|fail\w*|fault|unlock\w*|holdover|outlier|overflow|overload|timeout|nok|"
    r"not? ?(ok|valid|lock\w*|signal|fix))\b|^err(or)?( flag| code)?$"
)
_ROWS_COMPARED = 100
_MOST_LABEL_COLUMNS, _MOST_SOURCES, _FEWEST_TURNS = 8, 64, 6


@dataclass(frozen=True, eq=False)
class Rows:
    """An array for each column that was asked for. The header comes again above `repeats`."""

    values: list[Values]
    stamps: Stamps | None
    repeats: NDArray[np.int64]


@dataclass(frozen=True)
class _Condition:
    column: Column
    is_negated: bool
    text: str


def read_rows(
    table: Table, readings: list[Column], options: ReadOptions, period_s: float | None = None
) -> Rows:
    """`period_s`, if something states it, helps to tell the unit of the stamps."""
    axes = _axes(table, readings, options)
    conditions = [_condition(table, term) for term in options.where]
    asked = [condition.column for condition in conditions]
    taken = [*readings, *(column for axis in axes for column in axis.columns), *asked]
    labels = [c for c in table.columns if c not in taken and _may_label(c)][:_MOST_LABEL_COLUMNS]
    titles = [c for c in table.columns[:1] if c.form is Form.TEXT and not axes]
    wanted = list(dict.fromkeys(taken + labels + titles))
    cells = dict(zip(wanted, table.read(wanted), strict=True))
    limits.require_within(len(cells[readings[0]]), limits.LOG_POINTS, "points in a log")
    repeats = np.array(table.repeats, np.int64)
    if titles and (count := _summary_rows(table, cells[titles[0]])):
        cells = {each: values[:-count] for each, values in cells.items()}
    for column in dict.fromkeys(asked):
        kept = _meeting(table, [c for c in conditions if c.column is column], cells[column])
        if column.heading.flag and not axes:  # nothing else would keep the others' places
            for reading in readings:
                cells[reading][~kept] = np.nan
        else:
            cells = {each: values[kept] for each, values in cells.items()}
            repeats = np.searchsorted(np.flatnonzero(kept), repeats)
    stamps = _stamps(table, axes, cells, period_s)
    for column in labels:
        if column.heading.flag:
            _blank_flagged(table, column, cells[column], [cells[each] for each in readings])
        else:
            _require_one_source(table, column, cells[column], cells[readings[0]], stamps)
    values = [cells[readings[0]], *(cells[column].copy() for column in readings[1:])]
    return _without_messages(Rows(values, stamps, repeats))


def _summary_rows(table: Table, titles: Values) -> int:
    """How many of the last rows have titles of their own, as statistics in any language do."""
    last = titles[-_ROWS_COMPARED:]
    shapes = [re.sub(r"\d+", "0", table.labels[int(k)]) for k in np.nan_to_num(last)]
    is_lone = [shapes.count(shape) == 1 for shape in shapes]
    count = sum(is_lone)
    if not (1 < count <= len(shapes) / 5 and all(is_lone[-count:])):
        return 0
    table.notes.append(f"Passed over {count} summary rows: {listed(shapes[-count:])}.")
    return count


def _without_messages(rows: Rows) -> Rows:
    """A row with no reading stands for none, if the stamps around it leave no room for one."""
    is_read = ~np.isnan(rows.values[0])
    if rows.stamps is None or is_read.all():
        return rows
    steps_s = np.diff(rows.stamps.time_s[is_read])
    lone = np.diff(np.flatnonzero(is_read)) == 1
    has_room = np.pad(~(steps_s < 1.5 * _median(steps_s[lone])), 1, constant_values=True)
    kept = is_read | has_room[np.cumsum(is_read)] | (is_read.sum() < _FEWEST_TURNS)
    if not lone.any() and steps_s.all():  # each reading has a message, which shares its stamp
        kept = is_read | ~np.isin(rows.stamps.time_s, rows.stamps.time_s[is_read])
    return Rows(
        [values[kept] for values in rows.values],
        replace(rows.stamps, time_s=rows.stamps.time_s[kept]),
        np.searchsorted(np.flatnonzero(kept), rows.repeats),
    )


def _axes(table: Table, readings: list[Column], options: ReadOptions) -> list[Axis]:
    """The axis to use, and any other that may tell the date."""
    wanted = options.time_column
    if wanted is None:
        axes = time_axes(table, readings)[:3]
    elif wanted.lower() == "none":
        return []
    else:
        whole = any(column.name.lower() == wanted.lower() for column in table.columns)
        terms = [wanted] if whole else re.split(r"[,+]", wanted)
        columns = [named_column(table, term, "--time-column") for term in terms]
        if unread := next((c for c in columns if c.form in (Form.TEXT, Form.EMPTY)), None):
            raise InputError(f"Its {unread} holds no times that can be read. Give --rate.")
        axes = [chosen_axis(columns)]
    if options.time_unit is None:
        return axes
    units_s = tuple(time_unit_s(name.strip()) for name in options.time_unit.split(","))
    if None in units_s:
        raise InputError(
            f"--time-unit {quoted(options.time_unit)} is unknown. Use s, ms, us, ns, min, h, "
            "days, MJD or weeks, or a multiple such as 10ms."
        )
    if not axes or len(units_s) > len(axes[0].columns):
        raise InputError("--time-unit needs a column for each unit. Name it with --time-column.")
    best, kept = axes[0], len(axes[0].columns) - len(units_s)
    if any(column.form is not Form.NUMBER for column in best.columns[kept:]):
        raise InputError(f"Its {best} holds dates or clock times. Leave out --time-unit.")
    return [replace(best, units_s=best.units_s[:kept] + units_s), *axes[1:]]


def _stamps(
    table: Table, axes: list[Axis], cells: dict[Column, Values], period_s: float | None
) -> Stamps | None:
    read = (to_stamps(table, axis, [cells[c] for c in axis.columns], period_s) for axis in axes)
    stamps = next(filter(None, read), None)
    if stamps is None:
        return None
    table.notes += stamps.notes
    for guess in stamps.guesses:
        table.warn("guessed", guess)
    if stamps.epoch_utc_s or stamps.counter:
        return stamps
    dated = (s for s in read if s and s.epoch_utc_s and np.nanmax(np.abs(s.time_s)) > 0)
    return replace(stamps, epoch_utc_s=next((other.epoch_utc_s for other in dated), None))


def _condition(table: Table, term: str) -> _Condition:
    """NAME=VALUE or NAME!=VALUE. A lone VALUE is looked for in the columns of text."""
    name, _, text = (part.strip() for part in term.rpartition("="))
    is_negated, name = name.endswith("!"), name.removesuffix("!").strip()
    if name:
        return _Condition(named_column(table, name, "--where"), is_negated, text)
    for column in table.columns:
        shown = (table.shown(column, value).lower() for value in np.unique(column.finite))
        if column.form is Form.TEXT and text.lower() in shown:
            return _Condition(column, is_negated, text)
    raise InputError(f"--where takes NAME=VALUE, such as Peer=gps, not {quoted(term)}.")


def _meeting(table: Table, conditions: list[_Condition], cells: Values) -> Flags:
    """Conditions on one column: it must have one of the values wanted, and none of the others."""
    column, found = conditions[0].column, np.unique(cells[np.isfinite(cells)])
    shown = [table.shown(column, value) for value in found]

    def having(is_negated: bool) -> Flags:
        texts = {_canonical(c.text) for c in conditions if c.is_negated == is_negated}
        return np.isin(cells, found[[_canonical(text) in texts for text in shown]])

    kept = ~having(True) & (having(False) | all(c.is_negated for c in conditions))
    if not kept.any():
        raise InputError(f"No row meets --where: its {column} holds {listed(shown) or 'nothing'}.")
    table.notes.append(f"--where kept {kept.sum()} of {counted(len(kept), 'row')}, by {column}.")
    return kept


def _canonical(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.lower()


def _may_label(column: Column) -> bool:
    """Whether it may tell each row's source or validity."""
    heading, values = column.heading, column.finite
    if not len(values) or column.distinct > min(_MOST_SOURCES, len(values) // 2 + 1):
        return False
    if column.form is not Form.NUMBER:
        return column.form is Form.TEXT
    named = (
        heading.flag or _SOURCE.search(heading.words) or (not column.name and column.distinct > 1)
    )
    return bool(named and not heading.any_unit and (values == np.rint(values)).all())


def _blank_flagged(table: Table, column: Column, cells: Values, readings: list[Values]) -> None:
    words, known = column.heading.words, np.isfinite(cells)
    if column.form is Form.TEXT:
        denial = ["true", "yes", "y"] if _BAD.search(words) else ["false", "no", "n", "f"]
        texts = [label.lower().replace("_", " ") for label in table.labels]
        says_no = bool(_BAD.search(words) or _GOOD.search(words))
        if not says_no and {"true", "false"} <= set(texts):  # as for numbers, the commoner is good
            counts = np.bincount(cells[known].astype(np.int64), minlength=len(texts))
            says_no, denial = True, [min("true", "false", key=lambda t: counts[texts.index(t)])]
        bad = [bool(_BAD.search(text)) or (says_no and text in denial) for text in texts]
        flagged = np.isin(cells, np.flatnonzero(bad))
    else:
        mostly_zero = np.count_nonzero(cells == 0) > known.sum() / 2
        zero_is_good = bool(_BAD.search(words)) or (mostly_zero and not _GOOD.search(words))
        flagged = known & ((cells != 0) == zero_is_good)
    if not flagged.any():
        return
    shown = listed([table.shown(column, value) for value in np.unique(cells[flagged])])
    remedy = f"--where {_term(column)}=VALUE chooses the good rows."
    if flagged.all():
        raise InputError(f"Its {column} marks every row as not valid, with {shown}. {remedy}")
    for values in readings:
        values[flagged] = np.nan
    table.warn(
        "gaps",
        f"Counted {counted(int(flagged.sum()), 'row')} with {shown} in {column} as not valid, and "
        f"so as missing. If that is wrong, {remedy}",
    )


def _require_one_source(
    table: Table, column: Column, labels: Values, values: Values, stamps: Stamps | None
) -> None:
    """A label that changes may be a mere remark, so the times or the values must show it too."""
    found, counts = np.unique(labels[np.isfinite(labels)], return_counts=True)
    if not 1 < len(found) <= len(labels) / 2:
        return
    changes, order = np.diff(labels) != 0, np.argsort(labels, kind="stable")
    within = np.diff(labels[order]) == 0
    is_named = bool(_SOURCE.search(column.heading.words))
    mingled = changes.sum() >= max(_FEWEST_TURNS, len(labels) / 50)
    cycles = column.form is Form.TEXT and (labels[len(found) :] == labels[: -len(found)]).all()
    across, along = np.abs(np.diff(values))[changes], np.abs(np.diff(values[order]))[within]
    differ = _median(across) > 4 * _median(along) > 0
    overlap = False
    if stamps:
        steps_s, own_steps_s = np.diff(stamps.time_s), np.diff(stamps.time_s[order])[within]
        overlap = _median(own_steps_s) > 0 and (steps_s[changes] <= 0).mean() > 0.3
        overlap &= (own_steps_s <= 0).mean() < 0.05
    shown = [table.shown(column, value) for value in found[np.argsort(-counts, kind="stable")]]
    remedy = f"Pick one, as with --where {_term(column)}={shown[0]}."
    if overlap or (mingled and (is_named or cycles or differ)) or (is_named and differ):
        relation = "take turns between" if mingled else "come from"
        raise InputError(
            f"Its rows {relation} {listed(shown)}, in {column}: several sources. {remedy}"
        )
    if is_named:
        table.warn(
            "mixed-sources",
            f"Its rows name {listed(shown)} in {column}, and were read as one record. If those are "
            f"different oscillators, no figure holds. {remedy}",
        )


def _median(values: Values) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _term(column: Column) -> str:
    return column.name if re.fullmatch(r"\w+", column.name) else str(column.index + 1)
