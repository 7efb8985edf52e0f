"""Keeping a second hwtrack process off a radio; UHD's own lock does nothing on an N210."""

import fcntl
import os
import re
import time
from pathlib import Path

from drivers.errors import DeviceError

_FOLDER = Path("/tmp")  # not TMPDIR, which differs between users
_WAIT_S = 2.0  # for a worker whose parent has just died


def lock_radio(serial: str, name: str) -> None:
    """Hold the lock until this process ends, however it ends."""
    path = _FOLDER / f"hwtrack-usrp-{re.sub(r'[^0-9A-Za-z.]', '_', serial)}.lock"
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_EXCL)
        os.fchmod(descriptor, 0o444)
    except FileExistsError:
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    deadline_s = time.monotonic() + _WAIT_S
    while time.monotonic() < deadline_s:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            time.sleep(0.05)
    raise DeviceError(
        f"The radio at {name} is in use by another hwtrack process. Stop that one first."
    )
