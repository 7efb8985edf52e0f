"""The extractor's points for several channels, on one grid, beside the samples between them."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Flags, Floats
from drivers.streams import Block, StreamInfo
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.extraction.extractor import Extractor
from hwtrack.extraction.finding.design import FilterDesign
from hwtrack.extraction.sidebands.demodulation import first_sample

# Across more missing points than this, whole cycles are not trusted.
_LONGEST_BRIDGE = 32
_BATCH_SAMPLES, _BATCH_S = 1 << 17, 0.25


@dataclass(frozen=True, eq=False)
class Reference:
    """Points from number `point` on, with a row for each channel, and the samples between them.

    Missing points are bridged, and the intervals beside them are not `sound`. Unless `broken`,
    the first point is the last one of the reference before.
    """

    point: int
    phase_rad: Floats
    amplitude: Floats
    sound: Flags
    broken: bool
    samples: list[NDArray[Any]]


class References:
    """Blocks in, references out; the size of the blocks does not matter."""

    def __init__(self, info: StreamInfo, channels: Sequence[int], tone_hz: float | None) -> None:
        self._channels = channels
        self.extractors = [Extractor(info, channel=each, tone_hz=tone_hz) for each in channels]
        self._origin: int | None = None
        self._blocks: deque[Block] = deque()
        self._waiting: deque[Block] = deque()  # for the first channel's filter
        # For each channel, rows of index, segment, phase and amplitude.
        self._points = [np.empty((4, 0)) for _ in channels]
        self._broken = False

    @property
    def plans(self) -> list[FilterDesign]:
        """Empty until every channel's tone is found."""
        plans = [extractor.plan for extractor in self.extractors if extractor.plan]
        return plans if len(plans) == len(self.extractors) else []

    def feed(self, block: Block) -> Iterator[Reference]:
        if self._origin is None:
            self._origin = block.index
        self._blocks.append(block)
        self._waiting.append(block)
        self._keep(0, self.extractors[0].feed(block))
        self._feed_others()
        if not self.plans:
            self._drop_before(max(each.searched_to for each in self.extractors if not each.plan))
        return self._references(ended=False)

    def finish(self) -> Iterator[Reference]:
        self._finish(0)
        self._feed_others()
        for place in range(1, len(self.extractors)):
            self._finish(place)
        return self._references(ended=True)

    def _finish(self, place: int) -> None:
        try:
            self._keep(place, self.extractors[place].finish())
        except ValueError as error:
            raise ValueError(f"Channel {self._channels[place]}: {error}") from error

    def _feed_others(self) -> None:
        first = self.extractors[0]
        while self._waiting and (first.plan or self._waiting[0].end <= first.searched_to):
            block = self._waiting.popleft()
            for place, extractor in enumerate(self.extractors[1:], 1):
                if first.plan:
                    extractor.share_filter(first.plan)
                    self._keep(place, extractor.feed(block))
                else:
                    extractor.skip(block)

    def _keep(self, place: int, runs: list[Points]) -> None:
        columns = [
            np.array(
                [np.arange(p.index, p.end), np.full(len(p), p.segment), p.phase_rad, p.amplitude]
            )
            for p in runs
        ]
        self._points[place] = np.concatenate([self._points[place], *columns], axis=1)

    def _drop_before(self, index: int) -> None:
        while self._blocks and self._blocks[0].end <= index:
            self._blocks.popleft()

    def _references(self, ended: bool) -> Iterator[Reference]:
        if not self.plans or not all(points.size for points in self._points):
            return
        plan = self.plans[0]
        size = max(1, int(min(_BATCH_SAMPLES, _BATCH_S * plan.rate_hz) / plan.step))
        known_to = min(points[0, -1] for points in self._points)
        joint = self._joint()
        index, at = joint[0, 0], 0
        jumps = (np.diff(index) > _LONGEST_BRIDGE + 1) | np.diff(joint[:, 1]).any(axis=0)
        ends = np.append(np.flatnonzero(jumps), len(index) - 1)
        is_over = ended or (len(index) and known_to > index[-1] + _LONGEST_BRIDGE)
        while at < len(index):
            end = int(ends[np.searchsorted(ends, at)])
            last = int(np.searchsorted(index, index[at] + size))
            if last > end == len(index) - 1 and not is_over:
                break
            if min(last, end) > at:
                yield self._reference(joint[..., at : min(last, end) + 1], plan)
                self._broken = False
            self._broken |= last > end
            at = min(last, end + 1)
        keep_from = index[at] if at < len(index) else known_to + 1
        self._points = [points[:, points[0] >= keep_from] for points in self._points]
        self._drop_before((self._origin or 0) + first_sample(plan, int(keep_from)))

    def _joint(self) -> Floats:
        """The points that every channel has: shape (channels, 4, points)."""
        usable = [points[:, np.isfinite(points[2]) & (points[3] > 0)] for points in self._points]
        shared = usable[0][0]
        for points in usable[1:]:
            shared = shared[np.isin(shared, points[0], assume_unique=True)]
        return np.array([points[:, np.searchsorted(points[0], shared)] for points in usable])

    def _reference(self, joint: Floats, plan: FilterDesign) -> Reference:
        index = joint[0, 0]
        grid = np.arange(index[0], index[-1] + 1)
        present = np.zeros(len(grid), bool)
        present[(index - index[0]).astype(int)] = True
        phase_rad, amplitude = (
            np.array([np.interp(grid, index, row) for row in joint[:, column]]) for column in (2, 3)
        )
        start = (self._origin or 0) + first_sample(plan, int(index[0]))
        samples = self._samples(start, start + (len(grid) - 1) * plan.step)
        sound = present[1:] & present[:-1]
        return Reference(int(index[0]), phase_rad, amplitude, sound, self._broken, samples)

    def _samples(self, start: int, stop: int) -> list[NDArray[Any]]:
        """Complex, in the source's own precision; NaN where lost."""
        self._drop_before(start)
        gathered = []
        for channel in self._channels:
            kind = np.result_type(self._blocks[0].channels[channel], np.complex64)
            samples = np.full(stop - start, math.nan, kind)
            for block in self._blocks:
                if block.index >= stop:
                    break
                part = block.part(max(0, start - block.index), stop - block.index)
                samples[part.index - start : part.end - start] = part.samples(channel)
            gathered.append(samples)
        return gathered
