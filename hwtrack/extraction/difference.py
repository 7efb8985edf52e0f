"""The phase of one channel less that of another, which cancels the radio's own clock."""

import math
from dataclasses import replace

import numpy as np

from drivers.streams import Block
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.extraction.extractor import Extractor
from hwtrack.extraction.finding.design import FilterDesign


class DifferenceExtractor:
    """Used like an `Extractor`. Its amplitude is the first channel's."""

    def __init__(self, first: Extractor, second: Extractor) -> None:
        self._first, self._second = first, second
        self.info = first.info
        self._waiting: list[Block] = []
        self._first_points: list[Points] = []
        self._second_points: list[Points] = []

    @property
    def plan(self) -> FilterDesign | None:
        if self._first.plan and self._second.plan:
            return replace(self._first.plan, tone_offset_hz=0.0)
        return None

    @property
    def samples(self) -> int:
        return self._first.samples

    @property
    def slips(self) -> int:
        return self._first.slips + self._second.slips

    @property
    def carrier_hz(self) -> float | None:
        return self._first.carrier_hz

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self._first.warnings + self._second.warnings))

    def feed(self, block: Block, may_lag: bool = False) -> list[Points]:
        self._first_points += self._first.feed(block, may_lag)
        self._waiting.append(block)
        self._feed_second()
        return self._differences()

    def finish(self) -> list[Points]:
        self._first_points += self._first.finish()
        self._feed_second()
        self._second_points += self._second.finish()
        return self._differences()

    def _feed_second(self) -> None:
        """The second channel waits for the first one's filter."""
        if self._first.plan is None:
            while self._waiting and self._waiting[0].end <= self._first.searched_to:
                self._second.skip(self._waiting.pop(0))
            return
        self._second.share_filter(self._first.plan)
        for block in self._waiting:
            self._second_points += self._second.feed(block)
        self._waiting = []

    def _differences(self) -> list[Points]:
        differences = []
        while self._first_points and self._second_points:
            first, second = self._first_points[0], self._second_points[0]
            if max(first.index, second.index) < min(first.end, second.end):
                differences.append(self._overlap(first, second))
            (self._first_points if first.end <= second.end else self._second_points).pop(0)
        return differences

    def _overlap(self, first: Points, second: Points) -> Points:
        assert self._first.plan
        assert self._second.plan
        start, stop = max(first.index, second.index), min(first.end, second.end)
        in_first = slice(start - first.index, stop - first.index)
        in_second = slice(start - second.index, stop - second.index)
        apart_hz = self._first.plan.tone_offset_hz - self._second.plan.tone_offset_hz
        time_s = self._first.plan.start_s + self._first.plan.period_s * np.arange(start, stop)
        ramp_rad = math.tau * apart_hz * time_s
        phase_rad = first.phase_rad[in_first] - second.phase_rad[in_second] + ramp_rad
        return Points(start, phase_rad, first.amplitude[in_first], first.segment + second.segment)
