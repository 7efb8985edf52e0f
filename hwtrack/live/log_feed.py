"""A counter on a pipe as a feed."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calibration.record import Origin, PhaseRecord
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.live.feeds import Arrival, RecordFeed
from hwtrack.sources.live_log import LiveRecord


class LiveLogFeed(RecordFeed):
    """It is laid out as the record of its first readings would be, but has no end."""

    def __init__(self, live: LiveRecord) -> None:
        super().__init__(live.first)
        assert self.grid
        self.grid, self.span_s = replace(self.grid, expected_points=None), None
        self._live = live

    @property
    def slips(self) -> int:
        return self._live.slips

    def origin(self) -> Origin:
        return self._live.origin()

    def description(self) -> PhaseRecord:
        return replace(super().description(), slips=self.slips, origin=self.origin())

    def steps(self) -> Iterator[Arrival]:
        first, time_s = self._live.first, self._live.first.start_s
        scale = first.radians_per_second if first.carrier_hz and first.unit == "s" else 1.0
        for parts in self._live.parts():
            if not parts:
                yield Arrival(time_s, stalled=True)
            for part in parts:
                time_s = first.start_s + (part.index + len(part.phase) - 1) * first.period_s
                levels = np.full(len(part.phase), math.nan)
                yield Arrival(
                    time_s, [Points(part.index, part.phase * scale, levels, part.segment)]
                )
