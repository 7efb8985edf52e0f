"""What Linux's ppstest prints: when each pulse came, by the computer's clock.

A line comes with each edge, and holds the latest stamp of both kinds: assert and clear.
"""

import re

from drivers.logs.instruments.edges import EdgeStamp, read_edges
from drivers.logs.log import Log
from drivers.logs.text.decoding import TextFile
from drivers.reading.options import ReadOptions

_STAMP = r" +([0-9]{1,12})\.([0-9]{9}), sequence: *[0-9]+"
_LINE = re.compile(rf"source ([0-9]{{1,3}}) - assert{_STAMP} - clear{_STAMP}")


def read_ppstest(text: TextFile, head: list[str], options: ReadOptions) -> Log:
    """Each source is a channel. Its assert edges are read, or its clear edges if none asserts."""
    asserts = any(int(found[2]) for found in map(_LINE.search, head) if found)
    groups = (2, 3) if asserts else (4, 5)
    latest: dict[str, tuple[int, ...]] = {}

    def stamp_in(line: str) -> EdgeStamp | None:
        if not (found := _LINE.search(line)):
            return None
        source, stamp = found[1], tuple(map(int, found.group(*groups)))
        is_new, latest[source] = stamp != latest.get(source, (0, 0)), stamp
        return (source, stamp[0], 1000 * stamp[1]) if is_new else ()

    return read_edges(text, "ppstest's output", stamp_in, options, in_posix_time=True)
