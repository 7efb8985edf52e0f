"""Any source as a stream of phase points: as fast as it comes, or paced."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from calibration.record import Origin, PhaseRecord
from drivers.errors import DeviceError
from drivers.streams import Block, SampleSink, SampleSource
from hwtrack.extraction.demodulation.demodulator import Points, joined
from hwtrack.live.arrivals import batches
from hwtrack.live.grid import PointGrid
from hwtrack.runtime.interrupts import uninterrupted
from hwtrack.runtime.pacing import STEP_S, Pacer
from hwtrack.sources.opening import extractor_for
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.stored_records import RecordHeader
from hwtrack.sources.streaming import ExtractionSoFar

_UNPACED_STEP_POINTS = 1 << 14


@dataclass(frozen=True)
class Arrival:
    """The points that came by `time_s`, or word that a live source has `stalled`."""

    time_s: float
    points: list[Points] = field(default_factory=list)
    stalled: bool = False


class Feed(ABC):
    """`grid` is known by the time of the first point. `span_s` is None if there is no end."""

    grid: PointGrid | None = None
    span_s: float | None = None

    @abstractmethod
    def steps(self) -> Iterator[Arrival]: ...

    @abstractmethod
    def origin(self) -> Origin:
        """What is known of the source so far."""

    @property
    @abstractmethod
    def slips(self) -> int: ...

    def finish(self) -> list[Points]:
        """The points still held back."""
        return []

    def description(self) -> PhaseRecord:
        """A record of no points, which describes those that have come."""
        grid = self.grid
        assert grid
        return PhaseRecord(
            np.empty(0),
            grid.unit,
            grid.period_s,
            carrier_hz=grid.carrier_hz,
            tone_offset_hz=grid.tone_offset_hz,
            filter=grid.filter,
            start_s=grid.start_s,
            slips=self.slips,
            origin=self.origin(),
            nominal_hz=grid.nominal_hz,
        )


class RecordFeed(Feed):
    """A log or a phase record. `speed` paces it, in its seconds for each real one."""

    def __init__(self, record: PhaseRecord, speed: float | None = None) -> None:
        self._record, self._speed = record, speed
        self.span_s = len(record) * record.period_s
        self.grid = PointGrid(
            period_s=record.period_s,
            start_s=record.start_s,
            filter=record.filter,
            carrier_hz=record.carrier_hz,
            tone_offset_hz=record.tone_offset_hz,
            unit="rad" if record.carrier_hz else record.unit,
            wraps=record.unit == "rad",
            expected_points=len(record),
            nominal_hz=record.nominal_hz,
        )

    @property
    def slips(self) -> int:
        return self._record.slips

    def origin(self) -> Origin:
        return self._record.origin

    def description(self) -> PhaseRecord:
        blank = RecordHeader.of(self._record).record()
        return replace(blank, unit="rad" if blank.carrier_hz else blank.unit)

    def steps(self) -> Iterator[Arrival]:
        record, speed = self._record, self._speed
        values = record.phase_rad if record.carrier_hz else record.phase
        pacer = Pacer(speed) if speed else None
        size = math.ceil(STEP_S * speed / record.period_s) if speed else _UNPACED_STEP_POINTS
        for number, segment in enumerate(record.segments()):
            for start in range(segment.start, segment.stop, size):
                part = values[start : min(start + size, segment.stop)]
                time_s = record.start_s + (start + len(part) - 1) * record.period_s
                if pacer:
                    pacer.wait_until(time_s)
                level = np.full(len(part), math.nan)
                if record.amplitude is not None:
                    level[:] = record.amplitude[start : start + len(part)]
                yield Arrival(time_s, [Points(start, part, level, number)])


class SampleFeed(Feed):
    """Samples through the extractor, and into `recorder` if there is one."""

    def __init__(
        self,
        source: SampleSource,
        options: SourceOptions,
        speed: float | None = None,
        recorder: SampleSink | None = None,
    ) -> None:
        self._source, self._speed, self._recorder = source, speed, recorder
        self._extractor = extractor_for(source, options)
        self._so_far = ExtractionSoFar(source, self._extractor, options)
        self._start_s = self._so_far.start_s
        self._ahead: deque[Points] = deque()
        self._is_finished = False
        expected = source.info.expected_samples
        self.span_s = expected and expected / source.info.rate_hz

    @property
    def slips(self) -> int:
        return self._extractor.slips

    def origin(self) -> Origin:
        return self._so_far.origin()

    def description(self) -> PhaseRecord:
        return self._so_far.description()

    def steps(self) -> Iterator[Arrival]:
        first: int | None = None
        step = Arrival(self._start_s)
        speed = None if self._source.info.live else self._speed
        pacer = Pacer(speed) if speed else None
        for blocks in batches(self._source, speed and STEP_S * speed):
            if not blocks:
                yield Arrival(step.time_s, stalled=True)
                continue
            first = blocks[0].index if first is None else first
            time_s = self._start_s + (blocks[-1].end - first) / self._source.info.rate_hz
            was_searching = self.grid is None
            if pacer and not was_searching:
                pacer.wait_until(time_s)
            with uninterrupted():
                points = [run for block in blocks for run in self._extract(block)]
                step = Arrival(time_s, self._laid_out(points))
            if pacer and speed and was_searching:
                yield from self._from_the_start(step, pacer, STEP_S * speed)
            else:
                yield step
            self._so_far.measure_level(step.points)  # afterwards, so that no prediction waits
        if pacer and speed and self.grid is None:  # it is shorter than the search
            yield from self._from_the_start(
                Arrival(step.time_s, self.finish()), pacer, STEP_S * speed
            )

    def _from_the_start(self, step: Arrival, pacer: Pacer, step_s: float) -> Iterator[Arrival]:
        """A replay need not wait while the tone is sought: it reads ahead, and then paces that."""
        if not (grid := self.grid):
            yield Arrival(self._start_s)
            return
        size = math.ceil(step_s / grid.period_s)
        self._ahead = deque(step.points)
        while self._ahead:
            part, rest = self._ahead[0].part(0, size), self._ahead[0].part(size)
            time_s = grid.start_s + (part.end - 1) * grid.period_s
            pacer.wait_until(time_s)
            self._ahead[0] = rest
            if not len(rest):
                self._ahead.popleft()
            yield Arrival(time_s, [part])

    def finish(self) -> list[Points]:
        runs = [] if self._is_finished else self._laid_out(self._extractor.finish())
        self._is_finished = True
        self._so_far.measure_level(runs)
        return [*self._ahead, *runs]

    def _extract(self, block: Block) -> list[Points]:
        if self._recorder:
            try:
                self._recorder.write(block)
            except OSError as error:  # a full disk ends the run as a failed radio does
                raise DeviceError(str(error)) from error
        return self._extractor.feed(block)

    def _laid_out(self, points: list[Points]) -> list[Points]:
        if self.grid is None and (plan := self._extractor.plan):
            self.grid = PointGrid(
                period_s=plan.period_s,
                start_s=self._start_s + plan.start_s,
                filter=plan.filter,
                carrier_hz=self._extractor.carrier_hz,
                tone_offset_hz=plan.tone_offset_hz,
                expected_points=round(self.span_s / plan.period_s) if self.span_s else None,
                nominal_hz=self._so_far.nominal_hz,
            )
        return joined(points)
