"""What the printed form of cells and lines reveals, beyond their values."""

import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from drivers.findings import Finding
from drivers.logs.table import Column, Form
from drivers.logs.text.dates import unknown_zone
from drivers.reading.stored import quoted

COMPARED_LINES = 20

_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]{0,40})?([eE][-+]?[0-9]{1,2})?")
_LAST_DIGITS = re.compile(r"(\.|[eE][-+]?)?(\d{0,40})$")
_FEWEST_STEPS_OF_NOISE = 30  # steps of a float; rounding then adds under 0.1 % to the noise


def ends_short(lines: list[str]) -> bool:
    """Whether the last line stops before the form, or the digits, of the lines above it."""
    lines = [line.strip() for line in lines[-2 * COMPARED_LINES - 2 :] if line.strip()]
    lines = lines[-COMPARED_LINES - 1 :]
    if len(lines) <= COMPARED_LINES:
        return False
    *shapes, shape = (re.sub(r"[-+ ]*\d+|[-+]$", "0", line) for line in lines)
    if shape not in shapes:
        return any(other.startswith(shape) for other in shapes)
    *ends, end = filter(None, map(_LAST_DIGITS.search, lines))
    lengths = [len(other[2]) for other in ends]
    fewest, most = min(lengths), max(lengths)
    return len(end[2]) < fewest - 2 * (most - fewest) and (bool(end[1]) or fewest > 3)


def doubts_about(column: Column, cells: list[str]) -> Iterator[Finding]:
    """Warnings, from the first cells of a column."""
    if column.form is Form.CLOCK and all(re.fullmatch(r"\d+:\d\d", cell) for cell in cells):
        yield Finding(
            "guessed",
            f"Its times, as in {quoted(cells[0])}, were read as hours and minutes; see --rate.",
        )
    if column.form is Form.DATE and cells and (zone := unknown_zone(cells[0])):
        yield Finding(
            "guessed",
            f"The time zone {quoted(zone)} is unknown, so its times were taken as UTC. Dates are "
            "off by that; durations are not. Write the zone as an offset, such as +08:00.",
        )
    if column.form is Form.NUMBER and not column.heading.stamp and _loses_its_noise(cells):
        yield Finding(
            "resolution",
            f"The numbers in {column} vary only in digits beyond the sixteenth, which are lost. "
            "Subtract their nominal value in the file.",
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
