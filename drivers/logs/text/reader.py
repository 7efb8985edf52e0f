"""Reading the rows of a text table: by numpy where a batch is clean, else cell by cell."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import msgspec
import numpy as np

from drivers.errors import InputError
from drivers.logs.log import Values
from drivers.logs.table import PREVIEW_ROWS, Column, Form, Table
from drivers.logs.text.cells import SPACES, form_of, holds_no_row, parse_number, split_cells
from drivers.logs.text.dates import clock_s, date_s, order_is_open
from drivers.logs.text.decoding import TextFile
from drivers.logs.text.dialect import SEPARATOR_NAMES, find_dialect
from drivers.logs.text.header import find_header
from drivers.logs.text.printing import EQUAL_LINES, doubts_about, ends_short, require_one_source
from drivers.reading import limits
from drivers.reading.stored import quoted
from drivers.units import counted

_DATE_CHARACTERS = 48
_JSON_NUMBERS = msgspec.json.Decoder(list[float])


def read_text_table(text: TextFile, format_name: str | None) -> Table:
    return _TextTable(text, format_name).table


class _TextTable:
    def __init__(self, text: TextFile, format_name: str | None) -> None:
        head = text.head(limits.HEADER_LINES + PREVIEW_ROWS)
        self._text = text
        self._dialect = dialect = find_dialect(head, format_name)
        self._header = header = find_header(head, dialect)
        self._faults: list[tuple[int, str]] = []
        self._fault_count = 0
        self._day_first = True
        lines = islice(filter(self._holds_row, head[header.first_row :]), PREVIEW_ROWS)
        self._preview = [split_cells(line, dialect.separator) for line in lines]
        columns = [self._column(index) for index in range(len(dialect.forms))]
        for column in columns:
            require_one_source(column, self._first_cells(column.index))
        self.table = Table("a text table", text.name, columns, self._read, header.remarks)
        self.table.warnings += dialect.warnings
        traits = [f"{SEPARATOR_NAMES[dialect.separator]} between columns"] * (len(columns) > 1)
        traits += ["decimal commas"] * any(dialect.decimal_commas)
        traits += [f"the encoding {text.encoding}"] * (not text.encoding.startswith("utf-8"))
        if traits:
            self.table.notes.append(f"The table has {' and '.join(traits)}.")

    def _column(self, index: int) -> Column:
        parse, unit = self._parser(index), self._dialect.units[index]
        preview = np.array([parse(cell) for cell in self._first_cells(index)])
        name, form = self._header.names[index], self._dialect.forms[index]
        return Column(index, name, preview, form, unit.name if unit else "")

    def _first_cells(self, index: int) -> list[str]:
        return [cells[index] for cells in self._preview if index < len(cells)]

    def _parser(self, index: int) -> Callable[[str], float]:
        dialect = self._dialect
        if dialect.forms[index] is Form.DATE:
            return partial(date_s, day_first=self._day_first)
        if dialect.forms[index] is Form.CLOCK:
            return clock_s
        comma, unit = dialect.decimal_commas[index], dialect.units[index]
        return partial(parse_number, decimal_comma=comma, unit=unit)

    def _holds_row(self, line: str) -> bool:
        return not holds_no_row(line) and line not in self._header.lines

    def _read(self, columns: list[Column]) -> list[Values]:
        wanted = [column.index for column in columns]
        series = self._read_rows(wanted)
        for position, column in enumerate(columns):
            cells = self._first_cells(column.index)
            self.table.warnings += doubts_about(column, cells)
            if column.form is Form.DATE and any(map(order_is_open, cells)):
                series = self._in_likelier_order(series, wanted, position)
        if self._fault_count:
            number, line = self._faults[0]
            first = f"the first is line {number}: {quoted(line.strip())}"
            if self._fault_count > max(len(series[0]) / 4, 3):
                raise InputError(f"{self._fault_count} of its rows cannot be read; {first}.")
            self.table.warnings.append(
                f"Could not read {counted(self._fault_count, 'line')}; {first}."
            )
        return series

    def _in_likelier_order(self, series: list[Values], wanted: list[int], at: int) -> list[Values]:
        """Of day first and month first, the reading in which more dates exist and lie closer."""

        def cost(time_s: Values) -> tuple[int, float]:
            known = time_s[np.isfinite(time_s)]
            return len(time_s) - len(known), float(np.abs(np.diff(known)).sum())

        day_first_faults = (self._faults, self._fault_count)
        self._day_first = False
        other = self._read_rows(wanted)
        costs = {True: cost(series[at]), False: cost(other[at])}
        day_first = costs[True] <= costs[False]
        if costs[True][0] == costs[False][0] and costs[True] != costs[False]:
            self.table.warnings.append(
                f"The dates were read with the {'day' if day_first else 'month'} first, which puts "
                "the rows closer together. If that is wrong, write them as 2024-01-31."
            )
        if day_first:
            self._faults, self._fault_count = day_first_faults
        return series if day_first else other

    def _read_rows(self, wanted: list[int]) -> list[Values]:
        self._faults, self._fault_count = [], 0
        parts = [np.empty((len(wanted), 0))]
        for number, lines in self._batches():
            part = self._read_clean(lines, wanted)
            if part is None:
                part = self._read_clean([line for line in lines if self._holds_row(line)], wanted)
            parts.append(self._read_cells(number, lines, wanted) if part is None else part)
        series = np.concatenate(parts, axis=1)
        end = series.shape[1]
        while (
            end and np.isnan(series[:, end - 1]).all() and series.shape[1] - end < self._fault_count
        ):
            end -= 1  # a footer
        return list(series[:, :end])

    def _batches(self) -> Iterator[tuple[int, list[str]]]:
        """The lines from the first row on, each batch with the number of its first line."""
        number, batches = 1, self._text.batches()
        lines = next(batches)
        for following in batches:
            if len(following) <= EQUAL_LINES:  # so that the last batch shows how its lines end
                lines += following
                continue
            yield self._below_header(number, lines)
            number, lines = number + len(lines), following
        number, lines = self._below_header(number, lines)
        if not self._text.is_whole and ends_short(lines):
            self.table.warnings.append(
                f"The last line, {quoted(lines.pop())}, is cut off and was left out."
            )
        yield number, lines

    def _below_header(self, number: int, lines: list[str]) -> tuple[int, list[str]]:
        skipped = self._header.first_row + 1 - number
        return (number + skipped, lines[skipped:]) if skipped > 0 else (number, lines)

    def _read_clean(self, lines: list[str], wanted: list[int]) -> Values | None:
        """None unless every line is a whole row of plain numbers and dates."""
        dialect = self._dialect
        if not any(line.strip() for line in lines):
            return np.empty((len(wanted), 0))
        plain = (dialect.forms, dialect.decimal_commas, dialect.units) == (
            [Form.NUMBER],
            [False],
            [None],
        )
        if plain and wanted == [0] and (column := _read_one_column(lines)) is not None:
            return column
        numeric = [index for index, form in enumerate(dialect.forms) if form is Form.NUMBER]
        # The first number of a row is read too, so that a row such as "Total,12" stands out.
        numbers = {numeric[0], *wanted}.intersection(numeric)
        if any(dialect.units[index] for index in numbers):
            return None
        if any(dialect.decimal_commas[index] for index in numbers):
            joined = "\n".join(lines)
            if dialect.separator == "," or "." in joined:
                return None
            lines = joined.replace(",", ".").split("\n")
        fields = [
            (str(i), "f8" if i in numbers else f"U{_DATE_CHARACTERS if i in wanted else 1}")
            for i in range(len(dialect.forms))
        ]
        delimiter = None if dialect.separator == SPACES else dialect.separator
        try:
            rows = np.loadtxt(lines, fields, None, delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        if 0 not in numbers and np.isin(rows["0"].astype("U1"), list("#%;!/")).any():
            return None  # a row that was commented out
        series = np.empty((len(wanted), len(rows)))
        for values, index in zip(series, wanted, strict=True):
            cells, parse = rows[str(index)], self._parser(index)
            values[:] = cells if index in numbers else [parse(c.strip()) for c in cells.tolist()]
            if index not in numbers and np.isnan(values).any():
                return None
        return series

    def _read_cells(self, first_number: int, lines: list[str], wanted: list[int]) -> Values:
        parsers = [(index, self._parser(index)) for index in wanted]
        rows = []
        for number, line in enumerate(lines, first_number):
            if not self._holds_row(line):
                continue
            cells = split_cells(line, self._dialect.separator)
            aligned = self._is_aligned(cells, wanted)
            row = [parse(cells[i]) if aligned else math.nan for i, parse in parsers]
            unread = (i for i, value in zip(wanted, row, strict=True) if math.isnan(value))
            if not aligned or any(form_of(cells[i]) is not Form.EMPTY for i in unread):
                self._fault_count += 1
                self._faults = self._faults or [(number, line)]
            rows.append(row)
        return np.array(rows).reshape(-1, len(wanted)).T

    def _is_aligned(self, cells: list[str], wanted: list[int]) -> bool:
        """Whether the cells can be trusted to lie under their columns."""
        forms = self._dialect.forms
        if len(cells) == len(forms):
            return forms[0] is not Form.NUMBER or 0 in wanted or form_of(cells[0]) is not Form.TEXT
        if len(cells) > len(forms):
            return all(form_of(cell) in (Form.TEXT, Form.EMPTY) for cell in cells[len(forms) :])
        may_have_shifted = self._dialect.separator == SPACES and Form.NUMBER in forms[len(cells) :]
        return len(cells) > max(wanted) and not may_have_shifted


def _read_one_column(lines: list[str]) -> Values | None:
    """As one JSON array, which msgspec parses several times faster than numpy parses lines."""
    text = ",".join(lines)
    if lines[0].startswith("+") or lines[-1].startswith("+"):
        text = text.removeprefix("+").replace(",+", ",")
    try:
        numbers = _JSON_NUMBERS.decode(f"[{text}]")
    except msgspec.DecodeError:
        return None
    return np.array([numbers]) if len(numbers) == len(lines) else None
