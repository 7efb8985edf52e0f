"""The bytes of one file, whether it lies on disk or in an archive."""

import mmap
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError

# Each mapping holds a file descriptor, so small stretches are copied instead.
_SMALLEST_MAPPING_BYTES = 2**20
_QUOTED_CHARACTERS = 60


@dataclass(frozen=True)
class StoredFile:
    """`size` bytes from `start` of an open file. `companion` opens a neighbour by its name."""

    name: str
    file: IO[bytes]
    size: int
    start: int = 0
    companion: Callable[[str], "StoredFile | None"] = lambda name: None

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    def read(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes; fewer where the file ends."""
        if not 0 <= offset < self.size:
            return b""
        self.file.seek(self.start + offset)
        return self.file.read(max(0, min(count, self.size - offset)))

    def view(self, offset: int, count: int) -> NDArray[np.uint8]:
        """Exactly `count` bytes, read-only. Their mapping ends with the last reference to them."""
        position = self.start + offset
        if os.fstat(self.file.fileno()).st_size < position + count:
            raise InputError(f"{self.name} became shorter while it was being read.")
        if count < _SMALLEST_MAPPING_BYTES:
            return np.frombuffer(self.read(offset, count), np.uint8)
        lead = position % mmap.ALLOCATIONGRANULARITY
        window = mmap.mmap(
            self.file.fileno(), lead + count, access=mmap.ACCESS_READ, offset=position - lead
        )
        return np.frombuffer(window, np.uint8, count, lead)

    def reopened(self) -> "StoredFile":
        """The same bytes through a handle of their own, which the caller closes."""
        return replace(self, file=os.fdopen(os.dup(self.file.fileno()), "rb"))


def open_stored(path: Path, handles: ExitStack) -> StoredFile:
    """The file at `path`. It, and any companion that is asked for, closes with `handles`."""

    def companion(name: str) -> StoredFile | None:
        neighbour = path.parent / name
        beside = neighbour.name == name and os.path.isfile(neighbour)  # noqa: PTH113 (never raises)
        return open_stored(neighbour, handles) if beside else None

    try:
        file = handles.enter_context(path.open("rb"))
    except OSError as error:
        raise InputError(f"{path.name} cannot be opened: {error.strerror}.") from error
    return StoredFile(path.name, file, os.fstat(file.fileno()).st_size, companion=companion)


def quoted(text: object) -> str:
    """Text from a file, made short and printable for a message."""
    whole = str(text)
    shown = "".join(c if c.isprintable() else " " for c in whole[:_QUOTED_CHARACTERS])
    return f"'{shown}{'…' if len(whole) > _QUOTED_CHARACTERS else ''}'"


def listed(names: list[str], most: int = 12) -> str:
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
