"""A run's points and events as rows of its files."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.append_only import AppendOnlyFiles
from drivers.json_text import json_bytes
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.sources.runs import layout
from hwtrack.sources.runs.layout import BLOCK_POINTS, ROWS, RunHeader

_POINTS_ON_A_FULL_DISK = 256


class RunFiles(AppendOnlyFiles):
    def __init__(self, folder: Path, header: RunHeader) -> None:
        super().__init__(folder / layout.HEADER, ROWS, header.rows)
        self.header = header
        self._last: Points | None = None  # the end of the last stretch, since a block's start

    def add_points(self, points: Points) -> None:
        """On a full disk, as many as fit are added before the error is raised."""
        try:
            self._add_whole(points)
        except OSError:
            for start in range(0, len(points), _POINTS_ON_A_FULL_DISK):
                self._add_whole(points.part(start, start + _POINTS_ON_A_FULL_DISK))

    def add_event(self, event: dict[str, Any]) -> None:
        self.append({layout.EVENTS: np.frombuffer(json_bytes(event) + b"\n", np.uint8)})

    def save(self) -> None:
        self.header.saved_utc_s = time.time()
        self.commit(json_bytes(self.header) + b"\n")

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
        self.append(rows)
        self._last = blocks.part(max(len(blocks) - blocks.end % BLOCK_POINTS, 0))
        self.header.faded_points += int(np.count_nonzero(np.isnan(points.phase_rad)))


def _block_means(points: Points) -> NDArray[Any]:
    skipped = -points.index % BLOCK_POINTS
    count = max(len(points) - skipped, 0) // BLOCK_POINTS
    whole = points.part(skipped, skipped + count * BLOCK_POINTS)
    means = np.empty(count, ROWS[layout.MEANS])
    means["index"] = whole.index + BLOCK_POINTS * np.arange(count)
    means["mean"] = whole.phase_rad.reshape(count, BLOCK_POINTS).mean(axis=1)
    means["first"] = whole.phase_rad[::BLOCK_POINTS]
    with np.errstate(over="ignore"):
        means["amplitude"] = whole.amplitude.reshape(count, BLOCK_POINTS).mean(axis=1)
    return means[~np.isnan(means["mean"])]
