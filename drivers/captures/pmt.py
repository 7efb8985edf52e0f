"""GNU Radio's serialised values (PMTs), which make up its tags and the headers of its files."""

import struct
from typing import Any

from drivers.errors import InputError
from drivers.reading import limits

_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_SCALARS = {0x03: ">i", 0x04: ">d", 0x05: ">16s", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _PAIR, _VECTOR, _DICTIONARY, _UNIFORM_VECTOR, _TUPLE = 0x02, 0x07, 0x08, 0x09, 0x0A, 0x0C
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class PmtReader:
    """Reads values one after another. Complex numbers and uniform vectors stay bytes."""

    def __init__(self, content: bytes, position: int = 0) -> None:
        self._content = content
        self.position = position

    def dictionary(self, depth: int = 0) -> dict[str, Any]:
        """A chain of key and value pairs. Releases before 3.9 mark its links as plain pairs."""
        entries = {}
        while (tag := self.unpack(">B")) in (_DICTIONARY, _PAIR):
            entry = self.value(depth + 1)
            if not (isinstance(entry, tuple) and len(entry) == 2):
                raise _damaged()
            entries[str(entry[0])] = entry[1]
        if _CONSTANTS.get(tag, tag) is not None:
            raise _damaged()
        return entries

    def value(self, depth: int = 0) -> Any:
        limits.require_within(depth, limits.METADATA_DEPTH, "levels of nesting in metadata")
        tag = self.unpack(">B")
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _SCALARS:
            return self.unpack(_SCALARS[tag])
        if tag == _SYMBOL:
            return self._take(self.unpack(">H")).decode(errors="replace")
        if tag in (_PAIR, _VECTOR, _TUPLE):
            count = 2 if tag == _PAIR else self.unpack(">I")
            return tuple(self.value(depth + 1) for _ in range(count))
        if tag == _DICTIONARY:
            self.position -= 1
            return self.dictionary(depth)
        if tag == _UNIFORM_VECTOR and (item := self.unpack(">B")) < len(_UNIFORM_ITEM_BYTES):
            count = self.unpack(">I")
            self._take(self.unpack(">B"))  # padding
            return self._take(count * _UNIFORM_ITEM_BYTES[item])
        raise _damaged()

    def unpack(self, layout: str) -> Any:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))[0]

    def _take(self, count: int) -> bytes:
        self.position += count
        if self.position > len(self._content):
            raise _damaged()
        return self._content[self.position - count : self.position]


def _damaged() -> InputError:
    return InputError("A GNU Radio header in it is damaged or cut off.")
