"""Choosing the columns to read: the readings, their time stamps and their nominal frequency."""

import re

import numpy as np

from drivers.errors import InputError
from drivers.logs.headings import parse_heading
from drivers.logs.table import Column, Form, Table
from drivers.reading.options import Kind
from drivers.reading.stored import quoted

_MINUS = re.compile(r"\s+minus\s+|[-−]")
_DEVIATION = re.compile(r"\b(sig|sigma|deviation|\w*dev)\b")
_MOST_LISTED = 24
_SHORTEST_STEP = 1e-7  # a first column that rises more slowly is a drifting time error
_TOPIC_KINDS = {"phase": ("time", "phase", "cycles"), "frequency": ("frequency", "fractional")}


def choose_readings(table: Table, wanted: str | None, kind: Kind | None) -> list[Column]:
    """One column, or two whose difference is wanted."""
    if wanted is None:
        return [_unasked(table, kind)]
    wanted = wanted.strip()
    splits = [[wanted[: cut.start()], wanted[cut.end() :]] for cut in _MINUS.finditer(wanted)]
    for terms in [[wanted], *splits]:
        found = [_matching(table, term, kind) for term in _as_inputs(table, terms)]
        if all(found):
            for term, columns in zip(terms, found, strict=True):
                if len(columns) > 1:
                    raise InputError(
                        f"--column {quoted(term)} fits {_listing(columns)}. Give one number."
                    )
            return [_numeric(columns[0]) for columns in found]
    raise InputError(
        f"--column {quoted(wanted)} fits none of {_listing(table.columns)}. "
        "Give a name, a number from 1, or a difference such as 2-3."
    )


def choose_stamps(table: Table, readings: list[Column]) -> list[Column]:
    """The columns whose sum is each row's time: none, one, or a date and a time of day."""
    others = [column for column in table.columns if column not in readings]
    dates = [column for column in others if column.form is Form.DATE][:1]
    clocks = [column for column in others if column.form is Form.CLOCK][:1]
    if dates and (dates[0].finite % 86400).any():
        clocks = []
    numeric = [column for column in others if _holds_stamps(column, table)]
    named = [column for column in numeric if column.heading.stamp]
    # Where a logger gives both, its elapsed seconds are finer than its calendar.
    by_detail = sorted(named, key=lambda column: -len(np.unique(column.finite)))
    if by_detail and len(np.unique(by_detail[0].finite)) > 1:
        return by_detail[:1]
    return dates + clocks or numeric[:1]


def stated_carrier_hz(table: Table, readings: Column) -> float | None:
    """From a constant column such as Moku's "Input 1 Set Frequency (Hz)" beside the readings."""
    for column in table.columns:
        heading, values = column.heading, column.finite
        owner = re.split(r"\b(?:set|nominal|carrier|cent(?:er|re)|f 0)\b", heading.words)[0]
        if _holds_nominal(column) and readings.heading.words.startswith(owner) and values[0] > 0:
            return float(values[0]) * (heading.unit.scale if heading.unit else 1)
    return None


def is_moku(table: Table) -> bool:
    return any("moku:" in remark.lower() for remark in table.remarks[:3])


def _unasked(table: Table, kind: Kind | None) -> Column:
    numeric = [column for column in table.columns if column.form is Form.NUMBER]
    if _holds_results(numeric):
        raise InputError(
            "It is a table of deviations against tau, not a log. Give the phase or frequency "
            "readings that it was computed from."
        )
    candidates = [
        column
        for column in numeric
        if not (_holds_stamps(column, table) or _holds_nominal(column) or column.heading.aside)
    ]
    if not candidates and len(table.columns) == 1:
        candidates = numeric
    stamped = [column for column in numeric if column.heading.stamp]
    if not candidates and len(stamped) == 2:  # as in "Time (s), Time (ns)"
        candidates = stamped[1:]
    if not candidates:
        raise InputError(
            f"None of its columns holds time, phase or frequency: {_listing(table.columns)}. "
            "If one does, name it with --column."
        )
    best = _likeliest(candidates, kind)
    if len(best) > 2 and len(best[0].preview) == 1:
        raise InputError("All its numbers are in one row. Put one reading on each line.")
    if len(best) > 1 and not is_moku(table):
        raise InputError(
            f"It has several columns of readings: {_listing(best)}. Pick with --column."
        )
    chosen = min(best, key=lambda column: column.heading.words)
    rivals = [c for c in candidates if c is not chosen and _names_readings(c)]
    if rivals:
        table.warnings.append(
            f"It has several columns of readings, of which {chosen} was read. "
            "--column picks another, or a difference."
        )
    return chosen


def _holds_results(columns: list[Column]) -> bool:
    taus = [column for column in columns if re.match(r"tau\b|τ", column.heading.words)]
    return (
        any(len(np.unique(tau.finite)) > 1 for tau in taus)
        and any(_DEVIATION.search(column.heading.words) for column in columns)
        and not any(map(_names_readings, columns))
    )


def _likeliest(columns: list[Column], kind: Kind | None) -> list[Column]:
    """Those that fit --kind; then phase before frequency, which may have dead time."""

    def rank(column: Column) -> tuple[bool, ...]:
        heading = column.heading
        kinds = _TOPIC_KINDS.get(heading.topic or "", (heading.topic,) if heading.topic else ())
        kinds = (heading.unit.kind,) if heading.unit else kinds
        return (
            not (heading.nominal or heading.aside),
            kind in kinds,
            _names_readings(column),
            bool(kinds),
            heading.topic in ("time", "phase"),
            bool(kinds) or len(np.unique(column.finite)) > 1,
        )

    best = max(map(rank, columns))
    return [column for column in columns if rank(column) == best]


def _as_inputs(table: Table, terms: list[str]) -> list[str]:
    """In a Moku file, 1-2 means inputs, as long as it has inputs of those numbers."""
    inputs = [f"input {term.strip()}" for term in terms]
    has_all = all(any(c.heading.words.startswith(f"{i} ") for c in table.columns) for i in inputs)
    return inputs if is_moku(table) and has_all else terms


def _matching(table: Table, term: str, kind: Kind | None) -> list[Column]:
    term = term.strip()
    exact = [column for column in table.columns if term and column.name.lower() == term.lower()]
    if exact or re.fullmatch(r"[0-9]{1,9}", term):
        return exact or [column for column in table.columns if column.index + 1 == int(term)]
    asked = parse_heading(term)
    fitting = [
        column
        for column in table.columns
        if asked.words
        and f" {asked.words} " in f" {column.heading.words} "
        and (asked.unit is None or asked.unit.scale == getattr(column.heading.unit, "scale", None))
    ]
    whole = [column for column in fitting if column.heading.words == asked.words]
    return whole or (_likeliest(fitting, kind) if fitting else [])


def _numeric(column: Column) -> Column:
    if column.form is not Form.NUMBER:
        raise InputError(f"Its {column} holds no readings. Pick another with --column.")
    return column


def _holds_stamps(column: Column, table: Table) -> bool:
    """Whether it runs one way, and is named as a time or a count or comes first."""
    if column.form is not Form.NUMBER or len(table.columns) == 1:
        return False
    heading = column.heading
    with np.errstate(over="ignore"):
        steps = np.diff(column.finite)
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    one_way = bool(min(rising, falling) <= max(len(steps) // 10, len(steps) > 3))
    if heading.stamp and not one_way:  # a lone "Time (ns)" is a time error
        return heading.unit is None or any(_names_readings(other) for other in table.columns)
    if heading.stamp or heading.counter:
        return one_way
    if column.index or heading.topic or heading.unit or heading.aside or not rising:
        return False
    return bool(one_way and falling < rising and np.median(steps[steps > 0]) > _SHORTEST_STEP)


def _names_readings(column: Column) -> bool:
    heading = column.heading
    return bool(heading.topic or (heading.unit and not heading.stamp)) and not heading.aside


def _holds_nominal(column: Column) -> bool:
    return column.heading.nominal and len(np.unique(column.finite)) == 1


def _listing(columns: list[Column]) -> str:
    shown = ", ".join(map(str, columns[:_MOST_LISTED]))
    return shown + (" and more" if len(columns) > _MOST_LISTED else "")
