"""Reading the rows of a text table: by numpy where a batch is clean, else cell by cell."""

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import count, groupby, islice

import numpy as np

from drivers.errors import InputError
from drivers.logs.log import Values
from drivers.logs.table import PREVIEW_ROWS, Column, Form, Table
from drivers.logs.text.cells import SPACES, form_of, holds_no_row, parse_number, split_cells
from drivers.logs.text.dates import OpenDates, clock_s, date_s, order_is_open
from drivers.logs.text.decoding import TextFile
from drivers.logs.text.dialect import SEPARATOR_NAMES, find_dialect
from drivers.logs.text.header import STARTS_WITH_VALUE, find_header, first_part, name_columns
from drivers.logs.text.lines import Lines, rejoined, whole_lines
from drivers.logs.text.plain import is_plain, read_plain
from drivers.logs.text.printing import doubts_about
from drivers.logs.text.remarks import Remarks, parse_remarks
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import quoted
from drivers.units import counted

_DATE_CHARACTERS = 48
_HEAD_LINES = limits.HEADER_LINES + PREVIEW_ROWS
_SHORT_HEADER = 100
_SHORTEST_RUN = 8  # fewer rows are not worth a call of numpy
_SUMMARY = re.compile(
    r'(?:^|[,;\t|])[\s"]*(?:mean|average|avg|median|std?\.? ?(?:dev\w*)?|sd|standard dev\w*|'
    r"variance|min(?:imum)?|max(?:imum)?|range|p(?:ea)?k-p(?:ea)?k|(?:grand |sub)?totals?|sum|"
    r"sigma|rms|count|mittelwert|summe)\b[^,;\t|]{0,30}(?:[,;\t|]|$)",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r'[,;\t|][\s"]*(?:(?:grand |sub)?totals?|sum|mean|average)[\s":]*(?:[,;\t|]|$)', re.I
)
_PROSE = re.compile(r"[^\W\d_]{3}")
_TWO_WORDS = re.compile(r"[^\W\d_]{2}.*[\s:][^\W\d_]{2}")
_FAILURE = re.compile(r"err|time ?out|timed|over|fail|\bno\b", re.IGNORECASE)


def read_text_table(text: TextFile, options: ReadOptions, fewest_columns: int = 1) -> Table:
    """The table under the first header. Its `parts()` go on to those under other headers."""
    warnings: list[str] = []
    lines = Lines(whole_lines(text, warnings))
    if not is_plain((head := lines.peek(_HEAD_LINES))[_SHORT_HEADER:]):
        from drivers.logs.text.pairs import tabulated

        lines = tabulated(lines, head, options, warnings)
    return _TextTable(text, lines, options.format, fewest_columns, warnings).table


class _TextTable:
    """`file_warnings` go to whichever part is being read when they arise."""

    def __init__(
        self,
        text: TextFile,
        lines: Lines,
        format_name: str | None,
        fewest_columns: int,
        file_warnings: list[str],
        earlier_names: list[str] | None = None,
    ) -> None:
        head = lines.peek(_HEAD_LINES)
        is_uniform = is_plain(head[_SHORT_HEADER:])
        head = first_part(head[: _SHORT_HEADER + PREVIEW_ROWS] if is_uniform else head)
        self._lines, self._file_warnings = lines, file_warnings
        self._dialect = dialect = find_dialect(head, format_name, fewest_columns)
        self._header = header = find_header(head, dialect)
        self._remarks = parse_remarks(header.remarks)
        lines.skip(header.first_row)
        unnamed = earlier_names and len(earlier_names) == len(header.names) and not header.lines
        names = earlier_names if earlier_names and unnamed else header.names
        self._next = partial(
            _TextTable, text, lines, format_name, fewest_columns, file_warnings, names
        )
        self._header_again = lru_cache(maxsize=64)(self._compare_header)
        self._odd_lines: dict[str, tuple[int, str]] = {}  # of each kind, how many and the first
        self._labels: dict[str, int] = {}
        self._open_dates: dict[int, OpenDates] = {}
        self._was_read = self._is_followed = False
        self._has_summaries = not _SUMMARY.search(head[header.first_row])  # else they are labels
        rows = islice(filter(self._is_row, head[header.first_row :]), PREVIEW_ROWS)
        self._preview = [split_cells(line, dialect.separator) for line in rows]
        self._cell_ends: set[tuple[int, int]] = set()
        if dialect.separator == SPACES:  # a missing cell moves the others
            whole = [cells for cells in self._preview if len(cells) >= len(names)]
            self._preview = whole or self._preview
            ends = [cell.end() for cell in re.finditer(r"\S+", header.row)]
            self._cell_ends = set(enumerate(ends, 1)) if "  " in header.row.strip() else set()
        columns = [self._column(index, name) for index, name in enumerate(names)]
        self.table = Table("a text table", text.name, columns, self._read, header.remarks)
        self.table.labels, self.table.following = list(self._labels), self._following
        self.table.warnings += dialect.warnings
        if header.is_ragged:
            self.table.warn(
                "guessed",
                f"The header does not have one name for each of the {len(names)} columns, so they "
                "were named in order. If that is wrong, correct the header.",
            )
        traits = [f"{SEPARATOR_NAMES[dialect.separator]} between columns"] * (len(columns) > 1)
        traits += ["decimal commas"] * any(dialect.decimal_commas)
        traits += [f"the encoding {text.encoding}"] * (not text.encoding.startswith("utf-8"))
        if lines.number == header.first_row:  # a header was put before line 1
            self.table.format_name = "a log of named values"
        elif traits and not text.name.lower().endswith(".xlsx"):
            self.table.notes.append(f"The table has {' and '.join(traits)}.")

    def _column(self, index: int, name: str) -> Column:
        parse, unit = self._parser(index), self._dialect.units[index]
        preview = np.array([parse(cell) for cell in self._first_cells(index)])
        return Column(index, name, preview, self._dialect.forms[index], unit.name if unit else "")

    def _first_cells(self, index: int) -> list[str]:
        return [cells[index] for cells in self._preview if index < len(cells)]

    def _parser(self, index: int) -> Callable[[str], float]:
        dialect = self._dialect
        if dialect.forms[index] is Form.DATE:
            return self._open_dates[index].parse if index in self._open_dates else date_s
        if dialect.forms[index] is Form.CLOCK:
            return clock_s
        if dialect.forms[index] is Form.TEXT:
            return lambda cell: self._labels.setdefault(cell, len(self._labels))
        comma, unit = dialect.decimal_commas[index], dialect.units[index]
        return partial(parse_number, decimal_comma=comma, unit=unit)

    def _is_row(self, line: str) -> bool:
        """Whether a line is, or is meant as, a row. One that is not may belong to a header."""
        if STARTS_WITH_VALUE.match(line):
            return line not in self._header.lines
        labelled = self._dialect.forms[0] is not Form.NUMBER
        return labelled and self._dialect.is_row(line) and not self._is_summary(line)

    def _is_summary(self, line: str) -> bool:
        found = self._has_summaries and _SUMMARY.search(line)
        if not found or not STARTS_WITH_VALUE.match(line):
            return bool(found)
        # Beside a row's own time or number, "max" is more likely a remark.
        return bool(_TOTAL.search(line))

    def _following(self) -> Table | None:
        if not self._was_read:
            list(self._blocks([self._dialect.forms.index(Form.NUMBER)]))
        return self._next().table if self._is_followed else None

    def _read(self, columns: list[Column]) -> list[Values]:
        table, wanted = self.table, [column.index for column in columns]
        for column in columns:
            cells = self._first_cells(column.index)
            table.warnings += doubts_about(column, cells)
            if column.form is Form.DATE and any(map(order_is_open, cells)):
                self._open_dates[column.index] = OpenDates()
        series = list(np.concatenate([np.empty((len(wanted), 0)), *self._blocks(wanted)], axis=1))
        for index, dates in self._open_dates.items():
            series[wanted.index(index)] = self._settled(dates.settle(series[wanted.index(index)]))
        table.labels = list(self._labels)
        table.warnings += self._file_warnings
        self._file_warnings.clear()
        for kind, (number, first) in self._odd_lines.items():
            table.unread_lines += number * (kind != "summary")
            if kind != "damaged":
                table.notes.append(f"Passed over {counted(number, f'{kind} line')}; {first}.")
            elif number > max(len(series[0]) / 4, 3):
                raise InputError(f"{number} of its rows cannot be read; {first}.")
            else:
                table.warn("damaged", f"Could not read {counted(number, 'line')}; {first}.")
        return series

    def _settled(self, readings: list[tuple[str, Values]]) -> Values:
        (first, time_s), *others = readings
        if any(np.nanmax(other - time_s) - np.nanmin(other - time_s) < 1 for _, other in others):
            self.table.sure_of_dates = False
        elif others:
            self.table.warn(
                "guessed",
                f"The dates were read with the {first} first, which puts the rows closer together. "
                "If that is wrong, write them as 2024-01-31.",
            )
        return time_s

    def _blocks(self, wanted: list[int]) -> Iterator[Values]:
        """The rows up to the next header that differs, or the end."""
        self._was_read, rows = True, 0
        between: list[str] = []
        while batch := self._lines.take():
            number = self._lines.number - len(batch)
            plain = not between and not any(map(self._is_summary, batch[-3:]))
            if plain and (block := self._read_clean(batch, wanted)) is not None:
                rows += block.shape[1]
                yield block
                continue
            for are_rows, group in groupby(rejoined(batch), self._is_row):
                lines = list(group)
                number += len(lines)
                if not are_rows:
                    between += lines
                    continue
                same = self._header_again(tuple(between), lines[0]) if any(between) else None
                if same is False:
                    self._lines.put_back(
                        between + batch[number - len(lines) - self._lines.number :]
                    )
                    self._is_followed = True
                    return
                self.table.repeats += [rows] * bool(same)
                for run, stop in (([] if same else between, number - len(lines)), (lines, number)):
                    block = self._read_run(stop - len(run), run, wanted)
                    rows += block.shape[1]
                    yield block
                between = []
        footer = self._read_cells(self._lines.number - len(between), between, wanted)
        placeholders = all(form_of(line.strip(' "')) is Form.EMPTY for line in between)
        yield footer if placeholders or np.isfinite(footer).any() else footer[:, :0]

    def _compare_header(self, lines: tuple[str, ...], row: str) -> bool | None:
        """Whether the lines above a row are this table's header; None if they are no header."""
        fresh = [line for line in lines if line not in self._header.lines]
        stated, held = parse_remarks(fresh), self._remarks
        again = len(fresh) < len(lines) or (
            stated != Remarks() and not set(self._header.remarks).isdisjoint(filter(None, fresh))
        )
        settings = (
            (getattr(stated, key), getattr(held, key))
            for key in ("unit", "period_s", "gate_s", "carrier_hz")
        )
        if any(new and new != old and (old or again) for new, old in settings):
            return False
        unseen = [line for line in fresh if line not in self._header.remarks]
        return False if name_columns(unseen, row) else again or None

    def _read_run(self, number: int, lines: list[str], wanted: list[int]) -> Values:
        plain = len(lines) >= _SHORTEST_RUN and not self._is_summary(lines[-1])
        block = self._read_clean(lines, wanted) if plain else None
        return self._read_cells(number, lines, wanted) if block is None else block

    def _read_clean(self, lines: list[str], wanted: list[int]) -> Values | None:
        """None unless every line is a whole row of plain numbers and dates."""
        dialect = self._dialect
        if not any(line.strip() for line in lines):
            return np.empty((len(wanted), 0))
        plain = set(dialect.forms) == {Form.NUMBER} and not any(dialect.decimal_commas)
        plain, width = plain and not any(dialect.units), len(dialect.forms)
        if plain and (block := read_plain(lines, dialect.separator, width)) is not None:
            return block[wanted]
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
        forms, rows = self._dialect.forms, []
        parsers = [(index, self._parser(index)) for index in wanted]
        needed = [index for index in wanted if forms[index] is not Form.TEXT]
        for number, line in zip(count(first_number), lines):
            if holds_no_row(line):
                continue
            cells = split_cells(line, self._dialect.separator)
            aligned = self._is_aligned(line, cells, needed)
            cells += [""] * (len(forms) - len(cells))
            row = [parse(cells[i]) if aligned else math.nan for i, parse in parsers]
            unread = [i for i, value in zip(wanted, row, strict=True) if math.isnan(value)]
            damaged = not aligned or any(form_of(cells[i]) is not Form.EMPTY for i in unread)
            kind = "damaged" if damaged else ""
            if self._is_summary(line):
                kind = "summary"
            elif damaged and self._is_status(line, aligned, "".join(cells[i] for i in unread)):
                kind = "status"
            if kind:
                first = f"the first is line {number}: {quoted(line.strip())}"
                so_far, first = self._odd_lines.get(kind, (0, first))
                self._odd_lines[kind] = (so_far + 1, first)
            if kind in ("", "damaged"):
                rows.append(row)
        return np.array(rows).reshape(-1, len(wanted)).T

    def _is_status(self, line: str, aligned: bool, unread: str) -> bool:
        """Whether a line is a message between the readings, and does not stand for one."""
        forms, is_prose = self._dialect.forms, bool(_PROSE.search(line))
        if len(forms) == 1:
            return is_prose and bool(_TWO_WORDS.search(line)) and not _FAILURE.search(line)
        # Where rows have times, those show what is missing, and no line need keep a place.
        is_timed = forms[0] in (Form.DATE, Form.CLOCK)
        is_wordy = not re.search(r"\d", unread if is_timed else line)
        is_message = is_wordy and (
            is_timed or (forms[0] is Form.NUMBER and not _FAILURE.search(line))
        )
        return is_prose and (is_message or not aligned)

    def _is_aligned(self, line: str, cells: list[str], wanted: list[int]) -> bool:
        """Whether the cells can be trusted to lie under their columns."""
        forms = self._dialect.forms
        if len(cells) == len(forms):
            return forms[0] is not Form.NUMBER or 0 in wanted or form_of(cells[0]) is not Form.TEXT
        if len(cells) > len(forms):
            return all(form_of(cell) in (Form.TEXT, Form.EMPTY) for cell in cells[len(forms) :])
        may_have_shifted = self._dialect.separator == SPACES and Form.NUMBER in forms[len(cells) :]
        ends_in_place = (len(line.split()), len(line.rstrip())) in self._cell_ends
        return len(cells) > max(wanted, default=0) and (ends_in_place or not may_have_shifted)
