"""A whole run in a few numbers, read again and again from its files while it grows."""

import math
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from calibration.arrays import Floats
from calibration.offset import mean_slope
from drivers.times import utc_text
from hwtrack.analysis.bench.measuring import record_deviation
from hwtrack.runtime.messaging.run_status import RunOverview
from hwtrack.sources.describing import signal_figures
from hwtrack.sources.runs.reader import read_run

_POINTS_READ, _STEPS = 1 << 17, 1000
_SOONEST_S, _IDLE_FOR_EACH_BUSY_S = 1.0, 20.0


def overview_of(folder: Path) -> RunOverview:
    record = read_run(folder, most_points=_POINTS_READ)
    in_seconds = record.unit == "s" or record.carrier_hz is not None
    scale = 1 / record.radians_per_second if in_seconds and record.unit == "rad" else 1.0
    phase = scale * (record.phase - mean_slope(record) * record.time_s)
    for segment in record.segments():
        if len(known := phase[segment][~np.isnan(phase[segment])]):
            phase[segment] -= known[0]
    frequency = np.diff(phase, prepend=math.nan) / record.period_s
    frequency[record.breaks] = math.nan
    size = math.ceil(len(record) / _STEPS)
    shown = _group_means(phase, size)
    shown[record.breaks // size] = math.nan
    # The mean of a few points, at the end or beside a gap, is so noisy that it shows as a spike.
    frequency = _group_means(frequency, size, least_share=0.5)
    oadev = []
    with suppress(ValueError):  # too short, or its carrier is unknown
        oadev = record_deviation(record).rows()
    epoch_utc_s = record.epoch_utc_s
    return RunOverview(
        time_s=_group_means(record.time_s, size).tolist(),
        unit="s" if in_seconds else "rad",
        phase=shown.tolist(),
        frequency=(frequency / (1 if in_seconds else math.tau)).tolist(),
        oadev=oadev,
        start_utc=None if epoch_utc_s is None else utc_text(epoch_utc_s),
        signal=signal_figures(record),
        gaps=record.gaps,
        missing_s=record.missing * record.period_s,
        warnings=list(record.origin.warnings),
    )


def _group_means(values: Floats, size: int, least_share: float = 0.0) -> Floats:
    """Of those that are known, where they are more than `least_share` of a usual group's."""
    starts, known = np.arange(0, len(values), size), ~np.isnan(values)
    counts = np.add.reduceat(known, starts, dtype=np.int64)
    sums = np.add.reduceat(np.where(known, values, 0.0), starts)
    fewest = least_share * np.median(counts[counts > 0]) if known.any() else 0
    return np.where(counts > fewest, sums / np.maximum(counts, 1), math.nan)


class RunWatcher:
    """Keeps `latest` fresh from a thread, which rests the longer, the longer the run."""

    def __init__(self, folder: Path) -> None:
        self.latest: RunOverview | None = None
        self._folder, self._closing = folder, threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def finish(self) -> None:
        """Stop, with a last look at the run."""
        self.__exit__()
        with suppress(ValueError, OSError):
            self.latest = overview_of(self._folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._thread.join()

    def _watch(self) -> None:
        rest_s = 0.0
        while not self._closing.wait(rest_s):
            began_s = time.thread_time()
            with suppress(ValueError, OSError):  # it holds no phase yet
                had_none, self.latest = self.latest is None, overview_of(self._folder)
                began_s = time.thread_time() if had_none else began_s  # the first loads libraries
            rest_s = max(_SOONEST_S, _IDLE_FOR_EACH_BUSY_S * (time.thread_time() - began_s))
