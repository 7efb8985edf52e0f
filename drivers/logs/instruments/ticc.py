"""The TAPR TICC's output: time stamps of edges, in the usual or the debug mode, or intervals."""

import re
from itertools import filterfalse

from drivers.logs.interpret import interpret
from drivers.logs.log import Log
from drivers.logs.text.cells import holds_no_row
from drivers.logs.text.decoding import TextFile
from drivers.logs.text.reader import read_text_table
from drivers.reading.options import ReadOptions

_READING = re.compile(
    r'(?<![^\s,;"])(-?)([0-9]{1,12})[.,]([0-9]{1,12})[0-9]{0,9}[\s,;"]{1,9}'
    r'ch([A-Z0-9])[\s,;"]{0,9}(?:\(.{0,40}\))?$',
    re.IGNORECASE,
)
_INTERVAL = re.compile(r"\d[\s,;\"]+TI ?\(.->.\)", re.IGNORECASE)


def is_ticc(head: list[str]) -> bool:
    rows = [line for line in head if not holds_no_row(line) and line.lstrip(' "-')[:1].isdigit()]
    fitting = sum(bool(_READING.search(line) or _INTERVAL.search(line)) for line in rows)
    return fitting > len(rows) / 2


def read_ticc(text: TextFile, head: list[str], options: ReadOptions) -> Log:
    if not any(map(_READING.search, filterfalse(holds_no_row, head))):
        table = read_text_table(text, options)  # a logger may have added time stamps
        table.format_name, table.remarks = "a TICC file of intervals", ["Unit: s"]
        return interpret(table, options)
    from drivers.logs.instruments.edges import read_edges

    return read_edges(text, "a TICC file", _stamp_in, options)


def _stamp_in(line: str) -> tuple[str, int, int] | None:
    found = _READING.search(line)
    if not found:
        return None
    sign = -1 if found[1] else 1
    return found[4].upper(), sign * int(found[2]), sign * int(found[3].ljust(12, "0"))
