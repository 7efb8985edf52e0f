"""Finding where a table's rows begin, and the names above them."""

import re
from dataclasses import dataclass
from itertools import chain, groupby, takewhile

from drivers.errors import InputError
from drivers.logs.headings import parse_heading
from drivers.logs.table import Form
from drivers.logs.text.cells import SPACES, form_of, holds_no_row, is_name, split_cells
from drivers.logs.text.dialect import Dialect
from drivers.logs.unit_names import parse_any_unit
from drivers.reading import limits

STARTS_WITH_VALUE = re.compile(r'\s*["\[($*]?[-+]?[.,]?\d')

_LINES_SEARCHED = 6
_FEWEST_ROWS_OF_A_PART = 10  # fewer, above another header, are more likely a table of settings
_COMMENT_MARK = re.compile(
    r"^\s*(?:[#%!]+|//|;(?=\s))\s*(?:(?:columns?|fields|format)\s*:\s*)?", re.I
)
_NAME_AND_UNIT = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]{0,40}[)\]])?|\S+')
_BRACKETED = re.compile(r"[(\[][^)\]]*[)\]]")
_NO_LONE_NAME = re.compile(r"[:=]\s*\S|[,;\t]\s*\d|\d\.\d|^\W*header end", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    """`first_row` counts lines from 0. `lines` are those of the names, which loggers may repeat.

    One that `is_ragged` has more or fewer names than the rows have cells. `row` is a whole row.
    """

    first_row: int
    names: list[str]
    remarks: list[str]
    lines: frozenset[str]
    is_ragged: bool
    row: str


def find_header(head: list[str], dialect: Dialect) -> Header:
    first_row = _first_row(head, dialect)
    limits.require_within(first_row, limits.HEADER_LINES, "lines above a table")
    if first_row == len(head):
        raise InputError("Its rows do not share one layout. Give each row the same columns.")
    row = head[first_row]
    odd_rows = len(list(takewhile(dialect.is_nearly_row, head[:first_row][::-1])))
    above = [n for n in range(first_row - odd_rows) if re.search(r"\w", head[n])][-_LINES_SEARCHED:]
    found = {n: names for n in above if (names := _names_in(head[n], dialect, row))}
    ragged = _ragged(head[above[-1]], dialect, row) if above and not found else []
    found = {above[-1]: ragged} if ragged else found
    numbers = sorted(found)
    names = found[numbers[-1]] if found else [""] * len(dialect.forms)
    used = numbers[-1:]
    if len(found) > 1 and _is_units_row(names, found[numbers[-2]]):
        used = numbers[-2:]
        names = [_with_unit(*pair) for pair in zip(found[used[0]], names, strict=True)]
    elif used and above[-1] > used[-1] and dialect.separator == SPACES:
        units = _words_by_position(head[above[-1]], row)
        if sum(bool(parse_any_unit(unit)) for unit in units) > 1 and len(units) == len(names):
            used.append(above[-1])
            names = [_with_unit(*pair) for pair in zip(names, units, strict=True)]
    # Rows with an odd cell must be read or reported, and never pass for part of the header.
    if (used and used[-1] == above[-1]) or _are_alike(head[first_row - odd_rows : first_row]):
        first_row -= odd_rows
    elif used and _is_damaged_row(head[above[-1]], dialect):
        first_row = above[-1]
    elif used and odd_rows:
        first_row -= _is_damaged_row(head[first_row - 1], dialect)
    remarks = [head[n] for n in range(first_row) if n not in used or len(names) == 1]
    return Header(first_row, names, remarks, frozenset(head[n] for n in used), bool(ragged), row)


def first_part(head: list[str]) -> list[str]:
    """The lines before a second header, whose rows may be written in another way."""
    rows = start = 0
    for are_rows, group in groupby(head, lambda line: bool(STARTS_WITH_VALUE.match(line))):
        lines = list(group)
        stop = start + len(lines)
        rows += len(lines) * are_rows
        between = not are_rows and rows >= _FEWEST_ROWS_OF_A_PART and stop < len(head)
        if between and name_columns(lines, head[stop]):
            return head[:start]
        start = stop
    return head


def name_columns(lines: list[str], row: str) -> bool:
    """Whether lines that interrupt a table are a header for the row below them, and not prose."""
    for line in [line for line in lines if re.search(r"\w", line)][-2:]:
        text = _COMMENT_MARK.sub("", line)
        separator = next((mark for mark in "\t;|," if mark in text and mark in row), SPACES)
        width = len(split_cells(row, separator))
        names = (
            _NAME_AND_UNIT.findall(text) if separator == SPACES else split_cells(text, separator)
        )
        names = names if width > 1 else [text.strip(' "')]
        if len(names) == width and all(map(is_name, names)):
            known = sum(parse_heading(name).recognised for name in names)
            prose = _NO_LONE_NAME.search(_BRACKETED.sub("", text))
            if (known > 1 or _reads_as_names(names)) and not prose:
                return known > 1 or separator != SPACES or width == 1
    return False


def _first_row(head: list[str], dialect: Dialect) -> int:
    """The first line shaped like a row, unless it is part of a title and the names come later."""
    # A line of dashes under the names says that they have no units.
    rows = (n for n, line in enumerate(head) if line.strip("-,;| \t") and dialect.is_row(line))
    first_row = next(rows, len(head))
    for number, line in enumerate(head[: first_row + _LINES_SEARCHED]):
        names = _names_in(line, dialect) if number >= first_row - _LINES_SEARCHED else None
        if names and _reads_as_names(names) and (number < first_row or not holds_no_row(line)):
            return next((row for row in chain([first_row], rows) if row > number), first_row)
    return first_row


def _names_in(line: str, dialect: Dialect, row: str = "") -> list[str] | None:
    """The names of the columns, if this line can be their header."""
    width, commented = len(dialect.forms), holds_no_row(line)
    text = _COMMENT_MARK.sub("", line)
    if width == 1:
        bare = _BRACKETED.sub("", text)
        attempts = (
            [] if _NO_LONE_NAME.search(bare) or len(bare.split()) > 4 else [[text.strip(' "')]]
        )
    else:
        attempts = [split_cells(text, separator) for separator in (dialect.separator, ",", "\t")]
        attempts.append(split_cells(line, dialect.separator) if line[:2] in ("#,", "#;") else [])
        if dialect.separator == SPACES:
            attempts[0] = [name.strip('"') for name in _NAME_AND_UNIT.findall(text)]
            attempts.append(re.split(r"\s{2,}", text.strip()))
            placed = _words_by_position(line, row)
            pairs = zip(placed, dialect.forms, strict=False)
            known = sum(h.recognised or h.offset for h in map(parse_heading, placed))
            if known > 1 and all(name or form is Form.TEXT for name, form in pairs):
                attempts.append(placed)
    for names in attempts:
        names = _fitted(names, dialect)
        over_values = [
            n for n, form in zip(names, dialect.forms, strict=False) if form is not Form.TEXT
        ]
        if (
            len(names) == width
            and any(over_values)
            and sum(map(is_name, over_values)) >= 0.8 * len(over_values)
            and (all(map(is_name, over_values)) or _reads_as_names(names))
            and not names[0].endswith(":")
            and (not commented or _reads_as_names(names))
        ):
            return names
    return None


def _words_by_position(line: str, row: str) -> list[str]:
    """For each cell of a row, the words of a line above it that are nearest to that cell."""
    spans: list[tuple[int, int]] = []
    for cell in split_cells(row, SPACES):
        start = row.find(cell.partition(" ")[0], spans[-1][1] if spans else 0)
        spans.append((start, start + len(cell)))
    names: list[list[str]] = [[] for _ in spans]
    for word in re.finditer(r"[^\s#%]+", line) if spans else ():
        apart = [max(start - word.end(), word.start() - end) for start, end in spans]
        names[apart.index(min(apart))].append(word[0])
    return [" ".join(words) for words in names]


def _ragged(line: str, dialect: Dialect, row: str) -> list[str]:
    """Too few or too many names, from the left; but R gives none to its column of row numbers."""
    names, width = split_cells(line, dialect.separator), len(dialect.forms)
    may_have_split = dialect.separator == SPACES or (dialect.separator == "," and "." not in row)
    known = sum(parse_heading(name).recognised for name in names[:width])
    if may_have_split or holds_no_row(line) or known < 2 or not all(map(is_name, names)):
        return []
    is_numbered = len(names) == width - 1 and split_cells(row, dialect.separator)[0] == "1"
    return ([""] * is_numbered + names + [""] * width)[:width]


def _are_alike(lines: list[str]) -> bool:
    """Whether several lines differ only in their numbers, as rows do and settings do not."""
    shapes = {re.sub(r"[-+\d.\s]+", "0", line) for line in lines}
    return len(lines) > 2 * len(shapes) + 1


def _fitted(names: list[str], dialect: Dialect) -> list[str]:
    """Names matched to a trailing empty column, or to a date and time that are one cell."""
    width = len(dialect.forms)
    if len(names) == width - 1 and dialect.forms[-1] is Form.EMPTY:
        return [*names, ""]
    if len(names) == width + 1 and not names[-1]:
        return names[:-1]
    if len(names) == width + 1 and dialect.forms[0] is Form.DATE and names[0].lower() == "date":
        return [" ".join(names[:2]), *names[2:]]
    return names


def _reads_as_names(names: list[str]) -> bool:
    """A comment is a header only if it names things that a log holds; else it is prose."""
    headings = [parse_heading(name) for name in names]
    if len(names) == 1:
        return (
            bool(headings[0].unit or headings[0].factor != 1)
            and not headings[0].words[-1:].isdigit()
        )
    return any(heading.stamp or heading.counter or heading.any_unit for heading in headings)


def _is_units_row(lower: list[str], upper: list[str]) -> bool:
    cells = [cell.strip("()[] ") for cell in lower if cell]
    units = sum(bool(parse_any_unit(cell)) for cell in cells)
    known_above = any(parse_heading(name).recognised for name in upper) or units == len(cells)
    pairs = zip(map(parse_any_unit, upper), map(parse_any_unit, lower), strict=True)
    if any(one and other and one.dimension != other.dimension for one, other in pairs):
        return False  # a list of settings, each with its unit
    return known_above and (units > 0 or not any(parse_heading(c).recognised for c in cells))


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[] ")
    return f"{name} ({unit})" if parse_any_unit(unit) and not parse_heading(name).unit else name


def _is_damaged_row(line: str, dialect: Dialect) -> bool:
    """Whether a line between the names and the first good row is a row with a bad cell."""
    cells = [] if holds_no_row(line) else split_cells(line, dialect.separator)
    wide_enough = len(cells) >= len(dialect.forms) and not cells[0].endswith(":")
    return wide_enough and not all(form_of(cell) is Form.TEXT for cell in cells)
