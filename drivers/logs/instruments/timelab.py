"""TimeLab's .tim files: typed header lines, then a block of time errors for each channel."""

import math
import re
from itertools import chain

import numpy as np

from drivers.errors import InputError
from drivers.logs.interpret import interpret
from drivers.logs.log import Log
from drivers.logs.table import table_of_arrays
from drivers.logs.text.cells import parse_number
from drivers.logs.text.decoding import TextFile
from drivers.reading import limits
from drivers.reading.options import ReadOptions

_FIELD = re.compile(r'\s*[A-Z][A-Z0-9]{2}\s+0x[0-9A-F]{8}\s+"([^"]*)"(.*)', re.IGNORECASE)
_BLOCK = re.compile(r"([A-Z]{3})\s+([0-9]{1,12})\b")
# As remarks that any table may carry.
_STATEMENTS = {"sample interval": "Sample interval: {!r} s", "input freq": "Carrier: {!r} Hz"}


def is_timelab(head: list[str]) -> bool:
    return sum(bool(_FIELD.match(line)) for line in head) >= 2


def read_timelab(text: TextFile, options: ReadOptions) -> Log:
    remarks: list[str] = []
    blocks: list[tuple[int, list[float]]] = []
    wanted = 0
    for line in map(str.strip, chain.from_iterable(text.batches())):
        if not line or line.startswith(";"):
            continue
        if block := _BLOCK.match(line):
            wanted = int(block[2]) if block[1] == "TIC" else 0
            blocks += [(wanted, [])] * (wanted > 0)
            limits.require_within(len(blocks), limits.COLUMNS, "channels")
        elif wanted:
            blocks[-1][1].append(_number(line))
            wanted -= 1
        elif (field := _FIELD.match(line)) and field[1].lower() in _STATEMENTS:
            remarks.append(_STATEMENTS[field[1].lower()].format(_number(field[2].strip())))
    if blocks and wanted and not text.is_whole:
        del blocks[-1][1][-1:]  # cut in the middle of a number
    if not blocks or not blocks[0][1]:
        raise InputError("It is a TimeLab file with no phase record (no TIC block).")
    arrays = [(f"Channel {n} (s)", np.array(values)) for n, (_, values) in enumerate(blocks, 1)]
    if len({len(array) for _, array in arrays}) > 1:
        longest = max(len(array) for _, array in arrays)
        arrays = [(name, np.append(a, [np.nan] * (longest - len(a)))) for name, a in arrays]
    table = table_of_arrays("a TimeLab file", text.name, arrays)
    table.remarks = remarks
    for stated, values in blocks:
        if len(values) < stated:
            table.warn(
                "damaged", f"The file is cut off: it holds {len(values)} of {stated} points."
            )
    return interpret(table, options)


def _number(text: str) -> float:
    return parse_number(text, decimal_comma="," in text) if text else math.nan
