"""Splitting a line into cells, and reading the number in one."""

import csv
import math
import re
from collections.abc import Callable
from functools import cache, lru_cache

from drivers.logs.table import Form
from drivers.logs.text.dates import CLOCK, DATE, clock_s, date_s
from drivers.logs.unit_names import Unit, parse_any_unit

SPACES = " "

_LONGEST_VALUE = 100
_TIMES_TEN = r" ?[x×·*] ?10(?:\^|(?=-))"  # 2×10⁻¹¹ comes here as 2×10-11
_EXPONENT = rf"(?:(?:[eEdD]|{_TIMES_TEN})[-+]?\d{{1,4}})?"
UNIT = r"(?:[fpnuμmkMGT]?(?:s|Hz|HZ|hz)|[mun]S|[mun]?sec|m?rad|deg|°(?![CF])|cyc|pp[mbt])"
# Among spaces these would as likely be labels, so they count only between other separators.
_RARE_UNIT = r"min|h|days?$|m?g|[cm]?m/s\^?2|dBc?(?:/Hz)?"
_JUNK = r"[^\w.,;|\t/^][^,;|\t]{0,20}|[.,;]"


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    """Digits may be grouped on both sides of the point, as HP's counters print them."""
    whole = rf"[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|\d+"
    fraction = rf"(?:\d{{3}}[{group} ])+\d{{1,3}}|\d*"
    number = rf"[-+]?(?:(?:{whole})(?:[{point}](?:{fraction}))?|[{point}]\d+){_EXPONENT}"
    return re.compile(rf"[$*]?({number})(?: *({UNIT}|{_RARE_UNIT})({_JUNK})?)?", re.ASCII)


_NUMBER = {False: _number_pattern(".", ","), True: _number_pattern(",", ".")}
_ACCOUNTING_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_TO_PLAIN = {
    False: str.maketrans("dD", "ee", ",' "),
    True: str.maketrans("dD,", "ee.", ".' "),
}
_HOLDS_CLOCK = re.compile(r"\d:\d\d|^\d{8} \d{6}")
# Patterns with dates in them are slow to compile, so that waits until they are needed.
_SPACED_CELL = (
    rf'"([^"]*)"(?!\S)|\[?((?i:{DATE}|{CLOCK}))\]?(?!\S)|'
    rf"([-+.,\deE]{{1,60}} +{UNIT}(?:[^\w\s,;/^][^\s,;]*|[,;])?(?!\S)|\S+)"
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
_ONLY_NUMBERS = re.compile(r"\s*(?:[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?(?:\s+|$))*+")
_TRAILING_COMMENT = re.compile(r"(?<=\s)#\s.*")


def holds_no_row(line: str) -> bool:
    """Whether a line is blank, a comment, a rule or bare separators; "" is one empty cell."""
    return _NO_ROW.match(line) is not None


def split_cells(line: str, separator: str) -> list[str]:
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if separator == SPACES:
        if _ONLY_NUMBERS.fullmatch(line):
            return line.split()
        return [" ".join("".join(groups).split()) for groups in _spaced_cells()(line)]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


@cache
def _spaced_cells() -> Callable[[str], list[tuple[str, ...]]]:
    return re.compile(_SPACED_CELL).findall


@lru_cache(maxsize=4096)
def form_of(cell: str) -> Form:
    if len(cell) > _LONGEST_VALUE:
        return Form.TEXT
    if is_number(cell, False) or is_number(cell, True):
        return Form.NUMBER
    if _PLACEHOLDER.fullmatch(cell):
        return Form.EMPTY
    if not any(map(str.isdigit, cell)):
        return Form.TEXT
    if not math.isnan(clock_s(cell)):
        return Form.CLOCK
    dated = re.fullmatch(DATE, cell, re.I | re.ASCII) or (
        _HOLDS_CLOCK.search(cell) and not math.isnan(date_s(cell))
    )
    return Form.DATE if dated else Form.TEXT


def is_name(cell: str) -> bool:
    """Whether a cell can head a column, as "5 MHz phase" can, though it reads as a number too."""
    found = _NUMBER[False].fullmatch(cell)
    return form_of(cell) in (Form.TEXT, Form.EMPTY) or bool(found and found[3])


def is_number(cell: str, decimal_comma: bool) -> bool:
    return not math.isnan(parse_number(cell, decimal_comma, unit_of(cell)))


def unit_of(cell: str) -> Unit | None:
    """The unit that follows the number in a cell such as "12.5 ns"."""
    found = _NUMBER[False].fullmatch(cell) or _NUMBER[True].fullmatch(cell)
    return parse_any_unit(found[2]) if found and found[2] else None


def parse_number(cell: str, decimal_comma: bool, unit: Unit | None = None) -> float:
    """A cell's number in `unit`; NaN if it holds none, or one of another dimension."""
    found = _NUMBER[decimal_comma].fullmatch(cell)
    if not found:
        negated = _ACCOUNTING_MINUS.fullmatch(cell)
        return -parse_number(negated[1] or negated[2], decimal_comma, unit) if negated else math.nan
    plain = found[1].translate(_TO_PLAIN[decimal_comma])
    try:
        value = float(plain)
    except ValueError:
        value = float(re.sub(_TIMES_TEN, "e", plain))
    own = parse_any_unit(found[2]) if found[2] else None
    if own is None or unit is None:
        return value if own is unit else math.nan
    return value * (own.scale / unit.scale) if own.dimension == unit.dimension else math.nan
