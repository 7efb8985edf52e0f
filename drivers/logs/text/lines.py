"""The lines of a text that are still to be read, so that one table can start where another ends."""

from collections.abc import Iterable, Iterator

from drivers.findings import Finding
from drivers.logs.text.decoding import TextFile
from drivers.logs.text.printing import COMPARED_LINES, ends_short
from drivers.reading.stored import quoted

_MOST_LINES_IN_A_CELL = 5


class Lines:
    """`number` is that of the next line, from 1."""

    def __init__(self, batches: Iterable[list[str]], number: int = 1) -> None:
        self.number = number
        self._batches = filter(None, batches)
        self._held: list[str] = []

    def peek(self, count: int) -> list[str]:
        while len(self._held) < count and (batch := next(self._batches, None)):
            self._held += batch
        self._held = rejoined(self._held)
        return self._held[:count]

    def skip(self, count: int) -> None:
        """Pass over lines that were peeked at."""
        self.number += count
        del self._held[:count]

    def take(self) -> list[str]:
        """Some lines; none at the end."""
        lines, self._held = self._held or next(self._batches, []), []
        self.number += len(lines)
        return lines

    def put_back(self, lines: list[str]) -> None:
        self.number -= len(lines)
        self._held = lines + self._held


def whole_lines(text: TextFile, warnings: list[str]) -> Iterator[list[str]]:
    """The batches of a file, without a last line that its writer did not finish."""
    batches = text.batches()
    lines = next(batches)
    for following in batches:
        if len(following) <= 2 * COMPARED_LINES:  # so that the last batch shows how its lines end
            lines += following
        else:
            yield lines
            lines = following
    if not text.is_whole and ends_short(lines):
        message = f"The last line, {quoted(lines.pop())}, is cut off and was left out."
        warnings.append(Finding("damaged", message))
    yield lines


def rejoined(lines: list[str]) -> list[str]:
    """A quoted cell that holds line ends, on one line. Blank lines keep the count."""
    odd = [n for n, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    for start, stop in zip(odd[::2], odd[1::2], strict=False):
        opens = lines[start][: lines[start].rindex('"')][-1:] in ",;\t"
        if opens and stop - start < _MOST_LINES_IN_A_CELL:
            lines[start : stop + 1] = [" ".join(lines[start : stop + 1])] + [""] * (stop - start)
    return lines
