"""Cutting a source to the time span that was asked for."""

import math
from collections.abc import Iterator
from dataclasses import replace

from calibration.record import PhaseRecord
from drivers.streams import Block, SampleSource
from drivers.times import utc_text
from hwtrack.sources.options import SourceOptions


def span_of_record(record: PhaseRecord, options: SourceOptions) -> PhaseRecord:
    return record.part(*chosen_points(record, len(record), options)) if options.has_span else record


def chosen_points(record: PhaseRecord, points: int, options: SourceOptions) -> tuple[int, int]:
    """The first and the end of those in the span, among `points` that begin as `record` does."""
    first_utc_s = None if record.epoch_utc_s is None else record.epoch_utc_s + record.start_s
    start_s, stop_s = _span_s(options, first_utc_s)
    start = round(start_s / record.period_s)
    stop = round(min(stop_s / record.period_s + record.summed, points))
    if stop - start < 2:
        since = "" if first_utc_s is None else f", from {utc_text(first_utc_s)}"
        raise ValueError(
            "The chosen time span holds no data: the record lasts "
            f"{points * record.period_s:g} s{since}."
        )
    return start, stop


def skipped_s(source: SampleSource, options: SourceOptions) -> float:
    """The time of the first sample that the options' span leaves of `source`."""
    return _span_s(options, source.info.epoch_utc_s)[0]


def _span_s(options: SourceOptions, first_utc_s: float | None) -> tuple[float, float]:
    """Its start and its end, counted from the source's beginning."""
    if options.start_utc_s is None and options.stop_utc_s is None:
        return options.start_s, options.stop_s
    if first_utc_s is None:
        raise ValueError(
            "The source does not state its date and time, so give --start and --stop in seconds "
            "from its beginning."
        )
    start_s = options.start_s if options.start_utc_s is None else options.start_utc_s - first_utc_s
    if options.stop_utc_s is None:
        return max(start_s, 0.0), start_s + (options.duration_s or math.inf)
    return max(start_s, 0.0), options.stop_utc_s - first_utc_s


class SampleSpan(SampleSource):
    """The samples of another source between two times, counted from its first sample."""

    def __init__(self, source: SampleSource, options: SourceOptions) -> None:
        info = source.info
        self._source = source
        try:
            self._start, self._stop = (
                at * info.rate_hz for at in _span_s(options, info.epoch_utc_s)
            )
            if self._stop <= self._start:
                raise ValueError("The chosen time span ends before the source's samples begin.")
            length = min(self._stop, info.expected_samples or math.inf) - self._start
            if length <= 0:
                end_s = (self._start + length) / info.rate_hz
                raise ValueError(f"--start lies beyond the end of the source, at {end_s:g} s.")
        except ValueError:
            source.close()
            raise
        super().__init__(
            replace(info, expected_samples=round(length) if length < math.inf else None)
        )
        self.warnings = source.warnings

    def blocks(self) -> Iterator[Block]:
        origin = None
        for block in self._source.blocks():
            origin = block.index if origin is None else origin
            at = block.index - origin
            start, stop = round(max(self._start - at, 0)), round(min(self._stop - at, len(block)))
            if start < stop:
                yield block.part(start, stop)
            if at + len(block) + 0.5 >= self._stop:
                return

    def close(self) -> None:
        self._source.close()
