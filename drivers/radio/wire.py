"""Messages between the application and its worker: a JSON header, then raw samples."""

import json
import struct
from typing import IO, Any

Header = dict[str, Any]
Message = tuple[Header, bytearray]
_LENGTHS = struct.Struct("<II")


def write_message(pipe: IO[bytes], header: Header, payload: bytes = b"") -> None:
    encoded = json.dumps(header).encode()
    pipe.write(_LENGTHS.pack(len(encoded), len(payload)) + encoded)
    pipe.write(payload)
    pipe.flush()


def read_message(pipe: IO[bytes]) -> Message | None:
    """The next message, or None once the other side has gone."""
    lengths = pipe.read(_LENGTHS.size)
    if len(lengths) < _LENGTHS.size:
        return None
    header_bytes, payload_bytes = _LENGTHS.unpack(lengths)
    header, payload = pipe.read(header_bytes), bytearray(pipe.read(payload_bytes))
    if len(header) + len(payload) < header_bytes + payload_bytes:
        return None
    return json.loads(header), payload
