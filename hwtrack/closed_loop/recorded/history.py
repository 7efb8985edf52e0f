"""What a recorded run measured: its score, and how that came about."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration.arrays import Floats
from calibration.estimates import Estimate
from drivers.findings import Finding
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import Forecast, NodeMessage
from hwtrack.closed_loop.monitor import ArrayMonitor
from hwtrack.closed_loop.recorded.store import StoredArrayRun
from hwtrack.closed_loop.recorded.timeline import RunTimeline, batch_interval, figures_of, slice_s
from hwtrack.closed_loop.score import ArrayResult, PowerSums
from hwtrack.results import Result


class TimedResult(Result):
    """An array's `result`, with the `timeline` that gives its rows and intervals."""

    result: ArrayResult
    timeline: RunTimeline

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.result.warnings

    @property
    def intervals(self) -> dict[str, Estimate]:
        """68.3 %, by the keys of `result`."""
        return self.timeline.intervals(figures_of(self.result).items())

    def rows(self) -> list[dict[str, float | None]]:
        """The figures of each slice of time."""
        return self.timeline.rows()

    def to_json(self) -> dict[str, Any]:
        intervals = {key: asdict(each) for key, each in self.intervals.items()}
        return self.result.to_json() | {"intervals": intervals}


@dataclass(frozen=True, eq=False)
class ArrayHistory(TimedResult):
    """`error_deg2` and `stated_deg2` are slices by receivers by transmitters: the mean square of
    each sounding less its prediction, and what the tracker expected of that."""

    run: StoredArrayRun
    result: ArrayResult
    timeline: RunTimeline
    error_deg2: Floats
    stated_deg2: Floats

    def links(self) -> list[dict[str, Any]]:
        """Each link's RMS error over the scored time, with its interval and the stated one."""
        config, scored, rows = self.run.config, self.timeline.time_s >= self.timeline.scored_s, []
        for row, column in np.ndindex(self.error_deg2.shape[1:]):
            squares = self.error_deg2[scored, row, column]
            if np.isfinite(squares).any():
                mean = float(np.nanmean(squares))
                ends = batch_interval("error", squares, mean)
                rows.append(
                    {
                        "transmitter": config.transmitters[column].name,
                        "receiver": config.receivers[row].name,
                        "rms_deg": math.sqrt(mean),
                        "low_deg": ends and math.sqrt(max(ends.low, 0.0)),
                        "high_deg": ends and math.sqrt(ends.high),
                        "stated_deg": math.sqrt(np.nanmean(self.stated_deg2[scored, row, column])),
                    }
                )
        return rows

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"links": self.links()}

    def _facts(self) -> Mapping[str, object]:
        return {"beam_db": self.result.beam_db, "null_db": self.result.null_db}


class SlicingMonitor(ArrayMonitor):
    """Also scores each slice of a run that lasts `duration_s`."""

    def __init__(self, config: ArrayConfig, duration_s: float) -> None:
        super().__init__(config)
        self._slice_s = slice_s(config, duration_s)
        self._slices: list[tuple[float, dict[str, float]]] = []
        shape = len(config.receivers), len(config.transmitters)
        self._squares = np.zeros((3, math.floor(duration_s / self._slice_s) + 2, *shape))

    def hear(self, message: NodeMessage, now_s: float) -> None:
        while now_s >= (len(self._slices) + 1) * self._slice_s:
            # The two frames are those that a score allows for at its ends.
            span_s = self._slice_s + 2 * self.config.frame.period_s
            figures = figures_of(self._recent.result(span_s))
            self._slices.append(((len(self._slices) + 0.5) * self._slice_s, figures))
            self._recent = PowerSums(self.config)
        super().hear(message, now_s)
        if isinstance(message, Forecast) and message is self._forecast:
            squares = np.degrees(np.array([message.error_rad, message.error_sd_rad], float)) ** 2
            known = np.isfinite(squares).all(axis=0)
            self._squares[:, len(self._slices)] += [*np.where(known, squares, 0.0), known]

    def history(self, run: StoredArrayRun) -> ArrayHistory:
        result, warnings = self.result(), run.warnings
        if warnings is None:
            message = (
                "The run was cut off, or is still going. These figures cover the "
                f"{run.header.duration_s:.1f} s that were saved."
            )
            warnings = [Finding("interrupted", message)]
            result = replace(result, warnings=(*warnings, *result.warnings))
        else:
            result = replace(result, warnings=tuple(warnings))
        scored_s = self._first_payload_s + self.config.settle_s * bool(self._settled.frames)
        *squares, counts = self._squares[:, : len(self._slices)]
        means = np.array(squares) / np.where(counts, counts, np.nan)
        return ArrayHistory(run, result, RunTimeline.of(self._slices, scored_s), means[0], means[1])


def load_array_run(folder: str | Path) -> ArrayHistory:
    """What a run measured, as far as it was saved.

    Args:
        folder: Where `hwtrack array -o` or `run_array(output=...)` recorded it.
    """
    run = StoredArrayRun.open(folder)
    monitor = SlicingMonitor(run.config, run.header.duration_s)
    for message, now_s in run.messages():
        monitor.hear(message, now_s)
    return monitor.history(run)
