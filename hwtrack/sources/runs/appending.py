"""Adding rows to a run's files, so that any ending leaves what was last committed."""

import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.atomic import write_atomically
from drivers.json_text import json_bytes
from drivers.outputs import note_output
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.sources.runs import layout
from hwtrack.sources.runs.layout import BLOCK_POINTS, ROWS, RunHeader

# Given up at the end, so that a full disk still takes the last header and events.
_RESERVE, _RESERVE_BYTES = ".reserve", 1 << 17
_POINTS_ON_A_FULL_DISK = 256


class RunFiles:
    """Rows beyond the header's counts are dropped on opening. It belongs to one thread."""

    def __init__(self, folder: Path, header: RunHeader) -> None:
        self.folder, self.header = folder, header
        self._last: Points | None = None  # the end of the last stretch, since a block's start
        self._unsynced: set[str] = set()
        for litter in folder.glob(f".{layout.HEADER}.*.part"):
            litter.unlink()
        with ExitStack() as opened:
            self._files = {
                name: opened.enter_context((folder / name).open("ab", buffering=0)) for name in ROWS
            }
            self._cut_back()
            self._opened = opened.pop_all()
        with suppress(OSError):
            (folder / _RESERVE).write_bytes(os.urandom(_RESERVE_BYTES))

    def add_points(self, points: Points) -> None:
        """On a full disk, as many as fit are added before the error is raised."""
        try:
            self._add_whole(points)
        except OSError:
            for start in range(0, len(points), _POINTS_ON_A_FULL_DISK):
                self._add_whole(_part(points, start, start + _POINTS_ON_A_FULL_DISK))

    def add_event(self, event: dict[str, Any]) -> None:
        self._append({layout.EVENTS: np.frombuffer(json_bytes(event) + b"\n", np.uint8)})

    def commit(self) -> None:
        """The rows reach the disk before the header that counts them."""
        while self._unsynced:
            os.fsync(self._files[self._unsynced.pop()].fileno())
        self.header.saved_utc_s = time.time()
        save_header(self.folder, self.header)

    def release_reserve(self) -> None:
        (self.folder / _RESERVE).unlink(missing_ok=True)

    def close(self) -> None:
        self._opened.close()

    def _add_whole(self, points: Points) -> None:
        with np.errstate(over="ignore"):  # the amplitude of a sample that is no number
            rows = {layout.PHASE: points.phase_rad, layout.AMPLITUDE: points.amplitude.astype("f4")}
        last = self._last
        if last is not None and (last.end, last.segment) == (points.index, points.segment):
            phase = np.concatenate([last.phase_rad, points.phase_rad])
            amplitude = np.concatenate([last.amplitude, points.amplitude])
            blocks = Points(last.index, phase, amplitude, points.segment)
        else:
            stretch = self.header.rows[layout.PHASE], points.index, points.segment
            rows[layout.STRETCHES], blocks = np.array([stretch], ROWS[layout.STRETCHES]), points
        rows[layout.MEANS] = _block_means(blocks)
        self._append(rows)
        self._last = _part(blocks, max(len(blocks) - blocks.end % BLOCK_POINTS, 0), len(blocks))
        self.header.faded_points += int(np.count_nonzero(np.isnan(points.phase_rad)))

    def _append(self, rows: dict[str, NDArray[Any]]) -> None:
        """All of them, or none."""
        try:
            for name, values in rows.items():
                unwritten = np.ascontiguousarray(values, ROWS[name]).view(np.uint8).data
                while unwritten:
                    unwritten = unwritten[self._files[name].write(unwritten) :]
                    self._unsynced.add(name)
        except OSError:
            self._cut_back()
            raise
        for name, values in rows.items():
            self.header.rows[name] += len(values)

    def _cut_back(self) -> None:
        for name, file in self._files.items():
            file.truncate(self.header.rows[name] * ROWS[name].itemsize)


def save_header(folder: Path, header: RunHeader) -> None:
    write_atomically(folder / layout.HEADER, json_bytes(header) + b"\n")
    note_output(folder / layout.HEADER, lasting=True)
    with suppress(OSError):  # not every system can sync a folder, and so the new name
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _part(points: Points, start: int, stop: int) -> Points:
    phase, amplitude = points.phase_rad[start:stop], points.amplitude[start:stop]
    return Points(points.index + start, phase, amplitude, points.segment)


def _block_means(points: Points) -> NDArray[Any]:
    skipped = -points.index % BLOCK_POINTS
    count = max(len(points) - skipped, 0) // BLOCK_POINTS
    whole = _part(points, skipped, skipped + count * BLOCK_POINTS)
    means = np.empty(count, ROWS[layout.MEANS])
    means["index"] = whole.index + BLOCK_POINTS * np.arange(count)
    means["mean"] = whole.phase_rad.reshape(count, BLOCK_POINTS).mean(axis=1)
    means["first"] = whole.phase_rad[::BLOCK_POINTS]
    with np.errstate(over="ignore"):
        means["amplitude"] = whole.amplitude.reshape(count, BLOCK_POINTS).mean(axis=1)
    return means[~np.isnan(means["mean"])]
