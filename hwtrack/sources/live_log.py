"""A counter's readings on a pipe, as a phase record that grows.

The reader of files reads the header and the latest lines, again and again. Each reading is joined
to the one before by the points that they share, so every rule for files holds here too.
"""

import math
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calibration.arrays import Floats
from calibration.record import Origin, PhaseRecord
from drivers.errors import DeviceError, InputError
from drivers.findings import Finding, code_of
from drivers.logs.log import Log
from drivers.pipes.opening import require_text, samples_on, whole_file_suffix
from drivers.pipes.pipe import Pipe, is_pipe
from drivers.pipes.spool import FEWEST_READINGS, PipedLines
from drivers.streams import SampleSource
from hwtrack.sources.opening import open_source, prepared
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.schemes import read_options, read_whole_pipe

_MOST_LINES, _KEPT_LINES = 2000, 500
_SHARED_POINTS = 32
_SAME_PERIOD = 0.2  # a period from few time stamps is rough
_SILENT_S, _SILENT_PERIODS = 1.0, 3
_NUMBERS = re.compile(rb"[\d\s+\-.,:]+")
_RESTARTED = Finding(
    "restart",
    "The readings no longer continued those before, as when a counter restarts, so the phase "
    "starts afresh there.",
)


@dataclass(frozen=True)
class NewPoints:
    """Phase in the unit of `LiveRecord.first`, from point `index` on."""

    index: int
    phase: Floats
    segment: int


def open_live(spec: str, options: SourceOptions) -> "SampleSource | PhaseRecord | LiveRecord":
    """As `open_source`, but a counter on a pipe is followed, and not read to its end."""
    if not is_pipe(spec):
        return open_source(spec, options)
    reading = read_options(options)
    with ExitStack() as resources:
        pipe = Pipe(spec)
        resources.callback(pipe.close)
        if (samples := samples_on(pipe, reading)) is not None:
            resources.pop_all()
            return prepared(samples, spec, options)
        if whole_file_suffix(pipe, reading) is not None:
            return prepared(read_whole_pipe(pipe, options), spec, options)
        require_text(pipe)
        live = LiveRecord(PipedLines(pipe, reading), spec, options)
        resources.pop_all()
    return live


class LiveRecord:
    """Making it waits for the first readings. `first` is their record, and tells what all mean."""

    def __init__(self, lines: PipedLines, spec: str, options: SourceOptions) -> None:
        self._lines, self._batches, self._spec = lines, lines.batches(), spec
        self._options = replace(options, start_s=0.0, duration_s=None, period_s=None)
        self._window: list[bytes] = []
        self._header: list[bytes] = []
        self._warnings: dict[tuple[str, str], str] = {}
        self._carrier_hz: float | None = None
        self._record = self._first_record()
        period_s = self._record.period_s
        if options.period_s and not math.isclose(options.period_s, period_s, rel_tol=1e-3):
            raise InputError("Live readings are not averaged. Leave out --period, or save them.")
        self._start = round(options.start_s / period_s)
        self._stop = options.stop_s / period_s + self._record.summed
        self.first = replace(self._record, start_s=self._record.start_s + self._start * period_s)
        self._carrier_hz = self._record.carrier_hz
        self._earlier_slips = self._index = self._segment = 0
        self._given = 0  # of the window's points
        self._shared: Floats = np.empty(0)
        self._grew_at_s, self._idle_lines = time.monotonic(), 0
        self._lines_per_point = lines.count / len(self._record)

    @property
    def slips(self) -> int:
        return self._earlier_slips + self._record.slips

    def origin(self) -> Origin:
        warnings = self._warnings | _by_kind(self._record.origin.warnings)
        return replace(self.first.origin, warnings=tuple(warnings.values()))

    def parts(self) -> Iterator[list[NewPoints]]:
        """The points as they come. An empty list means that the counter has fallen silent."""
        if points := self._new_points():
            yield points
        unread, told_s = 0, time.monotonic()
        silent_s = max(_SILENT_S, _SILENT_PERIODS * self.first.period_s)
        while self._index < self._stop - 0.5:
            batch = next(self._batches, None)
            lines = (batch or b"").splitlines(keepends=True)
            self._window += lines
            unread += len(lines)
            if unread and (batch is None or self._lines.is_rested):
                points, unread = self._follow(unread), 0
                if points:
                    yield points
            if batch is None:
                return
            if time.monotonic() > max(self._grew_at_s, told_s) + silent_s:
                told_s = time.monotonic()
                yield []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._lines.pipe.close()

    def _first_record(self) -> PhaseRecord:
        log = None
        for batch in self._batches:
            self._window += batch.splitlines(keepends=True)
            due = batch and self._lines.count >= FEWEST_READINGS
            if due and (log := self._lines.read_so_far(b"".join(self._window))):
                break
        record = self._record_of(log or self._lines.read(b"".join(self._window)))
        shapes = {_NUMBERS.sub(b"", line) for line in self._window[-FEWEST_READINGS // 2 :]}
        rows = (n for n, line in enumerate(self._window) if _NUMBERS.sub(b"", line) in shapes)
        first_row = next((n for n in rows if re.search(rb"\d", self._window[n])), 0)
        self._header, self._window = self._window[:first_row], self._window[first_row:]
        return record

    def _record_of(self, log: Log) -> PhaseRecord:
        log = replace(log, carrier_hz=self._carrier_hz or log.carrier_hz)
        record = prepared(log, self._spec, self._options)
        assert isinstance(record, PhaseRecord)
        known = np.flatnonzero(~np.isnan(record.phase))
        return record.part(0, known[-1] + 1)  # a missing last point may yet come

    def _read(self, rows: list[bytes]) -> PhaseRecord | None:
        """None unless they read as the first did."""
        try:
            record = self._record_of(self._lines.read(b"".join(self._header + rows)))
        except ValueError:
            return None
        same_period = math.isclose(record.period_s, self.first.period_s, rel_tol=_SAME_PERIOD)
        same_kind = (record.unit, record.summed) == (self.first.unit, self.first.summed)
        return record if same_period and same_kind else None

    def _follow(self, new_lines: int) -> list[NewPoints]:
        record = self._read(self._window)
        if record is not None and len(record) > self._given and self._joins(record, self._given):
            self._record = record
            points = self._new_points()
            if len(self._window) > _MOST_LINES:
                self._shorten()
            return points
        self._idle_lines += new_lines
        return self._restart() if self._idle_lines > FEWEST_READINGS * self._lines_per_point else []

    def _joins(self, record: PhaseRecord, end: int) -> bool:
        """Whether its points before `end` are those last given, but for their origin."""
        count = min(len(self._shared), end)
        ours, theirs = self._shared[-count:], record.phase[end - count : end]
        if np.isnan(theirs[-1]):
            return False
        scale = record.period_s / self.first.period_s if record.summed else 1.0
        bends = np.abs(np.diff(ours, 2))
        misfits = np.abs(np.diff(ours - theirs / scale, 2))
        rounding = 16 * np.spacing(np.nanmax(np.abs([ours, theirs])))
        return bool(np.nansum(misfits) <= 0.01 * np.nansum(bends) + count * rounding)

    def _new_points(self) -> list[NewPoints]:
        """A sum of frequencies has the slope of its own reference too, which is taken out."""
        record, given, count = self._record, self._given, min(len(self._shared), self._given)
        phase = record.phase * (self.first.period_s / record.period_s if record.summed else 1.0)
        if count:
            apart = self._shared[-count:] - phase[given - count : given]
            known = np.flatnonzero(~np.isnan(apart))
            span = known[-1] - known[0]
            slope = (apart[-1] - apart[known[0]]) / span if record.summed and span else 0.0
            phase = phase + apart[-1] + slope * (np.arange(len(phase)) - given + 1)
        points, origin = [], self._index - given
        for segment in record.segments():
            self._segment += segment.start > 0 and segment.start >= given
            start = max(segment.start, given, self._start - origin)
            stop = round(min(segment.stop, self._stop - origin))
            if start < stop:
                points.append(
                    NewPoints(origin + start - self._start, phase[start:stop], self._segment)
                )
        self._index, self._given = origin + len(phase), len(phase)
        self._shared = phase[-_SHARED_POINTS:]
        self._grew_at_s, self._idle_lines = time.monotonic(), 0
        return points

    def _shorten(self) -> None:
        rows = self._window[-max(_KEPT_LINES, round(2 * _SHARED_POINTS * self._lines_per_point)) :]
        record = self._read(rows)
        if record is not None and self._joins(record, len(record)):
            self._take_window(rows, record)
            self._given = len(record)

    def _restart(self) -> list[NewPoints]:
        """Go on from the latest lines. The host's clock sizes the gap before them."""
        rows = self._window[-round(FEWEST_READINGS * self._lines_per_point) :]
        record = self._read(rows)
        if record is None:
            if self._idle_lines < _MOST_LINES * self._lines_per_point:
                return []
            raise DeviceError(f"{self._lines.pipe.name} no longer sends readings like its first.")
        self._take_window(rows, record)
        self._warnings |= _by_kind((_RESTARTED,))
        due = round((time.monotonic() - self._grew_at_s) / self.first.period_s)
        self._index += max(due - len(record), 0)
        self._segment += 1
        self._given = 0
        return self._new_points()

    def _take_window(self, rows: list[bytes], record: PhaseRecord) -> None:
        self._warnings |= _by_kind(self._record.origin.warnings)
        self._earlier_slips = self.slips - record.slips
        self._window, self._record = rows, record


def _by_kind(warnings: tuple[str, ...]) -> dict[tuple[str, str], str]:
    """Warnings that differ only in their figures are one."""
    return {(code_of(text), re.sub(r"[\d.]+|s\b", "", text)[:24]): text for text in warnings}
