"""What comes on a pipe, kept in a temporary file so that the readers of files can read it."""

import contextlib
import logging
import math
import os
import re
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from drivers.errors import DeviceError, InputError
from drivers.findings import Finding
from drivers.logs.log import Log
from drivers.outputs import place_to_keep
from drivers.pipes.pipe import Pipe
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import StoredFile

FEWEST_READINGS = 16  # from fewer, the period and the unit cannot be told
_LINES_THAT_MUST_READ = 100  # more than any instrument's greeting
_READ_BYTES = 1 << 20
_WAIT_S = 0.05
_REST_PER_WORK = 4
_WORTH_KEEPING_S = 10.0
_COPY_EVERY_S = 1.0
_FASTEST_COUNTER_BYTES_PER_S = 1 << 20  # what comes faster is a file, which needs no copy
_LINE_END = re.compile(rb"\r\n?")

_log = logging.getLogger("hwtrack")


class PipedLines:
    """A pipe's whole lines, and their reading by the reader of text logs."""

    def __init__(self, pipe: Pipe, options: ReadOptions) -> None:
        self.pipe = pipe
        self.count = 0
        self._options = options
        self._unfinished = b""
        self._read_again_s = 0.0

    def batches(self) -> Iterator[bytes]:
        """Lines that end in a newline, or none where nothing has come for a moment."""
        # A serial line may be joined in the middle of a number.
        doubtful = self.pipe.is_serial
        while (more := self.pipe.read(_READ_BYTES, _WAIT_S)) is not None:
            text = self._unfinished + more
            cut = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            whole, self._unfinished = _LINE_END.sub(b"\n", text[:cut]), text[cut:]
            limits.require_within(len(self._unfinished), _READ_BYTES, "bytes in a line")
            if whole and doubtful:
                doubtful = False
                if not re.match(rb"#|[A-Za-z]{4}", whole):
                    whole = whole.partition(b"\n")[2]
            self.count += whole.count(b"\n")
            yield whole
        if self._unfinished:
            yield self._unfinished

    @property
    def is_rested(self) -> bool:
        """Reading again and again must leave most of the time to other work."""
        return time.monotonic() >= self._read_again_s

    def read(self, text: bytes) -> Log:
        from drivers.logs.headerless import read_text_log

        since_s = time.monotonic()
        try:
            with tempfile.TemporaryFile() as file:
                file.write(text)
                file.flush()
                return read_text_log(StoredFile("", file, len(text)), self._options)
        except InputError as error:
            raise InputError(f"Cannot read {self.pipe.name}. {error}") from error
        finally:
            now_s = time.monotonic()
            self._read_again_s = now_s + _REST_PER_WORK * (now_s - since_s)

    def read_so_far(self, text: bytes) -> Log | None:
        """None while it is too early to tell; a mistake is raised as soon as it is sure."""
        try:
            log = self.read(text)
        except InputError:
            if self.count >= _LINES_THAT_MUST_READ:
                raise
            return None
        return log if len(log.values) >= FEWEST_READINGS else None


@contextlib.contextmanager
def spooled_file(pipe: Pipe, suffix: str) -> Iterator[Path]:
    """All that comes, for a format that can be read only whole."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{Path(pipe.name).name}{suffix}"
        with path.open("wb") as file:
            while more := pipe.read(_READ_BYTES):
                file.write(more)
                limits.require_within(file.tell(), limits.ARRAY_BYTES, "bytes on a pipe")
        yield path


def read_piped_log(pipe: Pipe, options: ReadOptions, stop_s: float) -> Log:
    """Until the pipe ends or fails, `stop_s` of readings have come, or Ctrl-C."""
    lines, text, ended = PipedLines(pipe, options), bytearray(), []
    copy = _Copy(text)
    try:
        _gather(lines, text, stop_s, copy)
    except (KeyboardInterrupt, DeviceError) as error:
        if not text:
            raise
        cause = str(error) or "The run was interrupted."
        ended = [Finding("interrupted", f"{cause} The readings so far were kept.")]
    finally:
        copy.finish()
    try:
        log = lines.read(bytes(text))
    except InputError as error:
        if copy.path:
            raise InputError(f"{error} What came is kept in {copy.path}.") from error
        if time.monotonic() - pipe.opened_s < _WORTH_KEEPING_S:
            raise
        descriptor, name = tempfile.mkstemp(".txt", "hwtrack-readings-")
        with os.fdopen(descriptor, "wb") as file:
            file.write(text)
        raise InputError(f"{error} What came is kept in {name}.") from error
    return replace(log, warnings=(*log.warnings, *ended))


class _Copy:
    """Keeps the growing `text` among a command's outputs, so that a kill loses little of it."""

    def __init__(self, text: bytearray) -> None:
        self.path: Path | None = None
        self._text, self._copied = text, 0
        self._since_s = self._due_s = math.inf

    def update(self) -> None:
        now_s = time.monotonic()
        if self._text and self._since_s == math.inf:
            self._since_s, self._due_s = now_s, now_s + _COPY_EVERY_S
        if now_s < self._due_s:
            return
        self._due_s = now_s + _COPY_EVERY_S
        is_live = len(self._text) < _FASTEST_COUNTER_BYTES_PER_S * (now_s - self._since_s)
        if self.path is None and is_live and (path := place_to_keep("readings.txt")):
            self.path = path
            _log.info(f"The readings are kept in {path}, which is itself a SOURCE.")
        self.finish()

    def finish(self) -> None:
        """Copy all that has come."""
        if self.path is None or self._copied == len(self._text):
            return
        try:
            with self.path.open("ab") as file:
                file.truncate(self._copied)  # an interrupted write may have left a part
                file.write(self._text[self._copied :])
                file.flush()
                os.fsync(file.fileno())
            self._copied = len(self._text)
        except OSError as error:  # they are still in memory, so the measurement goes on
            _log.info(f"No more readings are kept in {self.path}: {error.strerror}.")
            self.path, self._due_s = None, math.inf


def _gather(lines: PipedLines, text: bytearray, stop_s: float, copy: _Copy) -> None:
    """It reads what it has only to find a mistake early, or to see whether that is enough."""
    read_again_at: float = FEWEST_READINGS  # a count of lines
    told = False
    for batch in lines.batches():
        text += batch
        limits.require_within(len(text), limits.ARRAY_BYTES, "bytes on a pipe")
        copy.update()
        waited_s = time.monotonic() - lines.pipe.opened_s
        if not told and waited_s > 2:
            _log.info(f"Taking readings from {lines.pipe.name}; Ctrl-C ends that, and keeps them.")
            told = True
        if lines.count < read_again_at or not lines.is_rested:
            continue
        read_again_at = lines.count + 1
        if log := lines.read_so_far(bytes(text)):
            share = len(log.values) * log.period_s / stop_s
            if share >= 1:
                return
            read_again_at = lines.count * (1 + 1 / share) / 2 if share else math.inf
