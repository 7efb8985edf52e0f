"""What transmitters and receivers have in common."""

import logging
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from drivers.streams import Block
from hwtrack.closed_loop.air.beacons import match_beacons
from hwtrack.closed_loop.air.timebase import TimeBase
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import (
    Beacon,
    Beacons,
    NodeMessage,
    ReceiverHealth,
    TransmitterHealth,
)
from hwtrack.closed_loop.nodes.roster import Roster
from hwtrack.closed_loop.payload.streams import PayloadStreams
from hwtrack.closed_loop.plugins import Plugins

_Kind = TypeVar("_Kind", bound=NodeMessage)

_log = logging.getLogger("hwtrack")


class ArrayNode:
    """A node knows only its configuration, its samples and its messages.

    Its own time, `now_s`, comes from its radio's sample index. The tracker and the update period
    in `config`, and `plugins`, may be replaced while it runs. It has joined the array while it has
    a `time_base`.
    """

    def __init__(
        self,
        config: ArrayConfig,
        name: str,
        rate_hz: float,
        random: np.random.Generator,
        payload: PayloadStreams | None,
    ) -> None:
        self.payload = payload or PayloadStreams(config, ())
        self.config = config
        self.plugins = Plugins()
        self.name = name
        self.rate_hz = rate_hz
        self.frame = config.frame
        self.now_s = self.behind_s = 0.0
        self.time_base: TimeBase | None = None
        self.roster = Roster(config)
        self._random = random
        self._boot = self._new_identifier()
        self._count = 0
        self._tried: Beacons | None = None
        self._outbox: list[NodeMessage] = []

    def hear(self, message: NodeMessage) -> None:
        epoch = self.roster.epoch
        is_current = self.roster.admit(message, self.now_s)
        if self.roster.epoch != epoch:
            self._leave()
        if is_current:
            self._take(message)

    def feed(self, block: Block) -> None:
        """Take received samples."""

    def messages(self) -> list[NodeMessage]:
        """What this node has to say since the last call."""
        said, self._outbox = self._outbox, []
        return said

    def say(self, kind: type[_Kind], **fields: Any) -> _Kind:
        self._count += 1
        epoch = self._boot if self.name == self.config.master else self.roster.epoch
        message = kind(sender=self.name, boot=self._boot, count=self._count, epoch=epoch, **fields)
        self.roster.admit(message, self.now_s)
        self._outbox.append(message)
        return message

    def recent(self, name: str, kind: type[_Kind]) -> _Kind | None:
        """That node's newest message of this kind, unless it has been silent for too long."""
        return self.roster.latest(name, kind, self.now_s - self.config.patience_s)

    def transmitter_health(self) -> list[TransmitterHealth | None]:
        return [self.recent(node.name, TransmitterHealth) for node in self.config.transmitters]

    def _a_receiver_searches(self) -> bool:
        healths = (self.recent(node.name, ReceiverHealth) for node in self.config.receivers)
        return any(health and not health.joined for health in healths)

    def _match(self, own: Sequence[Beacon]) -> TimeBase | None:
        """Look for `own` in the master's newest list. That is costly, so each is tried once."""
        listed = self.recent(self.config.master, Beacons)
        if not listed or listed is self._tried:
            return None
        self._tried = listed
        time_base = match_beacons(own, listed.heard, self.frame, self.config.carrier_hz)
        if time_base:
            _log.info(f"{self.name} joined, {-time_base.shift_hz:+.1f} Hz from the master.")
        return time_base

    def _new_identifier(self) -> int:
        return int(self._random.integers(1, 1 << 52))  # exact in any reader's JSON

    def _take(self, message: NodeMessage) -> None:
        raise NotImplementedError

    def _leave(self) -> None:
        """Forget the array's time, and search for it again."""
        raise NotImplementedError
