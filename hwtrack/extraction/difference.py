"""The time error of one channel less that of another, which cancels the radio's own clock."""

import math
from dataclasses import replace

import numpy as np

from calibration.record import SAME_NOMINAL
from drivers.findings import Finding
from drivers.streams import Block
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.extraction.envelope import Beat
from hwtrack.extraction.extractor import Extractor
from hwtrack.extraction.finding.design import FilterDesign

# Without a carrier, tones this far apart may well be too unequal for the clock to cancel.
_FAR_APART_HZ = 100.0


class DifferenceExtractor:
    """Used like an `Extractor`. Its phase is in radians of the first channel's tone.

    Tones of one nominal frequency are compared directly. Of others only the ratio can be, and the
    phase is relative to that which they had at the start. The amplitude is the first channel's.
    """

    fast_phase_rad2: float | None = None  # what the channels share of it is unknown

    def __init__(self, first: Extractor, second: Extractor) -> None:
        self._first, self._second = first, second
        self.info = first.info
        self._waiting: list[Block] = []
        self._first_points: list[Points] = []
        self._second_points: list[Points] = []

    @property
    def plan(self) -> FilterDesign | None:
        if self._first.plan and self._second.plan:
            return replace(self._first.plan, tone_offset_hz=self._apart_hz - self._ramp_hz)
        return None

    @property
    def _apart_hz(self) -> float:
        assert self._first.plan
        assert self._second.plan
        return self._first.plan.tone_offset_hz - self._second.plan.tone_offset_hz

    @property
    def _ratio(self) -> float:
        """The first tone's frequency over the second's; 1 where they are unknown."""
        centre_hz = self.info.centre_hz
        if centre_hz is None or not (self._first.carrier_hz and self._second.carrier_hz):
            return 1.0
        return (centre_hz + self._first.found_hz) / (centre_hz + self._second.found_hz)

    @property
    def _ramp_hz(self) -> float:
        return self._apart_hz if abs(self._ratio - 1) <= SAME_NOMINAL else 0.0

    @property
    def beat(self) -> Beat | None:
        return self._first.beat or self._second.beat

    @property
    def spoiled(self) -> list[range]:
        return self._first.spoiled + self._second.spoiled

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
        warnings = list(dict.fromkeys(self._first.warnings + self._second.warnings))
        if self.plan and self.info.centre_hz is None and abs(self._apart_hz) > _FAR_APART_HZ:
            unequal = (
                f"The two tones lie {abs(self._apart_hz):.6g} Hz apart, so their radians differ "
                "and a part of the radio's clock stays in the result. Give --carrier to cancel it."
            )
            warnings.append(Finding("guessed", unequal))
        return warnings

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
        start, stop = max(first.index, second.index), min(first.end, second.end)
        in_first = slice(start - first.index, stop - first.index)
        in_second = slice(start - second.index, stop - second.index)
        time_s = self._first.plan.start_s + self._first.plan.period_s * np.arange(start, stop)
        ramp_rad = math.tau * self._ramp_hz * time_s
        phase_rad = first.phase_rad[in_first] - self._ratio * second.phase_rad[in_second] + ramp_rad
        return Points(start, phase_rad, first.amplitude[in_first], first.segment + second.segment)
