"""A receiver: it measures every link, and the payload that reaches it."""

import math

import numpy as np
from msgspec.structs import replace

from drivers.streams import Block
from hwtrack.closed_loop.air.beacons import BeaconSearch
from hwtrack.closed_loop.air.pulses import SampleHistory
from hwtrack.closed_loop.air.timebase import TimeBase
from hwtrack.closed_loop.config import ArrayConfig, Receiver
from hwtrack.closed_loop.messages import (
    Beacons,
    LinkReading,
    NodeMessage,
    ReceiverHealth,
    Soundings,
)
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.nodes.controller import Controller
from hwtrack.closed_loop.nodes.links import LinkFollower

_SPARE_SAMPLES = 4


class ReceiverNode(ArrayNode):
    """The master also lists the beacons that it hears and, in that design, sends the weights."""

    def __init__(
        self, config: ArrayConfig, settings: Receiver, rate_hz: float, random: np.random.Generator
    ) -> None:
        super().__init__(config, settings.name, rate_hz, random)
        self._settings = settings
        self._is_master = self.name == config.master
        self._history = SampleHistory(rate_hz)
        self._search = BeaconSearch(self.frame, self._history)
        self._links: LinkFollower | None = None
        self._controller = None
        self._next_frame = 0
        self._heard_frame = 0
        self._health_due_s = 0.0
        self._sounding_amplitude = config.sounding.amplitude or config.amplitude
        if self._is_master:
            self._join(TimeBase(config.carrier_hz, 0.0, 0.0, 0.0))
            self._controller = Controller(self) if config.feedback == "master" else None

    @property
    def wanted_index(self) -> int:
        """The sample before which this node has nothing to do."""
        due_s = self._health_due_s
        if self.time_base:
            start_s = self._next_frame * self.frame.period_s
            due_s = self.time_base.own_s(start_s + self.frame.sounding_s)
        return math.ceil(due_s * self.rate_hz) + _SPARE_SAMPLES

    def feed(self, block: Block) -> None:
        history = self._history
        history.append(block.index, block.samples())
        self.now_s = history.end / self.rate_hz
        if history.end < self.wanted_index:
            return
        self._listen_for_beacons()
        self._skip_lost_frames()
        while self.time_base and history.end >= self.wanted_index:
            self._measure_frame(self._next_frame)
            self._next_frame += 1
        if not self.time_base:
            self.say(ReceiverHealth, joined=False)
            self._health_due_s = self.now_s + self.frame.period_s
        frame_samples = math.ceil(self.frame.period_s * self.rate_hz)
        history.forget_before(history.end - max(frame_samples, self._search.needed_samples))

    def messages(self) -> list[NodeMessage]:
        if self._controller:
            self._controller.steer()
        return super().messages()

    def _take(self, message: NodeMessage) -> None:
        if self._controller:
            self._controller.observe(message)

    def _join(self, time_base: TimeBase) -> None:
        self.time_base = time_base
        self._links = LinkFollower(self.config, self._settings, time_base)
        self._next_frame = self.frame.number_at(time_base.array_s(self.now_s)) + 1
        self._heard_frame = self._next_frame

    def _leave(self) -> None:
        if not self._is_master:
            self.time_base = self._links = None
            self._search.heard.clear()

    def _listen_for_beacons(self) -> None:
        if not self._is_master:
            if not self.time_base:
                self._search.search()
                if time_base := self._match(self._search.heard):
                    self._join(time_base)
            return
        searching = any(health and not health.tuning for health in self.transmitter_health())
        if (searching or self._a_receiver_searches()) and self._search.search():
            self.say(Beacons, heard=self._search.newest)

    def _skip_lost_frames(self) -> None:
        if self.time_base:
            first_s = self.time_base.array_s(self._history.first / self.rate_hz)
            self._next_frame = max(self._next_frame, self.frame.number_at(first_s) + 1)

    def _measure_frame(self, frame: int) -> None:
        assert self._links
        senders = self.transmitter_health()
        power = self._payload_power(frame - 1)
        readings = self._links.measure(self._history, frame, senders)
        gains = tuple((self._links.gains / self._sounding_amplitude**2).tolist())
        self.say(ReceiverHealth, joined=True, frame=frame - 1, power=power, gains=gains)
        if frame % self.config.frames_per_update == 0:
            links = [self._per_unit_sent(reading) for reading in readings]
            self._take(self.say(Soundings, frame=frame, links=links))
        states = {reading.state for reading in readings}
        if "locked" in states or "lost" not in states:
            self._heard_frame = frame
        elif (frame - self._heard_frame) * self.frame.period_s > 2 * self.config.patience_s:
            self._leave()

    def _per_unit_sent(self, reading: LinkReading) -> LinkReading:
        if not reading.pulse:
            return reading
        magnitude = reading.pulse.magnitude / self._sounding_amplitude
        return replace(reading, pulse=replace(reading.pulse, magnitude=magnitude))

    def _payload_power(self, frame: int) -> float | None:
        """The mean power near the array's carrier, in a band about 1 / slot wide.

        Multiplying each slot-long mean by the next, rather than by itself, leaves the noise out.
        """
        assert self.time_base
        assert self._links
        first = math.ceil(self.time_base.own_s(self.frame.payload_start_s(frame)) * self.rate_hz)
        if first < self._history.first:
            return None
        length = round(self.frame.slot_s * self.rate_hz)
        count = int(self.frame.payload_s * self.rate_hz) // length
        cycles_per_sample = (self.time_base.shift_hz - self._links.high_hz) / self.rate_hz
        mixer = np.exp(-1j * math.tau * cycles_per_sample * np.arange(length)) / length
        pieces = self._history.windows(first + length * np.arange(count), length)
        means = np.einsum("pn,n->p", pieces, mixer)
        return float(abs(np.mean(means[1:] * means[:-1].conj())))
