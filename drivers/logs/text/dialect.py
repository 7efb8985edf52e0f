"""Finding how a table is written: its separator, its columns' forms and its decimal marks."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

from drivers.errors import InputError
from drivers.findings import Finding
from drivers.logs.table import Form
from drivers.logs.text.cells import SPACES, form_of, holds_no_row, is_number, split_cells, unit_of
from drivers.logs.unit_names import Unit
from drivers.reading import limits
from drivers.reading.options import DECIMAL_FORMATS
from drivers.reading.stored import quoted

SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}

_SAMPLE_LINES = 100
_SAMPLE_CHARACTERS = 200_000
_KEY_WEIGHT = 0.1  # of a line such as "Tau: 1.0", which is a setting more likely than a row
_DIGIT = re.compile(r"\d")
_HEX = re.compile(r"[\dA-F]+|[\da-f]+")
_VALUES = (Form.NUMBER, Form.DATE, Form.CLOCK)


@dataclass(frozen=True)
class Dialect:
    """`forms`, `units` and `decimal_commas` have one entry for each column."""

    separator: str
    forms: list[Form]
    units: list[Unit | None]
    decimal_commas: list[bool]
    warnings: list[str]

    def is_row(self, line: str) -> bool:
        """Whether a line has this table's shape, with values or placeholders where values go."""
        cells = [] if holds_no_row(line) else split_cells(line, self.separator)
        last = max(index for index, form in enumerate(self.forms) if form in _VALUES)
        if len(cells) <= last or any(form_of(c) in _VALUES for c in cells[len(self.forms) :]):
            return False
        filled = [
            (cell, form, unit)
            for cell, form, unit in zip(cells, self.forms, self.units, strict=False)
            if form in _VALUES and form_of(cell) is not Form.EMPTY
        ]
        fitting = all(
            form_of(cell) is form and (unit_of(cell) is None) == (unit is None)
            for cell, form, unit in filled
        )
        return fitting and (bool(filled) or all(form_of(cell) is Form.EMPTY for cell in cells))

    def is_nearly_row(self, line: str) -> bool:
        """Whether half of its values or more lie where values go, though it may end early."""
        cells = [] if holds_no_row(line) else split_cells(line, self.separator)
        pairs = zip(cells, self.forms, strict=False)
        fits = [form_of(cell) is form for cell, form in pairs if form in _VALUES]
        is_whole = len(cells) >= len(self.forms) or (len(fits) > 1 and all(fits))
        return is_whole and 2 * sum(fits) >= len(fits) > 1 and not cells[0].endswith(":")


@dataclass(frozen=True)
class _Split:
    """The rows of the commonest width under one separator, each weighed by its share of values.

    `digits` adds up the share of each row's digits that lie in values, which labels do not lower.
    """

    separator: str
    rows: list[list[str]]
    weights: list[float]
    digits: list[float]

    @property
    def score(self) -> float:
        return round(sum(self.weights), 6)

    @property
    def merit(self) -> float:
        return round(sum(self.digits) + sum(self.weights) / 4, 6)

    @property
    def width(self) -> int:
        return len(self.rows[0]) if self.rows else 0


def find_dialect(head: list[str], format_name: str | None, fewest_columns: int = 1) -> Dialect:
    decimal_comma = DECIMAL_FORMATS.get(format_name or "")
    lines = [line for line in head if not holds_no_row(line)]
    sample = [line for line in lines if _DIGIT.search(line)]
    stride = max(len(sample) // _SAMPLE_LINES, sum(map(len, sample)) // _SAMPLE_CHARACTERS, 1)
    splits = {separator: _split(sample[::stride], separator) for separator in SEPARATOR_NAMES}
    lone = splits[SPACES] if fewest_columns == 1 else None
    usable = (split for split in splits.values() if split.width > 1 or split is lone)
    best = max(usable, key=lambda split: split.merit, default=_Split(SPACES, [], [], []))
    if not best.score:
        raise InputError(
            "It holds no rows of numbers"
            + (f"; it begins {quoted(lines[0].strip())}. " if lines else ". ")
            + "If it holds raw samples, give --format."
        )
    warnings: list[str] = []
    if best.separator == "," and lone and lone.width == 1 and lone.score >= 0.95 * best.score:
        best = best if _commas_separate(best, lines, decimal_comma, warnings) else lone
    limits.require_within(best.width, limits.COLUMNS, "columns", "Put one reading on each line.")
    columns = [list(cells) for cells in zip(*best.rows, strict=True)]
    forms = [_commonest_form(cells, best.weights) for cells in columns]
    if Form.NUMBER not in forms:
        raise InputError(f"It has no column of numbers; a row reads {quoted(sample[-1].strip())}.")
    numbers = [[cell for cell in cells if form_of(cell) is Form.NUMBER] for cells in columns]
    marks = _decimal_commas(numbers, best.separator, decimal_comma)
    return Dialect(best.separator, forms, [_cell_unit(cells) for cells in numbers], marks, warnings)


def _split(lines: list[str], separator: str) -> _Split:
    by_width: dict[int, _Split] = defaultdict(lambda: _Split(separator, [], [], []))
    for line in lines:
        cells = split_cells(line, separator)
        forms = [form for form in map(form_of, cells) if form is not Form.EMPTY]
        weight = sum(form in _VALUES for form in forms) / max(len(forms), 1)
        if weight:
            split = by_width[len(cells)]
            trust = _KEY_WEIGHT if any(cell.endswith((":", "=")) for cell in cells) else 1
            values = "".join(cell for cell in cells if form_of(cell) in _VALUES)
            split.rows.append(cells)
            split.weights.append(trust * weight)
            split.digits.append(trust * len(_DIGIT.findall(values)) / len(_DIGIT.findall(line)))
    return max(
        by_width.values(), key=lambda split: split.score, default=_Split(separator, [], [], [])
    )


def _commas_separate(
    split: _Split, lines: list[str], decimal_comma: bool | None, warnings: list[str]
) -> bool:
    """Whether a line such as 12,5 is two cells, and not one number."""
    padded = any(re.match(r"0\d", cell) for row in split.rows for cell in row[1:])
    if decimal_comma is not None:
        return not decimal_comma and not padded
    if any(form_of(row[0]) is not Form.NUMBER for row in split.rows[-3:]):
        return True
    titles = [
        split_cells(line, ",") for line in lines[:100] if not re.match(r'[\s"]*[-+.\d]', line)
    ]
    if titles and len(titles[-1]) == split.width and not padded:
        return True
    firsts = [float(row[0]) for row in split.rows if re.fullmatch(r"[-+]?\d{1,18}", row[0])]
    steps = Counter(later - earlier for earlier, later in pairwise(firsts))
    step, count = steps.most_common(1)[0] if steps else (0, 0)
    counting = step > 0 and count >= 0.8 * steps.total() and not padded
    if not (padded or titles):
        row, reading = ",".join(split.rows[-1]), "two columns" if counting else "one number"
        remedy = f"If that is wrong, give --format decimal-{'comma' if counting else 'point'}."
        warnings.append(
            Finding("guessed", f"Lines such as {quoted(row)} were read as {reading}. {remedy}")
        )
    return counting


def _commonest_form(cells: list[str], weights: list[float]) -> Form:
    votes: dict[Form, float] = defaultdict(float)
    for cell, weight in zip(cells, weights, strict=True):
        votes[form_of(cell)] += weight
    votes.pop(Form.EMPTY, None)
    if Form.TEXT in votes and len(set(map(len, cells))) == 1 and _HEX.fullmatch("".join(cells)):
        return Form.TEXT  # a checksum or a status word, which is often all digits
    return max(votes, key=lambda form: votes[form], default=Form.EMPTY)


def _cell_unit(numbers: list[str]) -> Unit | None:
    units = [unit for unit in map(unit_of, numbers) if unit]
    return Counter(units).most_common(1)[0][0] if len(units) > len(numbers) / 2 else None


def _decimal_commas(columns: list[list[str]], separator: str, stated: bool | None) -> list[bool]:
    """By the cells that can be read one way only: a column's own, else the other columns'."""
    if stated is not None:
        return [stated] * len(columns)
    votes = [sum(is_number(c, True) - is_number(c, False) for c in cells) for cells in columns]
    if any(votes):
        return [(vote or sum(votes)) > 0 for vote in votes]
    cells = [cell for cells in columns for cell in cells]
    if any(re.search(r",\d{3}\.", cell) for cell in cells):
        return [False] * len(columns)
    doubtful = next((cell for cell in cells if "," in cell), None)
    if doubtful and separator != ";":
        raise InputError(
            f"The comma in {quoted(doubtful)} may mark decimals or thousands. "
            "Give --format decimal-comma or --format decimal-point."
        )
    return [separator == ";" and (bool(doubtful) or not any("." in c for c in cells))] * len(
        columns
    )
