"""Measuring until stopped, and saving as it goes."""

import logging
import math
import shutil
import time
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from calibration.arrays import require_positive
from calibration.record import PhaseRecord
from drivers.errors import DeviceError
from drivers.findings import findings_json
from drivers.times import duration_text, utc_text
from hwtrack.jobs.overview import RunWatcher
from hwtrack.live.feeds import Arrival, Feed
from hwtrack.live.run import open_feed
from hwtrack.results import Result
from hwtrack.runtime.interrupts import uninterrupted
from hwtrack.runtime.messaging.run_status import RunStatus
from hwtrack.runtime.viewers import Viewers
from hwtrack.sources.describing import record_json, start_utc_s
from hwtrack.sources.opening import Progress
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.radio_bench import BenchSettings
from hwtrack.sources.runs.keeping import is_happening
from hwtrack.sources.runs.layout import BYTES_PER_POINT, PHASE, is_run, read_header
from hwtrack.sources.runs.reader import read_run
from hwtrack.sources.runs.resuming import run_settings
from hwtrack.sources.runs.stored import StoredRun
from hwtrack.sources.runs.writer import RunWriter

_STATUS_EVERY_S, _REPEAT_EVERY_S = 0.25, 2.0
_WEEK_S = 7 * 86400.0
_log = logging.getLogger("hwtrack")


@dataclass(frozen=True, eq=False, repr=False)
class Acquisition(Result):
    """The whole run at its end: `record` is how it opens, and `points` how many it holds.

    `ending` is "finished", "stopped", "failed" or "disk failed"; the last two have a `failure`.
    """

    folder: Path
    record: PhaseRecord
    points: int
    segments: int
    ending: str
    failure: DeviceError | None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.record.origin.warnings

    @property
    def duration_s(self) -> float:
        return len(self.record) * self.record.period_s

    @property
    def start_utc(self) -> str | None:
        utc_s = start_utc_s(self.record)
        return None if utc_s is None else utc_text(utc_s)

    def to_json(self) -> dict[str, Any]:
        """What `hwtrack acquire --json` prints."""
        names = ("points", "duration_s", "segments", "start_utc", "ending")
        run = {name: getattr(self, name) for name in names}
        files = {"run": str(self.folder)}
        return (
            record_json(self.record) | {"run": run, "files": files} | findings_json(self.warnings)
        )


def acquire(
    spec: str | Path,
    folder: str | Path,
    options: SourceOptions | None = None,
    *,
    resume: bool = False,
    speed: float | None = None,
    patience_s: float = math.inf,
    viewers: Viewers | None = None,
    progress: Progress | None = None,
) -> Acquisition:
    """Save a source's phase in a run, until its duration, its end, Ctrl-C or a failure.

    Args:
        spec: Any SOURCE, such as "uhd:addr=…".
        folder: The run's. It is a SOURCE from the first points on.
        options: What the source does not state about itself. Default: nothing.
        resume: Continue the run that is there, as a new segment. Default: refuse to.
        speed: Pace a replay or a simulation at this multiple of real time. Default: unpaced.
        patience_s: How long to wait for a lost radio or stream. Default: for ever.
        viewers: Those who get the run's messages. Default: nobody.
        progress: As in `load_record`, in seconds of the source. Default: no progress is shown.
    """
    spec, folder, options = str(spec), Path(folder), options or SourceOptions()
    if speed is not None:
        require_positive("speed", speed)
    options = replace(
        options, bench=replace(options.bench or BenchSettings(), patience_s=patience_s)
    )
    dated = is_happening(spec)
    with ExitStack() as held:
        run = held.enter_context(RunWriter(folder, run_settings(spec, options), resume, dated))
        if run.earlier and options.period_s is None:
            options = replace(options, period_s=run.earlier.record.period_s)
        feed = held.enter_context(open_feed(spec, options, speed))
        watcher = held.enter_context(RunWatcher(folder)) if viewers and viewers.present else None
        news = _RunNews(spec, run, feed, viewers, watcher)
        label = "Acquiring" if feed.span_s else "Acquiring until Ctrl-C; seconds"
        with progress(label, feed.span_s) if progress else nullcontext() as report:
            ended_by = _measure(feed, run, news, report)
        failure = ended_by if isinstance(ended_by, DeviceError) else None
        run.close(ended_by)
        if watcher:
            watcher.finish()
        news.publish("ended")
    if run.failure and not (is_run(folder) and read_header(folder).rows[PHASE]):
        raise run.failure
    stored = StoredRun(folder)
    ending = stored.header.ending or "disk failed"
    segments = len(stored.restarts) + 1
    return Acquisition(
        folder, read_run(folder), stored.points, segments, ending, run.failure or failure
    )


def _measure(feed: Feed, run: RunWriter, news: "_RunNews", report: Any) -> BaseException | None:
    """Returns what ended it early, and raises that if nothing was measured."""
    ended_by: BaseException | None = None
    began_s: float | None = None
    try:
        for step in feed.steps():
            with uninterrupted():
                run.add(step.points, feed.description)
                news.take(step)
            began_s = step.time_s if began_s is None else began_s
            if report:
                report(step.time_s - began_s)
            if feed.span_s and step.stalled and step.time_s - began_s + news.silent_s > feed.span_s:
                raise DeviceError("The source was still silent when --duration ran out.")
    except (KeyboardInterrupt, DeviceError) as error:
        ended_by = error
    try:
        with uninterrupted():
            run.add(feed.finish(), feed.description)
    except (KeyboardInterrupt, DeviceError) as error:
        ended_by = ended_by or error
    except ValueError:  # no tone was found
        if ended_by is None:
            raise
    if not run.points:
        raise ended_by or ValueError("The source gave no phase, so nothing was saved.")
    return ended_by


class _RunNews:
    """Tells the terminal, the run's events and the viewers how the run is going."""

    def __init__(
        self,
        spec: str,
        run: RunWriter,
        feed: Feed,
        viewers: Viewers | None,
        watcher: RunWatcher | None,
    ) -> None:
        self._spec, self._run, self._feed = spec, run, feed
        self._viewers, self._watcher = viewers, watcher
        self._heard_at_s = time.monotonic()
        self._published_at_s = self._repeated_at_s = -math.inf
        self._began = self._silent = False
        self._level_dbfs: float | None = None
        self._shown: object = None

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._heard_at_s

    def take(self, step: Arrival) -> None:
        if step.stalled != self._silent and self._began:
            self._run.note("silent" if step.stalled else "back")
            back = f"The source is back, after {duration_text(self.silent_s)}."
            _log.info("The source is silent; waiting for it." if step.stalled else back)
        self._silent = step.stalled
        if not step.stalled:
            self._heard_at_s = time.monotonic()
        if self._run.points and not self._began:
            self._began = True
            self._announce()
        if self._watcher and time.monotonic() > self._published_at_s + _STATUS_EVERY_S:
            if step.points:
                level = float(np.median(step.points[-1].amplitude))
                self._level_dbfs = 20 * math.log10(level) if 0 < level < math.inf else None
            self.publish("silent" if self._silent else "measuring" if self._began else "searching")

    def publish(self, state: Literal["searching", "measuring", "silent", "ended"]) -> None:
        if not (self._viewers and self._watcher):
            return
        run, overview = self._run, self._watcher.latest
        self._published_at_s = now_s = time.monotonic()
        status = RunStatus(
            time_s=run.time_s or (run.earlier.end_s if run.earlier else 0.0),
            source=self._spec,
            folder=str(run.folder),
            state=state,
            points=run.points + (run.earlier.points if run.earlier else 0),
            level_dbfs=self._level_dbfs,
            room_s=self._room_s(),
        )
        self._viewers.publish(status)
        if overview and (
            overview is not self._shown or now_s > self._repeated_at_s + _REPEAT_EVERY_S
        ):
            self._shown, self._repeated_at_s = overview, now_s
            self._viewers.publish(overview)

    def _announce(self) -> None:
        _log.info(f"Saving the phase in {self._run.folder}, which is a SOURCE from now on.")
        room_s = self._room_s()
        if room_s is not None and room_s < (self._feed.span_s or _WEEK_S):
            _log.info(f"The disk has room for only {duration_text(room_s)} of it.")

    def _room_s(self) -> float | None:
        if self._feed.grid is None:
            return None
        free_bytes = shutil.disk_usage(self._run.folder).free
        return free_bytes / BYTES_PER_POINT * self._feed.grid.period_s
