"""The header that GNU Radio's ZeroMQ sinks put before the samples when they pass tags.

It holds the number of the first sample and a count of tags. Each tag is a sample number and three
serialised values (key, value, source), which are skipped.
"""

import struct

_MAGIC = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3sQQ")
_TAG_NUMBER_BYTES = 8
_VALUES_IN_A_TAG = 3
# By type code: true, false, int32, double, complex, null, uint64, int64.
_FIXED_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_SYMBOL, _PAIR, _VECTOR, _DICTIONARY, _UNIFORM_VECTOR, _TUPLE = 2, 7, 8, 9, 10, 12
# By item code: u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64.
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def has_tag_header(message: bytes) -> bool:
    if len(message) < _HEADER.size or not message.startswith(_MAGIC):
        return False
    return bool(_HEADER.unpack_from(message)[2] < len(message))


def split_tag_header(message: bytes) -> tuple[int, bytes]:
    """The number of the first sample, and the samples' bytes."""
    if not has_tag_header(message):
        raise ValueError("the tag header is missing")
    _, number, tags = _HEADER.unpack_from(message)
    at = _HEADER.size
    try:
        for _ in range(tags):
            at = _skip_values(message, at + _TAG_NUMBER_BYTES, _VALUES_IN_A_TAG)
    except (LookupError, struct.error) as error:
        raise ValueError("a tag is damaged or of an unknown type") from error
    if at > len(message):
        raise ValueError("a tag is cut short")
    return number, message[at:]


def _skip_values(message: bytes, at: int, count: int) -> int:
    while count:
        code, at, count = message[at], at + 1, count - 1
        if code == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif code in (_PAIR, _DICTIONARY):
            count += 2
        elif code in (_VECTOR, _TUPLE):
            count += struct.unpack_from(">I", message, at)[0]
            at += 4
        elif code == _UNIFORM_VECTOR:
            item, length, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + length * _ITEM_BYTES[item]
        else:
            at += _FIXED_BYTES[code]
    return at
