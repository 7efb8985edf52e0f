"""Splitting a line into cells, and reading the number in one."""

import csv
import math
import re

from drivers.logs.headings import Unit, parse_unit
from drivers.logs.table import Form
from drivers.logs.text.dates import CLOCK, DATE, clock_s

SPACES = " "

_LONGEST_VALUE = 100
_EXPONENT = r"(?:[eEdD][-+]?\d{1,4})?"
_UNIT = r"[fpnuμmkMGT]?(?:s|Hz|HZ|hz)|sec|m?rad|deg|°|cyc|pp[mbt]"


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    """Digits may be grouped on both sides of the point, as HP's counters print them."""
    whole = rf"[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|\d+"
    fraction = rf"(?:\d{{3}}[{group} ])+\d{{1,3}}|\d*"
    number = rf"[-+]?(?:(?:{whole})(?:[{point}](?:{fraction}))?|[{point}]\d+){_EXPONENT}"
    return re.compile(rf"({number}) ?({_UNIT})?", re.ASCII)


_NUMBER = {False: _number_pattern(".", ","), True: _number_pattern(",", ".")}
_ACCOUNTING_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_TO_PLAIN = {
    False: str.maketrans("dD", "ee", ",' "),
    True: str.maketrans("dD,", "ee.", ".' "),
}
_DATE = re.compile(DATE, re.IGNORECASE | re.ASCII)
_SPACED_CELL = re.compile(
    rf'"([^"]*)"(?!\S)|\[?((?i:{DATE}|{CLOCK}))\]?(?!\S)|'
    rf"([-+.,\deE]{{1,60}} +(?:{_UNIT})(?!\S)|\S+)"
)
_SPREADSHEET_ERROR = r"#(?:n/a|nv|div/0!|value!|wert!|num!|ref!|name\?|null!)"
_PLACEHOLDER = re.compile(
    rf"|[-+]?(?:nan|inf|infinity|1\.#\w+)|n/?a|nat|null|none|missing|gap|[-?*.]{{1,3}}|"
    rf"{_SPREADSHEET_ERROR}",
    re.IGNORECASE,
)
_NO_ROW = re.compile(
    rf'(?!""$)[\s,;"|]*$|\s*"?(?:(?!{_SPREADSHEET_ERROR})#|%|//|!|```|'
    r"[-=_*]{4,}[-=_*+|\s]*$|;(?![-+\d.,;eE]*$))",
    re.IGNORECASE,
)
_TRAILING_COMMENT = re.compile(r"(?<=\s)#\s.*")


def holds_no_row(line: str) -> bool:
    """Whether a line is blank, a comment, a rule or bare separators; "" is one empty cell."""
    return _NO_ROW.match(line) is not None


def split_cells(line: str, separator: str) -> list[str]:
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if separator == SPACES:
        return [" ".join("".join(groups).split()) for groups in _SPACED_CELL.findall(line)]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def form_of(cell: str) -> Form:
    if len(cell) > _LONGEST_VALUE:
        return Form.TEXT
    if is_number(cell, False) or is_number(cell, True):
        return Form.NUMBER
    if _PLACEHOLDER.fullmatch(cell):
        return Form.EMPTY
    if _DATE.fullmatch(cell):
        return Form.DATE
    return Form.TEXT if math.isnan(clock_s(cell)) else Form.CLOCK


def is_number(cell: str, decimal_comma: bool) -> bool:
    return not math.isnan(parse_number(cell, decimal_comma, unit_of(cell)))


def unit_of(cell: str) -> Unit | None:
    """The unit that follows the number in a cell such as "12.5 ns"."""
    found = _NUMBER[False].fullmatch(cell) or _NUMBER[True].fullmatch(cell)
    return parse_unit(found[2]) if found and found[2] else None


def parse_number(cell: str, decimal_comma: bool, unit: Unit | None = None) -> float:
    """A cell's number in `unit`; NaN if it holds none, or one of another dimension."""
    found = _NUMBER[decimal_comma].fullmatch(cell)
    if not found:
        negated = _ACCOUNTING_MINUS.fullmatch(cell)
        return -parse_number(negated[1] or negated[2], decimal_comma, unit) if negated else math.nan
    value = float(found[1].translate(_TO_PLAIN[decimal_comma]))
    own = parse_unit(found[2]) if found[2] else None
    if own is None or unit is None:
        return value if own is unit else math.nan
    return value * (own.scale / unit.scale) if own.kind == unit.kind else math.nan
