"""A node's radio. Only other threads wait for it, so that a stuck radio holds up no other."""

import functools
import math
import queue
import threading
import time
from collections.abc import Callable

import numpy as np

from drivers.errors import DeviceError
from drivers.findings import Finding
from drivers.radio.source import RadioSource
from drivers.streams import Block
from drivers.usrp.radio import UsrpSink
from hwtrack.closed_loop.config import ArrayConfig, Node, Transmitter
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.nodes.receiver import ReceiverNode
from hwtrack.closed_loop.nodes.transmitter import TransmitterNode
from hwtrack.closed_loop.running.design import NewNode
from hwtrack.closed_loop.running.lead import WRITING_S
from hwtrack.sources.accelerometers import ArrivingReadings

_QUEUED_BLOCKS = 1024
_DRIFT_SAMPLES = 8
_CLOCK_SLIP, _LATEST_WORD_S = 5e-4, 0.01


class SendingPort:
    """`node` is replaced by a new one when the radio has been reopened, and so lost its phase."""

    def __init__(
        self, config: ArrayConfig, settings: Transmitter, sink: UsrpSink, new_node: NewNode
    ) -> None:
        self._new_node = new_node
        belief = settings.belief if config.accelerometers else None
        self._sensor = ArrivingReadings.of(belief, config.network.keys)
        self._config, self._settings, self._sink = config, settings, sink
        self.node: TransmitterNode
        self._ahead_s, self._asked_s = -math.inf, 0.0
        self._next_index = 0
        self._has_steered, self._joining_underflows = False, 0
        self._lead_and_reserve_s = config.planned_lead_s, 0.0
        self._failure: Exception | None = None
        self._made: Callable[[], None] | None = None
        self.is_written = threading.Event()
        self.is_written.set()
        self._writes: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._restart()
        threading.Thread(target=self._write, daemon=True).start()

    @property
    def warnings(self) -> list[str]:
        advice = "While it ran dry the nulls were broken. Raise `lead_s`, or free the computer."
        said, dry = self._sink.warnings, self._sink.radio.opened["underflow_warning"]
        if self._has_steered and self.underflows == self._joining_underflows:
            said = [each for each in said if each != dry]
        elif self.underflows:
            said = [*said, Finding("underflow", advice)]
        return said + (self._sensor.warnings() if self._sensor else [])

    @property
    def underflows(self) -> int:
        return self._sink.underflows

    @property
    def lateness_s(self) -> float:
        return self._sink.radio.lateness_s

    def set_lead(self, lead_s: float, reserve_s: float) -> None:
        self.node.lead_s, self.node.reserve_s = self._lead_and_reserve_s = lead_s, reserve_s

    def serve(self, host_s: float) -> None:
        """Make the samples that are due at `host_s`, which is now or just before.

        Transmitters that are served for one instant also take new weights at one instant.
        """
        if self._failure:
            raise self._failure
        if self._sink.radio.reopenings != self._reopenings:
            self._restart()
        if not self._has_steered:  # until then, running dry breaks no null
            self._has_steered, self._joining_underflows = self.node.is_steered, self.underflows
        now_index = self._index_at(host_s)
        self.node.underflows = self._sink.underflows + bool(self._sink.late_samples)
        if self._sensor:
            self.node.sense(*self._sensor.until(now_index / self.node.rate_hz))
        node, is_held = self.node, bool(self.node.reserve_s)
        earliest = max(now_index, 0 if is_held else self._next_index)
        if not self._next_index:  # a burst that began at once would be late
            earliest += round(node.lead_s / 2 * node.rate_hz)
        if block := node.advance(now_index, earliest):
            self._next_index = block.end
            release_s = block.index / node.rate_hz - self._ahead_s - node.lead_s + WRITING_S
            self._made = (
                functools.partial(self._sink.hold, block, release_s, node.final_index)
                if is_held
                else functools.partial(self._sink.write, block)
            )

    def hand_over(self) -> None:
        """Start those samples on their way to the radio."""
        made, self._made = self._made, None
        if made and self._writes.qsize() < _QUEUED_BLOCKS:
            self.is_written.clear()
            self._writes.put(made)

    def close(self) -> None:
        self._writes.put(None)
        self._sink.close()
        if self._sensor:
            self._sensor.close()

    def _index_at(self, instant_s: float) -> int:
        """A radio's word of its time comes late by chance, so the earliest of the last is best."""
        host_s, rate_hz = time.monotonic(), self.node.rate_hz
        ahead_s = self._sink.now_index / rate_hz - host_s
        self._ahead_s = max(ahead_s, self._ahead_s - _CLOCK_SLIP * (host_s - self._asked_s))
        self._ahead_s, self._asked_s = min(self._ahead_s, ahead_s + _LATEST_WORD_S), host_s
        return math.ceil((instant_s + self._ahead_s) * rate_hz)

    def _restart(self) -> None:
        self._ahead_s, self._asked_s = -math.inf, 0.0
        self._reopenings, rate_hz = self._sink.radio.reopenings, self._sink.info.rate_hz
        node = self._new_node(self._config, self._settings, rate_hz, _unseeded())
        assert isinstance(node, TransmitterNode)
        self.node = node
        self.node.lead_s, self.node.reserve_s = self._lead_and_reserve_s
        self.node.now_s = self._sink.now_index / rate_hz

    def _write(self) -> None:
        try:
            while write := self._writes.get():
                write()
                self.is_written.set()
        except Exception as error:
            self._failure = error


class ReceivingPort:
    """`node` is replaced by a new one at each new segment of the radio's samples.

    `arrival` is set when the samples have come for which a receiver's node waits.
    """

    def __init__(
        self,
        config: ArrayConfig,
        settings: Node,
        source: RadioSource,
        turn_s: float,
        new_node: NewNode,
        arrival: threading.Event | None = None,
    ) -> None:
        self._new_node = new_node
        self._turn_s, self._arrival = turn_s, arrival
        self._config, self._settings, self._source = config, settings, source
        self._has_clipped = self._has_fed = self._has_skipped = False
        self.node: ArrayNode
        self._skip_to_index = self._wanted_index = self._told_index = 0
        self._frame_samples = config.frame.period_s * source.info.rate_hz
        self._restart(0)
        source.radio.on_block = self._announce

    @property
    def warnings(self) -> list[str]:
        warnings = list(self._source.warnings)
        if self._has_clipped:
            warnings.append(
                Finding("clipping", "Its samples clipped. Lower its `gain_db`, or `amplitude`.")
            )
        if self._has_skipped:
            warnings.append(
                Finding("gaps", "It fell behind, and skipped samples. Free the computer.")
            )
        return warnings

    def serve(self, host_s: float) -> None:
        """Give the node the samples that have come, but end in time for the transmitters' turn.

        Late feedback costs a little depth, whereas a starved transmitter breaks the nulls.
        """
        radio, end_s = self._source.radio, time.monotonic() + self._turn_s
        while radio.backlog.is_ready and time.monotonic() < end_s:
            # Waiting blocks are joined, up to a frame, since each one costs the node some time.
            block = radio.backlog.take(self._frame_samples)
            if block is None:
                raise radio.failure or DeviceError("The radio was closed.")
            if block.segment != self._segment:
                self._restart(block.segment)
            if self._skips_ahead(block):
                continue
            self._has_fed = True
            peak = float(np.abs(block.samples().view(np.float32)).max(initial=0.0))
            self._has_clipped |= peak >= (self._source.info.clip_level or math.inf)
            self.node.feed(block)
            self.node.behind_s = (self._source.now_index - block.end) / self.node.rate_hz
        if isinstance(self.node, ReceiverNode):
            self._want(self.node.wanted_index)

    def close(self) -> None:
        self._source.close()

    def _want(self, index: int) -> None:
        """The worker keeps to the frames by itself, and is told only when it has drifted."""
        self._wanted_index = index
        late = (self._told_index - index) % self._frame_samples
        if not self._told_index or late > 2 * _DRIFT_SAMPLES:
            self._told_index = index + _DRIFT_SAMPLES
            self._source.radio.want(self._told_index, self._frame_samples)

    def _announce(self, block: Block) -> None:
        if self._arrival and block.end >= self._wanted_index:
            self._arrival.set()

    def _skips_ahead(self, block: Block) -> bool:
        """Old samples would only give stale feedback, and keep the node behind."""
        if block.end < self._skip_to_index:
            return True
        now_index = self._source.now_index
        if now_index - block.end > self._config.patience_s / 2 * self._source.info.rate_hz:
            self._skip_to_index = now_index
            self._has_skipped = self._has_fed  # what came while the nodes were made is no loss
        return block.end < self._skip_to_index

    def _restart(self, segment: int) -> None:
        self._told_index = 0  # the worker may be a new one
        self._segment, rate_hz = segment, self._source.info.rate_hz
        self.node = self._new_node(self._config, self._settings, rate_hz, _unseeded())
        self.node.now_s = self._source.now_index / rate_hz


class TransceivingPort(SendingPort):
    """A transmitter that also receives. It starts afresh when either direction loses its phase."""

    def __init__(
        self,
        config: ArrayConfig,
        settings: Transmitter,
        streams: tuple[RadioSource, UsrpSink],
        turn_s: float,
        new_node: NewNode,
    ) -> None:
        super().__init__(config, settings, streams[1], new_node)
        self._ear = ReceivingPort(config, settings, streams[0], turn_s, self._fresh_node)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(super().warnings + self._ear.warnings))

    def serve(self, host_s: float) -> None:
        self._ear.serve(host_s)
        super().serve(host_s)

    def close(self) -> None:
        super().close()
        self._ear.close()

    def _fresh_node(self, *_: object) -> ArrayNode:
        self._restart()
        return self.node


def _unseeded() -> np.random.Generator:
    """A node that restarts must not draw its earlier identity, or the same beacons as another."""
    return np.random.default_rng()
