"""A run's rows as they stood when it was opened, though it may still be growing."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats, Indices
from hwtrack.sources.runs import layout
from hwtrack.sources.runs.layout import ROWS

_MEANS_AT_ONCE = 1 << 18


class StoredRun:
    """Its points have the indices `first` to `end`, the latter excluded.

    `lost_points` were counted by the header, but are not in the files.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.header = folder, layout.read_header(folder)
        self._rows = {name: min(self.header.rows[name], self._on_disk(name)) for name in ROWS}
        self.is_whole = self._rows == self.header.rows
        self.points = min(self._rows[layout.PHASE], self._rows[layout.AMPLITUDE])
        self.lost_points = self.header.rows[layout.PHASE] - self.points
        if self._rows[layout.STRETCHES] < self.header.rows[layout.STRETCHES]:
            raise ValueError(f"Cannot read the run {folder}: {layout.STRETCHES} is cut short.")
        stretches = self._read(layout.STRETCHES, 0, self._rows[layout.STRETCHES])
        stretches = stretches[stretches["row"] < self.points]
        self._row, self._index = stretches["row"].copy(), stretches["index"].copy()
        self._end = self._index + np.diff(self._row, append=self.points)
        in_order = (self._end > self._index).all() and (self._index[1:] >= self._end[:-1]).all()
        if self.points and not (len(stretches) and in_order and self._row[0] == 0):
            raise ValueError(f"Cannot read the run {folder}: {layout.STRETCHES} is damaged.")
        self.first, self.end = (int(self._index[0]), int(self._end[-1])) if self.points else (0, 0)
        self.last_segment = int(stretches["segment"][-1]) if self.points else -1
        self.restarts: Indices = self._index[1:][np.diff(stretches["segment"]) != 0]

    def row_at(self, index: int) -> int:
        """How many stored points come before `index`."""
        at = max(int(np.searchsorted(self._index, index, side="right")) - 1, 0)
        inside = min(max(index, self._index[at]), self._end[at]) - self._index[at]
        return int(self._row[at] + inside)

    def stretches(self, start: int, stop: int) -> Indices:
        """Shape (n, 2): the first and the end index of each stretch, cut to `start` and `stop`."""
        among = slice(
            np.searchsorted(self._end, start, side="right"), np.searchsorted(self._index, stop)
        )
        return np.column_stack([self._index[among], self._end[among]]).clip(start, stop)

    def index_of(self, row: int) -> int:
        at = int(np.searchsorted(self._row, row, side="right")) - 1
        return int(self._index[at] + row - self._row[at])

    def series(self, name: str, start: int, stop: int) -> NDArray[Any]:
        """PHASE or AMPLITUDE at the indices `start` to `stop`, with NaN in the gaps."""
        stored = self._read(name, self.row_at(start), self.row_at(stop))
        if len(stored) == stop - start:
            return stored
        series, row = np.full(stop - start, math.nan, stored.dtype), 0
        for first, end in (self.stretches(start, stop) - start).tolist():
            series[first:end] = stored[row : row + end - first]
            row += end - first
        return series

    def phase(self, start: int, stop: int) -> tuple[Floats, Indices]:
        """The phase as `series` gives it, and the places in it where a new segment begins."""
        among = slice(*np.searchsorted(self.restarts, [start + 1, stop]))
        return self.series(layout.PHASE, start, stop), self.restarts[among] - start

    def means(self, start: int, stop: int) -> Iterator[NDArray[Any]]:
        """The rows of the blocks that lie wholly between two indices, a few at a time."""
        first, end = self._means_before(start), self._means_before(stop - layout.BLOCK_POINTS + 1)
        for row in range(first, end, _MEANS_AT_ONCE):
            yield self._read(layout.MEANS, row, min(row + _MEANS_AT_ONCE, end))

    def _means_before(self, index: int) -> int:

        def index_in(row: int) -> int:
            return int(self._read(layout.MEANS, row, row + 1)["index"][0])

        return bisect_left(range(self._rows[layout.MEANS]), index, key=index_in)

    def _read(self, name: str, start: int, stop: int) -> NDArray[Any]:
        if stop <= start:
            return np.empty(0, ROWS[name])
        offset = start * ROWS[name].itemsize
        return np.fromfile(self.folder / name, ROWS[name], stop - start, offset=offset)

    def _on_disk(self, name: str) -> int:
        path = self.folder / name
        return path.stat().st_size // ROWS[name].itemsize if path.exists() else 0
