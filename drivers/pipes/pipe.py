"""The bytes of a pipe or a serial device. A thread takes them, so that their writer never waits."""

import contextlib
import fcntl
import logging
import os
import re
import select
import stat
import termios
import threading
import time
import tty
from pathlib import Path

from drivers.errors import DeviceError, InputError

STANDARD_INPUT = "-"

_HELD_BYTES = 128 << 20
_READ_BYTES = 1 << 20
_POLL_S = 0.1
_QUIET_S = 3.0
_BAUD = re.compile(r"(.+)@(\d{2,7})")


def path_of(spec: str) -> Path:
    """Of a file, a pipe or a device. A serial device's name may end in its speed: @115200."""
    if spec == STANDARD_INPUT:
        return Path("/dev/stdin")
    found = _BAUD.fullmatch(spec)
    return Path(found[1] if found and _is_stream(found[1]) else spec)


def is_pipe(spec: str) -> bool:
    """Standard input that is redirected from a file is a file."""
    return _is_stream(0 if spec == STANDARD_INPUT else path_of(spec))


def _is_stream(file: int | str | Path) -> bool:
    try:
        mode = os.stat(file).st_mode  # noqa: PTH116 (it may be a descriptor)
    except (OSError, ValueError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode) or stat.S_ISSOCK(mode)


class Pipe:
    """`close` may come from another thread. `held_back_s` is when its writer last had to wait."""

    def __init__(self, spec: str) -> None:
        self.name = "standard input" if spec == STANDARD_INPUT else str(path_of(spec))
        self.opened_s = time.monotonic()
        self.taken_bytes = 0
        self.held_back_s: float | None = None
        self._descriptor = _open(spec)
        self.is_serial = os.isatty(self._descriptor)
        try:
            if self.is_serial:
                _set_up_serial(self._descriptor, spec)
            elif spec not in (STANDARD_INPUT, self.name) and _BAUD.fullmatch(spec):
                raise InputError(f"{self.name} is no serial device, so it has no speed to set.")
        except BaseException:
            os.close(self._descriptor)
            raise
        with contextlib.suppress(AttributeError, OSError):  # only Linux can enlarge a pipe
            fcntl.fcntl(self._descriptor, fcntl.F_SETPIPE_SZ, _READ_BYTES)
        self._held = bytearray()
        self._ended = self._closing = False
        self._failure: DeviceError | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._take_all, daemon=True)
        self._thread.start()

    def peek(self, count: int, until: re.Pattern[bytes] | None = None) -> bytes:
        """Wait for `count` bytes, a match of `until`, or the end. They stay to be read."""

        def suffices() -> bool:
            found = until and until.search(self._held, 0, count)
            return bool(self._ended or found or len(self._held) >= count)

        with self._changed:
            if not self._changed.wait_for(suffices, _QUIET_S):
                logging.getLogger("hwtrack").info(f"Waiting for data from {self.name}.")
                self._changed.wait_for(suffices)
            return bytes(self._held[:count])

    def read(self, most: int, timeout_s: float | None = None, least: int = 1) -> bytes | None:
        """None after the last byte, and empty if `least` have not come in time.

        A device that failed is raised after all that it delivered.
        """
        with self._changed:
            if not self._changed.wait_for(
                lambda: len(self._held) >= least or self._ended, timeout_s
            ):
                return b""
            taken = bytes(memoryview(self._held)[:most])
            del self._held[:most]
            self._changed.notify_all()
        if self._failure and not taken:
            raise self._failure
        return taken or None

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._held.clear()
            self._changed.notify_all()
        self._thread.join()

    def _take_all(self) -> None:
        try:
            while not self._closing and self._take():
                pass
            if self.is_serial and not self._closing:  # it ends only when it is unplugged
                self._failure = DeviceError(f"{self.name} went away. Check its cable.")
        except OSError as error:
            self._failure = DeviceError(f"{self.name} failed: {error.strerror}. Check its cable.")
        finally:
            os.close(self._descriptor)
            with self._changed:
                self._ended = True
                self._changed.notify_all()

    def _take(self) -> bool:
        """False at the end."""
        if not select.select([self._descriptor], [], [], _POLL_S)[0]:
            return True
        try:
            taken = os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return True
        with self._changed:
            while len(self._held) > _HELD_BYTES and not self._closing:
                self._changed.wait()
                self.held_back_s = time.monotonic()
            self._held += taken
            self.taken_bytes += len(taken)
            self._changed.notify_all()
        return bool(taken)


def _open(spec: str) -> int:
    """Without waiting for a named pipe's writer, or for a modem's carrier."""
    if spec != STANDARD_INPUT:
        try:
            return os.open(path_of(spec), os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        except OSError as error:
            group = " A serial device may need you in the group dialout."
            advice = group * isinstance(error, PermissionError)
            raise InputError(f"{spec} cannot be opened: {error.strerror}.{advice}") from error
    return os.dup(0)


def _set_up_serial(descriptor: int, spec: str) -> None:
    """Raw, since a terminal would change bytes, and echo them to the instrument."""
    with contextlib.suppress(OSError):
        if os.tcgetpgrp(descriptor) > 0:
            raise InputError(
                f"{spec} is this terminal. Pipe data into it, as in `cat log.txt | hwtrack ... -`."
            )
    found = _BAUD.fullmatch(spec)
    speed = found and getattr(termios, f"B{found[2]}", None)
    if found and not speed:
        raise InputError(f"{found[2]} is not a speed of a serial line, such as 9600 or 115200.")
    tty.setraw(descriptor, termios.TCSANOW)
    settings = termios.tcgetattr(descriptor)
    settings[tty.CFLAG] |= termios.CLOCAL | termios.CREAD
    if speed:
        settings[tty.ISPEED] = settings[tty.OSPEED] = speed
    termios.tcsetattr(descriptor, termios.TCSANOW, settings)
