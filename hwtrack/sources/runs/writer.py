"""Saving points as they are measured. A thread commits them, so that the disk delays nothing."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, Self

from calibration.record import PhaseRecord
from drivers.append_only import was_left_open
from drivers.errors import DeviceError, InputError
from drivers.findings import Finding, code_of
from drivers.locks import sole_writer
from drivers.outputs import check_writable, refuse_input, remove_if_empty
from drivers.times import utc_text
from hwtrack.extraction.demodulation.demodulator import Points, joined
from hwtrack.runtime.interrupts import uninterrupted
from hwtrack.sources.runs import layout
from hwtrack.sources.runs.appending import RunFiles
from hwtrack.sources.runs.layout import RunHeader, RunSettings
from hwtrack.sources.runs.resuming import Continuation
from hwtrack.sources.stored_records import RecordHeader

_COMMIT_EVERY_S = 0.5
_DESCRIBE_EVERY_S = 5.0
_CLOCK_EVERY_S = 600.0
_MOST_WAITING_POINTS = 1 << 20

# Gives a record of no points, which describes those that were measured so far.
Describe = Callable[[], PhaseRecord]


class StorageError(DeviceError):
    """The disk takes no more. It ends a run as a failed radio does."""


class RunWriter:
    """The one writer of the run in `folder`. If it is given no point, it leaves nothing.

    `settings` are what a later writer must repeat to `resume` the run. A run that is `dated`
    takes its UTC from the host's clock, if the source states none.
    """

    def __init__(
        self, folder: Path, settings: RunSettings, resume: bool = False, dated: bool = False
    ) -> None:
        check_writable(folder)
        refuse_input(folder / layout.HEADER)
        self.folder, self.points = folder, 0
        with ExitStack() as held:
            if not folder.exists():
                held.callback(remove_if_empty, folder)
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(sole_writer(folder, folder / layout.LOCK))
            self.earlier = self._continued(settings, resume)
            self._held = held.pop_all()
        self._settings, self._dated = settings, dated
        self.epoch_utc_s: float | None = None
        self.greeting = ""  # for the user, once the run has begun
        self._warnings: list[str] = []
        self._files: RunFiles | None = None
        self._describe: Describe | None = None
        self._description: RecordHeader | None = None
        self._described_at_s = self._clocked_at_s = -math.inf
        self._last: Points | None = None
        self._told: set[str] = set()
        self.failure: StorageError | None = None
        self._waiting: list[Points | dict[str, Any]] = []
        self._waiting_points = 0
        self._handing, self._committing = threading.Lock(), threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_committing, daemon=True)

    @property
    def time_s(self) -> float | None:
        """The last point's, in the whole run."""
        described, last = self._description, self._last
        if described is None or last is None:
            return None
        return described.start_s + (last.end - 1) * described.period_s

    @property
    def period_s(self) -> float | None:
        return self._description.period_s if self._description else None

    def add(self, runs: list[Points], describe: Describe) -> None:
        """Raises a StorageError once the disk has failed. `describe` is called now and then."""
        self._describe, runs = describe, [points for points in runs if len(points)]
        if runs and self._files is None:
            self._begin(describe(), runs)
        for points in runs:
            self._take(self.earlier.placed(points) if self.earlier else points)
        if self._files and self._thread.ident is None:
            self._thread.start()
        if self._files and time.monotonic() > self._described_at_s + _DESCRIBE_EVERY_S:
            self._refresh(describe())
        if self._waiting_points > _MOST_WAITING_POINTS:
            self._commit()
        if self.failure:
            raise self.failure

    def note(self, event: str, **facts: Any) -> None:
        """Add a line to the events, with the host's clock and the last point's time."""
        line = {"utc": utc_text(time.time(), "milliseconds"), "time_s": self.time_s, "event": event}
        with self._handing:
            self._waiting.append(line | facts)

    def close(self, cause: BaseException | None = None) -> None:
        """`cause` ended the run early. `failure` then says why points were lost, if any were."""
        if isinstance(cause, DeviceError) and cause is not self.failure:
            self._warnings.append(Finding("interrupted", str(cause)))
        with uninterrupted(), self._held:
            if self._files and self._describe and not self._closing.is_set():
                self._closing.set()
                if self._thread.ident:
                    self._thread.join()
                self._commit()
                self._refresh(self._describe())
                self._end(self._files, "disk failed" if self.failure else _ending_of(cause))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, cause: BaseException | None, trace: object) -> None:
        self.close(cause)

    def _continued(self, settings: RunSettings, resume: bool) -> Continuation | None:
        folder = self.folder
        if layout.is_run(folder):
            if not layout.read_header(folder).rows[layout.PHASE]:
                return None
            if not resume:
                raise InputError(
                    f"{folder} holds a run. Continue it with --resume, or choose another -o."
                )
            return Continuation(folder, settings)
        for name in (layout.HEADER, *(() if was_left_open(folder) else layout.ROWS)):
            if (folder / name).exists() and (folder / name).stat().st_size:
                raise InputError(f"{folder / name} exists, but is no run's. Choose another -o.")
        return None

    def _begin(self, described: PhaseRecord, runs: list[Points]) -> None:
        self.epoch_utc_s = described.epoch_utc_s
        if self.epoch_utc_s is None and self._dated:
            self.epoch_utc_s = time.time() - described.start_s - runs[-1].end * described.period_s
        if self.earlier:
            self.earlier.begin(replace(described, epoch_utc_s=self.epoch_utc_s), runs[0])
            header = self.earlier.header
        else:
            header = RunHeader(settings=self._settings, rows=dict.fromkeys(layout.ROWS, 0))
        header.ending = None
        try:
            self._files = RunFiles(self.folder, header)
        except OSError as error:
            raise StorageError(f"Cannot write into {self.folder}: {error.strerror}.") from error
        self.note("resumed" if self.earlier else "started", settings=described.origin.settings)
        self._refresh(described)
        if self.greeting:
            logging.getLogger("hwtrack").info(self.greeting)

    def _take(self, points: Points) -> None:
        last = self._last
        if last is not None and (last.end, last.segment) != (points.index, points.segment):
            event = "gap" if last.segment == points.segment else "restart"
            self.note(event, missing_points=points.index - last.end)
        self._last = points
        self.points += len(points)
        with self._handing:
            self._waiting.append(points)
            self._waiting_points += len(points)

    def _refresh(self, described: PhaseRecord) -> None:
        self._described_at_s = now_s = time.monotonic()
        origin = replace(described.origin, source=str(self._settings["source"]))
        described = replace(described, origin=origin, epoch_utc_s=self.epoch_utc_s)
        described = described.remarked(warnings=tuple(self._warnings))
        whole = self.earlier.merged(described) if self.earlier else described
        self._description = RecordHeader.of(whole)
        for warning in described.origin.warnings:
            # A finding whose counts grow is logged once.
            if (kind := "".join(filter(str.isalpha, warning))[:40]) not in self._told:
                self._told.add(kind)
                self.note("finding", code=code_of(warning), message=warning)
        if self._last is not None and now_s > self._clocked_at_s + _CLOCK_EVERY_S:
            self._clocked_at_s = now_s
            self.note("clock")

    def _keep_committing(self) -> None:
        self._commit()
        while not self._closing.wait(_COMMIT_EVERY_S):
            self._commit()

    def _commit(self) -> None:
        assert self._files
        with self._committing:
            if self.failure or not self._waiting:
                return
            try:
                self._write(self._files)
            except OSError as error:
                self._fail(error)

    def _write(self, files: RunFiles) -> None:
        with self._handing:
            waiting, self._waiting, self._waiting_points = self._waiting, [], 0
        files.header.record = self._description
        # A write for each run of points would keep the interpreter from the tracker for too long.
        for are_points, group in groupby(waiting, lambda entry: isinstance(entry, Points)):
            entries: list[Any] = list(group)
            if are_points:
                for points in joined(entries):
                    files.add_points(points)
            else:
                for event in entries:
                    files.add_event(event)
        files.save()

    def _end(self, files: RunFiles, ending: str) -> None:
        if self.failure:
            self._waiting = []
        self.note("ended", ending=ending)
        files.header.ending = ending
        try:
            files.release_reserve()
            try:
                self._write(files)
            except OSError:
                files.save()
        except OSError as error:
            self._fail(error)
        finally:
            files.close()

    def _fail(self, error: OSError) -> None:
        self.failure = self.failure or StorageError(
            f"Cannot write more to {self.folder}: {error.strerror}. It is readable up to there."
        )


def _ending_of(cause: BaseException | None) -> str:
    if cause is None:
        return "finished"
    return "stopped" if isinstance(cause, KeyboardInterrupt) else "failed"
