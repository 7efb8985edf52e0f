"""The header that GNU Radio's ZeroMQ sinks put before the samples when they pass tags.

It holds the number of the first sample and a count of tags. Each tag is a sample number and three
serialised values: key, value and source.
"""

import struct
from typing import Any

from drivers.captures.pmt import PmtReader
from drivers.errors import InputError

_MAGIC = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3sQQ")

# For a sample's number, the values of its tags by their keys.
Tags = dict[int, dict[str, Any]]


def has_tag_header(message: bytes) -> bool:
    if len(message) < _HEADER.size or not message.startswith(_MAGIC):
        return False
    return bool(_HEADER.unpack_from(message)[2] < len(message))


def split_tag_header(message: bytes) -> tuple[int, Tags, bytes]:
    """The number of the first sample, the tags, and the samples' bytes."""
    if not has_tag_header(message):
        raise ValueError("the tag header is missing")
    _, number, count = _HEADER.unpack_from(message)
    reader = PmtReader(message, _HEADER.size)
    tags: Tags = {}
    try:
        for _ in range(count):
            tagged = reader.unpack("<Q")
            key, value, _ = reader.value(), reader.value(), reader.value()
            tags.setdefault(tagged, {})[str(key)] = value
    except InputError as error:
        raise ValueError("a tag is damaged or of an unknown type") from error
    return number, tags, message[reader.position :]
