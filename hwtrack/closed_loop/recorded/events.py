"""What happened in a run, as told by the changes in its messages."""

import math

import msgspec

from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import NodeMessage, ReceiverHealth, Soundings, TransmitterHealth

_DRY_NOTICE_S = 5.0  # a starved radio runs dry many times a second


class RunEvent(msgspec.Struct, frozen=True):
    time_s: float
    node: str
    what: str


class EventWatch:
    """Collects `events`. Whoever has stored them may clear the list."""

    def __init__(self, config: ArrayConfig) -> None:
        self.events: list[RunEvent] = []
        self._senders = [node.name for node in config.transmitters]
        self._patience_s = config.patience_s
        self._heard_s: dict[str, float] = {}
        self._dry_s: dict[str, float] = {}
        self._states: dict[tuple[str, str], object] = {}

    def hear(self, message: NodeMessage, now_s: float) -> None:
        name = message.sender

        def note(topic: str, state: object, what: str, at_first: object = False) -> None:
            if self._states.get((name, topic), at_first) != state:
                self.events.append(RunEvent(now_s, name, what))
            self._states[name, topic] = state

        note("boot", message.boot, "restarted", message.boot)
        if isinstance(message, TransmitterHealth):
            joined = bool(message.tuning)
            note("joined", joined, "joined" if joined else "lost the array")
            note("sending", bool(message.power), "began to send" if message.power else "muted")
            if now_s >= self._dry_s.get(name, -math.inf) + _DRY_NOTICE_S:
                if message.underflows != self._states.get((name, "underflows"), 0):
                    self._dry_s[name] = now_s
                note("underflows", message.underflows, "ran dry", 0)
            note("clipped", message.clipped, "clipped")
        elif isinstance(message, ReceiverHealth):
            note("joined", message.joined, "joined" if message.joined else "lost the array")
        elif isinstance(message, Soundings):
            for sender, link in zip(self._senders, message.links, strict=False):
                is_lost = link.state == "lost"
                note(f"link {sender}", is_lost, f"{'lost' if is_lost else 'regained'} {sender}")
        self._heard_s.pop(name, None)
        self._heard_s[name] = now_s
        quietest, heard_s = next(iter(self._heard_s.items()))
        if now_s - heard_s > self._patience_s:
            self.events.append(RunEvent(heard_s, quietest, "fell silent"))
            del self._heard_s[quietest]
