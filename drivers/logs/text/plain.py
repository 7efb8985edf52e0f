"""Rows of plain numbers, read as one JSON array: msgspec parses that faster than numpy."""

import msgspec
import numpy as np

from drivers.logs.log import Values

_NUMBERS = msgspec.json.Decoder(list[float])
_ROW_END = -7654321  # short, and unlike any reading; it shows that no line has too few or too many
_FEWEST_LINES = 100
_MOST_COLUMNS = 4  # numpy passes over the columns that are not wanted, and wins in wide tables


def is_plain(lines: list[str]) -> bool:
    """Whether they are many such rows, so that a few of them tell all."""
    if len(lines) <= _FEWEST_LINES:
        return False
    separator = next((mark for mark in ",;\t" if mark in lines[0]), " ")
    width = lines[0].count(separator) + 1
    is_clear = width == 1 or "." in lines[0]  # 12,5 may be one number
    return is_clear and read_plain(lines, separator, width) is not None


def read_plain(lines: list[str], separator: str, width: int) -> Values | None:
    """The columns; None unless every line has `width` numbers, with one separator between."""
    if width > _MOST_COLUMNS or (width > 1 and lines[0].count(separator) != width - 1):
        return None
    if width == 1:
        text, stride = ",".join(lines), 1
    else:
        text, stride = f"{separator}{_ROW_END}{separator}".join([*lines, "0"])[:-2], width + 1
        if separator != "," and "," in text:
            return None
        text = text.replace(separator, ",")
    if text.startswith("+") or ",+" in text[-200:]:
        text = text.removeprefix("+").replace(",+", ",")
    try:
        numbers = _NUMBERS.decode(f"[{text}]")
    except msgspec.DecodeError:
        return None
    if len(numbers) != stride * len(lines):
        return None
    columns = np.fromiter(numbers, np.float64, len(numbers)).reshape(-1, stride).T
    return columns[:width] if (columns[width:] == _ROW_END).all() else None
