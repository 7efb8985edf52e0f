"""Cutting a source to the time span that was asked for."""

import math
from collections.abc import Iterator
from dataclasses import replace

from calibration.record import PhaseRecord
from drivers.streams import Block, SampleSource
from hwtrack.sources.options import SourceOptions


def span_of_record(record: PhaseRecord, options: SourceOptions) -> PhaseRecord:
    if not options.start_s and not options.duration_s:
        return record
    start = round(options.start_s / record.period_s)
    stop = round(min(options.stop_s / record.period_s + record.summed, len(record)))
    if stop - start < 2:
        length_s = len(record) * record.period_s
        raise ValueError(f"The chosen time span holds no data: the record lasts {length_s:g} s.")
    return record.part(start, stop)


class SampleSpan(SampleSource):
    """The samples of another source between two times, counted from its first sample."""

    def __init__(self, source: SampleSource, options: SourceOptions) -> None:
        info = source.info
        self._source = source
        self._start, self._stop = options.start_s * info.rate_hz, options.stop_s * info.rate_hz
        length = min(self._stop, info.expected_samples or math.inf) - self._start
        if length <= 0:
            source.close()
            end_s = (self._start + length) / info.rate_hz
            raise ValueError(f"--start lies beyond the end of the source, at {end_s:g} s.")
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
