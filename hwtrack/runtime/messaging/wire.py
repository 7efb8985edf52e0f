"""Messages as bytes: one JSON object that states its `type` and `version`."""

from collections.abc import Iterable
from dataclasses import dataclass

import msgspec

from drivers.json_text import json_bytes

VERSION = 1
LARGEST_MESSAGE_BYTES = 1 << 20


class Message(msgspec.Struct, frozen=True, kw_only=True, tag_field="type"):
    """The base of all messages: `class Ping(Message, frozen=True, kw_only=True, tag="ping")`.

    JSON has no NaN, so a number that may be missing is declared `float | None`. Readers skip
    fields that they do not know, so adding one with a default needs no new version.
    """

    version: int = VERSION


def encode(message: Message, run: str | None = None) -> bytes:
    """`run` names the run that the message comes from, or that it is meant for."""
    body = json_bytes(message)
    return body if run is None else b'%s,"run":%s}' % (body[:-1], msgspec.json.encode(run))


def type_name(kind: type[Message]) -> str:
    return str(kind.__struct_config__.tag)


@dataclass
class Dropped:
    """Counts of the messages that could not be used. `newer` ones need a newer hwtrack."""

    malformed: int = 0
    oversized: int = 0
    newer: int = 0

    @property
    def total(self) -> int:
        return self.malformed + self.oversized + self.newer


class _Stamp(msgspec.Struct):
    type: str
    version: int
    run: str | None = None


class Decoder:
    """Checks bytes against the expected kinds of message, and counts what it drops."""

    def __init__(self, kinds: Iterable[type[Message]]) -> None:
        self._decoders = {type_name(kind): msgspec.json.Decoder(kind) for kind in kinds}
        self.dropped = Dropped()

    def decode(self, body: bytes) -> Message | None:
        """None for a faulty message, and for a sound one of a kind that was not asked for."""
        decoded = self.decode_with_run(body)
        return decoded[0] if decoded else None

    def decode_with_run(self, body: bytes) -> tuple[Message, str | None] | None:
        if len(body) > LARGEST_MESSAGE_BYTES:
            self.dropped.oversized += 1
            return None
        try:
            stamp = msgspec.json.decode(body, type=_Stamp)
            if stamp.version > VERSION:
                self.dropped.newer += 1
            elif stamp.type in self._decoders:
                return self._decoders[stamp.type].decode(body), stamp.run
        except (ValueError, msgspec.DecodeError, RecursionError):
            self.dropped.malformed += 1
        return None
