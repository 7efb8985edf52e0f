"""Choosing the columns to read: the readings, their time stamps and their nominal frequency."""

import re

from drivers.errors import InputError
from drivers.logs.headings import parse_heading
from drivers.logs.table import Column, Form, Table
from drivers.logs.time_columns import time_axes
from drivers.reading.options import Kind, ReadOptions
from drivers.reading.stored import quoted

_MINUS = re.compile(r"\s+minus\s+|[-−]")
_NOMINAL_WORDS = re.compile(r"\b(set|nominal|carrier|cent(er|re)|f 0|freq\w*)\b")
_MOST_LISTED = 24
_TOPIC_KINDS = {"phase": ("time", "phase", "cycles"), "frequency": ("frequency", "fractional")}


def choose_readings(table: Table, options: ReadOptions, kind: Kind | None) -> list[Column]:
    """One column, or two whose difference is wanted."""
    if options.column is None:
        return [_unasked(table, options, kind)]
    wanted = options.column.strip()
    splits = [[wanted[: cut.start()], wanted[cut.end() :]] for cut in _MINUS.finditer(wanted)]
    for terms in [[wanted], *splits]:
        found = [_matching(table, term, kind) for term in _as_inputs(table, terms)]
        if all(found):
            for term, columns in zip(terms, found, strict=True):
                if len(columns) > 1:
                    raise InputError(
                        f"--column {quoted(term)} fits {listing(columns)}. Give one number."
                    )
            return [_numeric(columns[0]) for columns in found]
    raise InputError(
        f"--column {quoted(wanted)} fits none of {listing(table.columns)}. "
        "Give a name, a number from 1, or a difference such as 2-3."
    )


def named_column(table: Table, term: str, option: str = "The column") -> Column:
    """By its name, a part of that, or its number from 1."""
    found = _matching(table, term, None)
    if len(found) != 1:
        fits = f"fits {listing(found)}" if found else f"fits none of {listing(table.columns)}"
        raise InputError(f"{option} {quoted(term)} {fits}. Give a name or a number from 1.")
    return found[0]


def time_columns(table: Table, options: ReadOptions) -> list[Column]:
    """All that tell the time, or number the rows."""
    found = [column for axis in time_axes(table, []) for column in axis.columns]
    if not options.time_column:
        return found
    terms = [options.time_column, *re.split(r"[,+]", options.time_column)]
    return found + [column for term in terms for column in _matching(table, term, None)[:1]]


def stated_carrier_hz(table: Table, readings: Column) -> float | None:
    """From a constant column such as "Input 1 Set Frequency (Hz)" or "Set frequency 2 (Hz)"."""
    own_words = set(readings.heading.words.split())
    for column in filter(_holds_nominal, table.columns):
        heading, value = column.heading, float(column.finite[0])
        if set(_NOMINAL_WORDS.sub("", heading.words).split()) <= own_words and value > 0:
            return value * (heading.unit.scale if heading.unit else 1)
    return None


def stated_gate_s(table: Table) -> float | None:
    for column in table.columns:
        is_constant = column.form is Form.NUMBER and column.distinct == 1
        if is_constant and column.heading.words in ("gate", "gate time"):
            return float(column.finite[0]) * (column.heading.stamp_unit_s or 1.0)
    return None


def is_moku(table: Table) -> bool:
    return any("moku" in remark.lower() for remark in table.remarks[:3])


def _unasked(table: Table, options: ReadOptions, kind: Kind | None) -> Column:
    numeric = [column for column in table.columns if column.form is Form.NUMBER]
    terms = [term.rpartition("=")[0].removesuffix("!") for term in options.where]
    taken = time_columns(table, options) + [c for t in terms for c in _matching(table, t, None)]
    candidates = [c for c in numeric if not (c in taken or _holds_nominal(c) or c.heading.aside)]
    if not candidates and len(table.columns) == 1:
        candidates = numeric
    stamped = [column for column in numeric if column.heading.stamp]
    is_timed = len(stamped) == 2 or any(c.form in (Form.DATE, Form.CLOCK) for c in table.columns)
    if not candidates and is_timed:  # as in "Time (s), Time (ns)"
        candidates = [column for column in stamped[-1:] if column.heading.unit]
    if not candidates:
        raise InputError(
            f"None of its columns holds time, phase or frequency: {listing(table.columns)}. "
            "If one does, name it with --column."
        )
    best = _likeliest(candidates, kind)
    if len(best) > 2 and len(best[0].preview) == 1:
        raise InputError("All its numbers are in one row. Put one reading on each line.")
    if len(best) > 1 and not is_moku(table):
        raise InputError(
            f"It has several columns of readings: {listing(best)}. Pick with --column."
        )
    chosen = min(best, key=lambda column: column.heading.words)
    rivals = [c.heading for c in candidates if c is not chosen]
    if any(rival.names_readings or rival.offset for rival in rivals) or (
        not chosen.heading.names_readings and sum(c.distinct > 1 for c in candidates) > 1
    ):
        table.warn(
            "guessed",
            f"It has several columns of readings, of which {chosen} was read. "
            "--column picks another, or a difference.",
        )
    return chosen


def _likeliest(columns: list[Column], kind: Kind | None) -> list[Column]:
    """Those that fit --kind; then phase before frequency, which may have dead time."""

    # Services name the clock's error "offset", beside a "freq" and a "delay" that have no units.
    is_service = not any(c.heading.unit or c.heading.topic == "phase" for c in columns)

    def rank(column: Column) -> tuple[bool, ...]:
        heading = column.heading
        kinds = _TOPIC_KINDS.get(heading.topic or "", (heading.topic,) if heading.topic else ())
        kinds = (heading.unit.kind,) if heading.unit else kinds
        return (
            not (heading.nominal or heading.aside),
            is_service and heading.words.endswith("offset") and not kinds and kind != "fractional",
            kind in kinds or bool(kind and heading.offset and not kinds),
            heading.names_readings,
            bool(kinds),
            heading.topic in ("time", "phase"),
            bool(kinds) or column.distinct > 1,
        )

    best = max(map(rank, columns))
    return [column for column in columns if rank(column) == best]


def _as_inputs(table: Table, terms: list[str]) -> list[str]:
    """In a Moku file, 1-2 means inputs, as long as it has inputs of those numbers."""
    for form in ("input {}", "phase {}") if is_moku(table) else ():
        inputs = [form.format(term.strip()) for term in terms]
        if all(
            any(f"{c.heading.words} ".startswith(f"{i} ") for c in table.columns) for i in inputs
        ):
            return inputs
    return terms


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


def _holds_nominal(column: Column) -> bool:
    return column.heading.nominal and column.form is Form.NUMBER and column.distinct == 1


def listing(columns: list[Column]) -> str:
    shown = ", ".join(map(str, columns[:_MOST_LISTED]))
    return shown + (" and more" if len(columns) > _MOST_LISTED else "")
