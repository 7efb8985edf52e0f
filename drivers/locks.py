"""Locks that the system releases when their holder ends, however it ends."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from drivers.errors import InputError


@contextmanager
def sole_writer(output: Path, lock: Path | None = None) -> Iterator[None]:
    """Refuse `output` to all others. It is a folder, unless a `lock` file stands in for it."""
    if sys.platform == "win32":
        yield
        return
    while True:
        handle = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666) if lock else os.open(output, 0)
        try:
            if not _taken(handle):
                raise InputError(
                    f"Another hwtrack is writing {output}. Wait for it, or choose another -o."
                )
            if lock and not os.fstat(handle).st_nlink:
                continue  # its last holder removed it just now
            try:
                yield
            finally:
                if lock:
                    with suppress(OSError):
                        lock.unlink()
            return
        finally:
            os.close(handle)


def _taken(handle: int) -> bool:
    import fcntl

    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # some network file systems have no locks, which must not stop the work
        pass
    return True
