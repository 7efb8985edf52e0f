"""The latest word from each node, whatever the order in which messages arrive."""

from collections import defaultdict, deque
from typing import TypeVar

from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import (
    Accelerations,
    Forecast,
    NodeMessage,
    ReceiverHealth,
    Soundings,
    TransmitterHealth,
    Weights,
)

_Kind = TypeVar("_Kind", bound=NodeMessage)
_REMEMBERED_BOOTS = 8


class Roster:
    """`epoch` is the master's present boot, or 0 until it is heard. Times are the listener's."""

    def __init__(self, config: ArrayConfig) -> None:
        self.epoch = 0
        self.misfits = 0
        self._master = config.master
        self._transmitters = {node.name for node in config.transmitters}
        self._receivers = {node.name for node in config.receivers}
        self._boots: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=_REMEMBERED_BOOTS))
        self._latest: dict[tuple[str, type], tuple[NodeMessage, float]] = {}

    def admit(self, message: NodeMessage, now_s: float) -> bool:
        """Note `message`. False if it is of an earlier boot or epoch, or of another array."""
        if not self._fits(message):
            self.misfits += 1
            return False
        boots = self._boots[message.sender]
        if message.boot not in boots:
            boots.append(message.boot)
        if message.boot != boots[-1]:
            return False
        if message.sender == self._master:
            self.epoch = message.boot
        key = message.sender, type(message)
        known = self._latest.get(key)
        if not known or known[0].boot != message.boot or known[0].count < message.count:
            self._latest[key] = message, now_s
        return message.epoch == self.epoch

    def latest(self, name: str, kind: type[_Kind], since_s: float) -> _Kind | None:
        """The newest such message of that node's present boot, if it came after `since_s`."""
        message, came_s = self._latest.get((name, kind), (None, since_s))
        if not isinstance(message, kind) or came_s < since_s:
            return None
        is_current = message.epoch == self.epoch and message.boot == self._boots[name][-1]
        return message if is_current else None

    def _fits(self, message: NodeMessage) -> bool:
        columns, rows = len(self._transmitters), len(self._receivers)
        match message:
            case TransmitterHealth() | Accelerations():
                return message.sender in self._transmitters
            case Soundings():
                return message.sender in self._receivers and len(message.links) == columns
            case ReceiverHealth():
                return message.sender in self._receivers and len(message.gains) in (0, columns)
            case Weights() if len(message.weights) != columns:
                return False
            case Forecast():
                outlook = message.outlook
                by_sender = [*outlook.variance_rad2] if outlook else []
                by_sender += [leak.magnitude for leak in outlook.leaks] if outlook else []
                if any(len(row) != columns for row in by_sender):
                    return False
                for grid in (message.error_rad, message.error_sd_rad):
                    if [len(row) for row in grid] != [columns] * rows:
                        return False
        return message.sender in self._transmitters or message.sender in self._receivers
