"""An Excel workbook's fullest sheet, as the lines of a table with tabs between its cells."""

import re
import warnings as python_warnings
from collections.abc import Iterator
from datetime import date, time, timedelta
from typing import IO

from drivers.errors import InputError
from drivers.findings import Finding
from drivers.reading import limits
from drivers.reading.stored import listed, quoted

_ROWS_COMPARED = 1000


def sheet_lines(file: IO[bytes], warnings: list[str]) -> Iterator[bytes]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            "It is an Excel workbook, which needs openpyxl: pip install 'hwtrack[xlsx]'. "
            "Or save the table as CSV."
        ) from None
    try:
        with python_warnings.catch_warnings(action="ignore"):  # they are about styles
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sizes = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
                rows = sheet.iter_rows(max_row=_ROWS_COMPARED, values_only=True)
                sizes[sheet.title] = sum(any(map(_is_figure, row)) for row in rows)
            name = max(sizes, key=lambda title: sizes[title])
            if others := [title for title in sizes if title != name and sizes[title] > 1]:
                message = (
                    f"The sheet {quoted(name)} was read, not {listed(others)}. To read another, "
                    "save it alone."
                )
                warnings.append(Finding("guessed", message))
            width = 0
            for row in book[name].iter_rows(max_row=_ROWS_COMPARED, values_only=True):
                width = max([width, *(n for n, cell in enumerate(row, 1) if cell is not None)])
            limits.require_within(width, limits.COLUMNS, "columns")
            for row in book[name].iter_rows(max_col=max(width, 1), values_only=True):
                yield ("\t".join(map(_text, row)) + "\n").encode()
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its parsers through
        raise InputError(f"It is a damaged workbook: {quoted(error)}. Save it as CSV.") from error


def _is_figure(cell: object) -> bool:
    return cell is not None and any(character.isdigit() for character in str(cell))


def _text(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds()!r} s"
    return "" if cell is None else re.sub(r'[\t\r\n"]', " ", str(cell))
