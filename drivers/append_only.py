"""Files of rows that only grow, so that any ending leaves what was last committed.

Their owner keeps a header with `rows`, the count for each file. It replaces that header, through
`commit`, only after the rows have reached the disk. A reader believes the header, not the sizes.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Protocol, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from drivers.atomic import write_atomically
from drivers.errors import InputError
from drivers.outputs import note_output

RowTypes = Mapping[str, np.dtype[Any]]
# Given up at the end, so that a full disk still takes the last header and rows.
_RESERVE, _RESERVE_BYTES = ".reserve", 1 << 17


class _Counting(Protocol):
    rows: dict[str, int]


Header = TypeVar("Header", bound=_Counting)


class AppendOnlyFiles:
    """Rows beyond `rows` are dropped on opening, and `rows` is then kept up. For one thread."""

    def __init__(self, header: Path, types: RowTypes, rows: dict[str, int]) -> None:
        self._header, self._types, self.rows = header, types, rows
        self._unsynced: set[str] = set()
        for litter in header.parent.glob(f".{header.name}.*.part"):
            litter.unlink()
        with suppress(OSError):
            header.with_name(_RESERVE).write_bytes(os.urandom(_RESERVE_BYTES))
        with ExitStack() as opened:
            self._files = {
                name: opened.enter_context(header.with_name(name).open("ab", buffering=0))
                for name in types
            }
            self._cut_back()
            self._opened = opened.pop_all()

    def append(self, rows: Mapping[str, NDArray[Any]]) -> None:
        """All of them, or none."""
        try:
            for name, values in rows.items():
                unwritten = np.ascontiguousarray(values, self._types[name]).view(np.uint8).data
                while unwritten:
                    unwritten = unwritten[self._files[name].write(unwritten) :]
                    self._unsynced.add(name)
        except OSError:
            self._cut_back()
            raise
        for name, values in rows.items():
            self.rows[name] += len(values)

    def commit(self, header: bytes) -> None:
        while self._unsynced:
            os.fsync(self._files[self._unsynced.pop()].fileno())
        _write_durably(self._header, header)

    def release_reserve(self) -> None:
        self._header.with_name(_RESERVE).unlink(missing_ok=True)

    def close(self) -> None:
        self._opened.close()

    def _cut_back(self) -> None:
        for name, file in self._files.items():
            file.truncate(self.rows[name] * self._types[name].itemsize)


def was_left_open(folder: Path) -> bool:
    """Whether a writer began here, and never ended. It may have committed nothing."""
    return (folder / _RESERVE).exists()


def _write_durably(path: Path, content: bytes) -> None:
    """Atomically, and so that a power cut does not undo it."""
    write_atomically(path, content)
    note_output(path, lasting=True)
    with suppress(OSError):  # not every system can sync a folder, and so the new name
        handle = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


class _Stamp(msgspec.Struct):
    version: int


def checked_header(path: Path, kind: type[Header], version: int, files: Iterable[str]) -> Header:
    """A run's header, of `version` or earlier, whose `rows` count each of `files`."""
    text = path.read_bytes()
    try:
        if (stated := msgspec.json.decode(text, type=_Stamp).version) > version:
            raise ValueError(f"its version, {stated}, needs a newer hwtrack")
        header = msgspec.json.decode(text, type=kind)
        if header.rows.keys() != set(files) or min(header.rows.values()) < 0:
            raise ValueError("its counts of rows are damaged")
    except (ValueError, msgspec.DecodeError) as error:
        raise InputError(f"Cannot read the run {path.parent}: {error}.") from error
    return header
