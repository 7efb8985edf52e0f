"""What the printed form of cells and lines reveals, beyond their values."""

import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from drivers.errors import InputError
from drivers.logs.table import Column, Form
from drivers.reading.stored import listed, quoted

EQUAL_LINES = 20

_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]{0,40})?([eE][-+]?[0-9]{1,2})?")
_SHORTEST_CUT_LINE = 9
_FEWEST_STEPS_OF_NOISE = 30  # steps of a float; rounding then adds under 0.1 % to the noise


def ends_short(lines: list[str]) -> bool:
    """Whether the last line is shorter than the EQUAL_LINES before it, which have one length."""
    unsigned = (
        line.replace("-", "").replace("+", "").strip() for line in lines[-EQUAL_LINES - 1 :]
    )
    lengths = list(map(len, unsigned))
    steady = len(lengths) > EQUAL_LINES and len(set(lengths[:-1])) == 1
    return steady and 0 < lengths[-1] < lengths[0] and lengths[0] >= _SHORTEST_CUT_LINE


def doubts_about(column: Column, cells: list[str]) -> Iterator[str]:
    """Warnings, from the first cells of a column."""
    if column.form is Form.CLOCK and all(re.fullmatch(r"\d+:\d\d", cell) for cell in cells):
        yield f"Its times, as in {quoted(cells[0])}, were read as hours and minutes; see --rate."
    if column.form is Form.NUMBER and not column.heading.stamp and _loses_its_noise(cells):
        yield (
            f"The numbers in {column} vary only in digits beyond the sixteenth, which are lost. "
            "Subtract their nominal value in the file."
        )


def require_one_source(column: Column, cells: list[str]) -> None:
    """Refuse a table whose rows take turns between sources, as a label that cycles shows."""
    sources = len(set(cells))
    cycles = cells[sources:] == cells[:-sources] and len(cells) >= 4 * sources
    if column.form is Form.TEXT and sources > 1 and cycles:
        raise InputError(
            f"Its rows take turns between {listed(cells[:sources])}, in {column}. "
            "Give each source a column or a file of its own."
        )


def _loses_its_noise(cells: list[str]) -> bool:
    printed = [Decimal(cell) for cell in cells if _PLAIN_NUMBER.fullmatch(cell)]
    if len(printed) < 3:
        return False
    values = np.array([float(number) for number in printed])
    noise = np.abs(np.diff(values, 2)).mean()
    if noise > _FEWEST_STEPS_OF_NOISE * np.spacing(np.abs(values).max()):
        return False
    # Digits that a program printed from a float are not lost by reading them into one.
    return any(
        abs(Decimal(value) - number) > Decimal(1).scaleb(int(number.as_tuple().exponent))
        for value, number in zip(values.tolist(), printed, strict=True)
    )
