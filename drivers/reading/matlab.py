"""The numeric arrays in MATLAB files of versions 5 to 7, those inside single structs included.

scipy.io.loadmat can crash the interpreter on a damaged file, and unpacks without a limit.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from drivers.errors import InputError
from drivers.reading import limits

_HEADER_BYTES = 128
_ORDERS = {b"IM": "<", b"MI": ">"}
_STORED_AS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS = 2
_NUMERIC_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_INFLATED_AT_ONCE = 2**22

_Element = tuple[int, memoryview]


class MatReader:
    """Raises InputError at a limit, and other errors where the file is damaged."""

    def __init__(self, content: bytes) -> None:
        self._content = memoryview(content)
        self._order = _ORDERS[content[_HEADER_BYTES - 2 : _HEADER_BYTES]]
        self._inflated_bytes = 0
        self._matrices = 0

    def arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        """A struct's fields go by their own names."""
        for kind, body in self._elements(self._content[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                kind, body = next(self._elements(self._inflated(body)))
            if kind == _MATRIX:
                yield from self._arrays_in(body, "", 0)

    def _elements(self, content: memoryview) -> Iterator[_Element]:
        position = 0
        while position + 8 <= len(content):
            kind, size = struct.unpack_from(f"{self._order}II", content, position)
            if kind >> 16:  # four bytes or fewer share the tag's eight
                yield kind & 0xFFFF, content[position + 4 : position + 4 + min(kind >> 16, 4)]
                position += 8
                continue
            if not kind or position + 8 + size > len(content):
                raise InputError("It is a MATLAB file that is cut off or damaged.")
            yield kind, content[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _inflated(self, packed: memoryview) -> memoryview:
        inflater, content = zlib.decompressobj(), bytearray()
        part = inflater.decompress(packed, _INFLATED_AT_ONCE)
        while part:
            content += part
            self._inflated_bytes += len(part)
            limits.require_unpackable(self._inflated_bytes, len(self._content))
            limits.require_within(self._inflated_bytes, limits.ARRAY_BYTES, "bytes of arrays")
            part = inflater.decompress(inflater.unconsumed_tail, _INFLATED_AT_ONCE)
        return memoryview(content)

    def _arrays_in(
        self, matrix: memoryview, field: str, depth: int
    ) -> Iterator[tuple[str, np.ndarray]]:
        self._matrices += 1
        limits.require_within(self._matrices, limits.ARCHIVE_MEMBERS, "variables and fields")
        limits.require_within(depth, limits.METADATA_DEPTH, "levels of nesting in structs")
        parts = self._elements(matrix)
        flags = int(self._numbers(next(parts))[0]) if len(matrix) else 0
        matrix_class = flags & 0xFF
        if flags & _LOGICAL_FLAG or matrix_class not in (_STRUCT_CLASS, *_NUMERIC_CLASSES):
            return
        shape = self._numbers(next(parts))[:64].tolist()
        name = _text(next(parts)[1]) or field
        if matrix_class != _STRUCT_CLASS:
            values = self._numbers(next(parts)).astype(_NUMERIC_CLASSES[matrix_class], copy=False)
            if flags & _COMPLEX_FLAG:
                values = values.astype(np.result_type(values, np.complex64))
                values.imag = self._numbers(next(parts))
            if name:
                yield name, values.reshape(shape, order="F")
        elif math.prod(shape) == 1:
            width, names = int(self._numbers(next(parts))[0]), next(parts)[1]
            for start, (_, body) in zip(range(0, len(names), width), parts, strict=True):
                yield from self._arrays_in(body, _text(names[start : start + width]), depth + 1)

    def _numbers(self, element: _Element) -> np.ndarray:
        return np.frombuffer(element[1], self._order + _STORED_AS[element[0]])


def _text(padded: memoryview) -> str:
    return bytes(padded).partition(b"\0")[0].decode(errors="replace")
