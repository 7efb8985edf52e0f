"""Logs that no binary header describes: text of any kind, and raw floating-point numbers."""

import numpy as np

from drivers.logs.instruments.ticc import is_ticc, read_ticc
from drivers.logs.instruments.timelab import is_timelab, read_timelab
from drivers.logs.interpret import interpret
from drivers.logs.log import Log
from drivers.logs.table import table_of_arrays
from drivers.logs.text.decoding import TextFile
from drivers.logs.text.reader import read_text_table
from drivers.reading import limits
from drivers.reading.options import RAW_LOG_FORMATS, ReadOptions
from drivers.reading.stored import StoredFile

_SNIFFED_LINES = 300


def read_text_log(stored: StoredFile, options: ReadOptions) -> Log:
    text = TextFile(stored)
    lines = text.head(_SNIFFED_LINES)
    if is_timelab(lines):
        return read_timelab(text, options)
    if is_ticc(lines):
        return read_ticc(text, lines, options)
    if any(" - assert " in line and " - clear " in line for line in lines):
        from drivers.logs.instruments.ppstest import read_ppstest

        return read_ppstest(text, lines, options)
    return interpret(read_text_table(text, options), options)


def read_raw_log(stored: StoredFile, format_name: str, options: ReadOptions) -> Log:
    dtype = np.dtype(RAW_LOG_FORMATS[format_name])
    points, spare_bytes = divmod(stored.size, dtype.itemsize)
    limits.require_within(points, limits.LOG_POINTS, "points in a log")
    values = stored.view(0, points * dtype.itemsize).view(dtype)
    table = table_of_arrays(f"a raw {format_name} log", stored.name, [("", values)])
    if spare_bytes:
        table.warn("damaged", "An incomplete last value was left out; check --format.")
    return interpret(table, options)
