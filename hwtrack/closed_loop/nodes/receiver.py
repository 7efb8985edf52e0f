"""A receiver: it measures every link, and the payload that reaches it."""

import math

import numpy as np

from drivers.streams import Block
from hwtrack.closed_loop.air.beacons import BeaconSearch
from hwtrack.closed_loop.air.pulses import SampleHistory
from hwtrack.closed_loop.air.timebase import TimeBase
from hwtrack.closed_loop.config import ArrayConfig, Receiver
from hwtrack.closed_loop.messages import (
    Beacons,
    NodeMessage,
    ReceiverHealth,
    Soundings,
)
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.nodes.controller import Controller
from hwtrack.closed_loop.nodes.links import LinkFollower
from hwtrack.closed_loop.nodes.meter import PayloadMeter
from hwtrack.closed_loop.payload.streams import PayloadStreams

_SPARE_SAMPLES = 4
_KEPT_FRAMES = 2.1


class ReceiverNode(ArrayNode):
    """The master also lists the beacons that it hears and, in that design, sends the weights.

    With `gather_s`, a node in real time puts steering first: it waits that long for the others'
    soundings, so as to steer once, and leaves all else for `do_chores`.
    """

    def __init__(
        self,
        config: ArrayConfig,
        settings: Receiver,
        rate_hz: float,
        random: np.random.Generator,
        payload: PayloadStreams | None = None,
    ) -> None:
        super().__init__(config, settings.name, rate_hz, random, payload)
        self.gather_s = 0.0
        self._sounded: dict[str, int] = {}
        self._gathered_s = 0.0
        self._steered_frame = -1
        self._unmetered: int | None = None
        self._settings = settings
        self._is_master = self.name == config.master
        self._history = SampleHistory(rate_hz)
        self._search = BeaconSearch(self.frame, self._history)
        self._links: LinkFollower | None = None
        self._controller = None
        self._next_frame = 0
        self._heard_frame = 0
        self._health_due_s = 0.0
        self._meter = PayloadMeter(config, settings, self._history, self.payload)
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
        if self.now_s > self._gathered_s + self.gather_s:
            self._meter_frame()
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
        frame_samples = math.ceil(_KEPT_FRAMES * self.frame.period_s * self.rate_hz)
        history.forget_before(history.end - max(frame_samples, self._search.needed_samples))

    def messages(self) -> list[NodeMessage]:
        if self._controller and not self._gathers():
            self._controller.steers_first = bool(self.gather_s)
            self._controller.steer(self.now_s + self.behind_s)
        return super().messages()

    @property
    def next_frame(self) -> int | None:
        """The one whose soundings it waits for, if it has joined."""
        return self._next_frame if self.time_base else None

    def do_chores(self) -> None:
        self._meter_frame()
        if self._controller:
            self._controller.do_chores()

    def _gathers(self) -> bool:
        if not self.gather_s or self.name not in self._sounded:
            return False
        own, frames = self._sounded[self.name], self._sounded.values()
        if own == self._steered_frame:
            return max(frames) > own  # its own are about to come
        if min(frames) < own and self.now_s < self._gathered_s:
            return True
        self._steered_frame = own
        return False

    def _take(self, message: NodeMessage) -> None:
        if isinstance(message, Soundings) and message.frame <= self._next_frame:
            self._sounded[message.sender] = message.frame
        if self._controller:
            self._controller.observe(message)

    def _join(self, time_base: TimeBase) -> None:
        self.time_base = time_base
        self._links = LinkFollower(self.config, self._settings, time_base)
        self._next_frame = self.frame.number_at(time_base.array_s(self.now_s)) + 1
        self._heard_frame = self._next_frame

    def _leave(self) -> None:
        if not self._is_master:
            self.time_base = self._links = self._unmetered = None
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

    def _meter_frame(self) -> None:
        frame, self._unmetered = self._unmetered, None
        if frame is not None and self.time_base and self._links:
            self.say(
                ReceiverHealth,
                joined=True,
                frame=frame,
                gains=tuple(self._links.gains.tolist()),
                carrier_shift_hz=self.time_base.shift_hz,
                **self._meter.measure(
                    frame, self.time_base, self._links.high_hz, self.transmitter_health()
                ),
            )

    def _measure_frame(self, frame: int) -> None:
        assert self._links
        self._meter_frame()
        readings = self._links.measure(self._history, frame, self.transmitter_health())
        self._unmetered, self._gathered_s = frame - 1, self.now_s + self.gather_s
        if not self.gather_s:
            self._meter_frame()
        if frame % self.config.frames_per_update == 0:
            self._take(self.say(Soundings, frame=frame, links=readings))
        states = {reading.state for reading in readings}
        if "locked" in states or "lost" not in states:
            self._heard_frame = frame
        elif (frame - self._heard_frame) * self.frame.period_s > 2 * self.config.patience_s:
            self._leave()
