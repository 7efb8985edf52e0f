"""Finding an interpreter with a working radio library, and running the worker under it."""

import contextlib
import fcntl
import math
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from drivers.errors import DeviceError, InputError
from drivers.findings import Finding
from drivers.radio.driver_log import log_findings
from drivers.radio.wire import Header, Message, read_message, write_message

_SCRIPT = Path(__file__).parent / "worker" / "launch.py"
_SYSTEM_INTERPRETERS = ("/usr/bin/python3", "/usr/local/bin/python3", "/opt/homebrew/bin/python3")
_PIPE_BYTES = 1 << 20
_ANSWER_TIMEOUT_S = 60.0
_CLOSE_TIMEOUT_S = 5.0
_LOG_BYTES = 1 << 16
_ENVIRONMENT = {
    "UHD_LOG_FASTPATH_DISABLE": "1",
    "UHD_LOG_CONSOLE_LEVEL": "info",
    "OPENBLAS_NUM_THREADS": "1",
}


@dataclass(frozen=True)
class Library:
    """The Python `binding` of a radio library. The user may name its interpreter in `variable`."""

    name: str
    binding: str
    variable: str
    debian_packages: str


UHD = Library("UHD", "pyuhd", "HWTRACK_UHD_PYTHON", "python3-uhd")
SOAPY = Library("SoapySDR", "SoapySDR", "HWTRACK_SOAPY_PYTHON", "python3-soapysdr python3-numpy")


class Worker:
    """A worker process that has loaded its library. It ends when its parent does."""

    def __init__(self, library: Library, command: list[str]) -> None:
        self._library = library
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the worker)
        self._log_seen_bytes = 0
        try:
            self._process = subprocess.Popen(
                [*command, str(_SCRIPT), library.binding],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env=os.environ | _ENVIRONMENT,
                start_new_session=True,  # Ctrl-C is the application's to handle
            )
        except OSError as error:
            self._log.close()
            raise DeviceError(f"it does not run ({error.strerror})") from error
        assert self._process.stdin
        assert self._process.stdout
        self._requests, self._events = self._process.stdin, self._process.stdout
        with contextlib.suppress(AttributeError, OSError):  # only Linux can enlarge a pipe
            fcntl.fcntl(self._events, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
            fcntl.fcntl(self._requests, fcntl.F_SETPIPE_SZ, _PIPE_BYTES // 4)
        self._sending = threading.Lock()
        self._deadline_s = math.inf
        threading.Thread(target=self._kill_when_hung, daemon=True).start()
        self.process_id = self._process.pid
        self.hello = self._greeting()

    def send(self, header: Header, payload: bytes = b"") -> bool:
        """False if the worker has gone; `read` then tells why."""
        try:
            with self._sending:
                write_message(self._requests, header, payload)
        except (OSError, ValueError):  # ValueError: another thread has closed the pipe
            return False
        return True

    def read(self, timeout_s: float = _ANSWER_TIMEOUT_S) -> Message:
        """The next event. A worker's error, its death, or silence for `timeout_s` is raised."""
        message = self._read_within(timeout_s)
        if message is None:
            raise DeviceError(f"The radio's worker process ended unexpectedly ({self._fate()}).")
        header = message[0]
        if header["event"] == "error":
            raise (InputError if header["input"] else DeviceError)(header["message"])
        return message

    def new_findings(self) -> list[Finding]:
        """What the library has warned of since the last call."""
        logged = os.pread(self._log.fileno(), _LOG_BYTES, self._log_seen_bytes)
        whole = logged[: logged.rfind(b"\n") + 1] if len(logged) < _LOG_BYTES else logged
        self._log_seen_bytes += len(whole)
        return log_findings(self._library.name, whole.decode(errors="replace"))

    def log_tail(self) -> str:
        """The latest part of all that the library has printed."""
        start = max(os.fstat(self._log.fileno()).st_size - _LOG_BYTES, 0)
        return os.pread(self._log.fileno(), _LOG_BYTES, start).decode(errors="replace")

    def ask_to_stop(self) -> None:
        self._process.terminate()

    def close(self) -> None:
        """Stop the radio's streams, and wait for the worker to end. Not while another reads."""
        self.ask_to_stop()
        self._events.close()
        self._wait()
        with self._sending, contextlib.suppress(OSError):
            self._requests.close()
        self._log.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _greeting(self) -> Header:
        try:
            message = self._read_within(_ANSWER_TIMEOUT_S)
            if message is None:
                raise DeviceError(self._fate())
        except BaseException:
            self.close()
            raise
        return message[0]

    def _read_within(self, timeout_s: float) -> Message | None:
        self._deadline_s = time.monotonic() + timeout_s
        try:
            return read_message(self._events)
        finally:
            self._deadline_s = math.inf

    def _kill_when_hung(self) -> None:
        while self._process.returncode is None:
            time.sleep(0.2)
            if time.monotonic() > self._deadline_s:
                self._process.kill()

    def _wait(self) -> int:
        try:
            return self._process.wait(_CLOSE_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            return self._process.wait()

    def _fate(self) -> str:
        status = self._wait()
        if status < 0:
            return f"killed by signal {-status}"
        lines = self.log_tail().strip().splitlines()
        return lines[-1] if lines and status else f"exit status {status}"


def start_worker(library: Library = UHD) -> Worker:
    """A worker under the first interpreter in which the library works."""
    problems = {}
    for interpreter in _interpreters(library):
        try:
            return _start_under(library, interpreter)
        except DeviceError as error:
            problems[interpreter] = str(error)
    found = "; ".join(f"{interpreter}: {problem}" for interpreter, problem in problems.items())
    raise DeviceError(
        f"No Python here has a working {library.binding} ({found}). Install {library.name}'s "
        f"Python package (on Debian and Ubuntu, `apt install {library.debian_packages}`), "
        f"or name an interpreter that has it in {library.variable}."
    )


def _start_under(library: Library, interpreter: str) -> Worker:
    try:
        return Worker(library, [interpreter])
    except DeviceError as error:
        if "numpy" not in str(error):
            raise
        # The user's own packages, or PYTHONPATH, may hide the numpy that pyuhd was built for.
        with contextlib.suppress(DeviceError):
            return Worker(library, [interpreter, "-I"])
        raise


def _interpreters(library: Library) -> list[str]:
    """The one that the user names, or else those worth trying."""
    if named := os.environ.get(library.variable):
        return [named]
    found = map(shutil.which, (sys.executable, *_SYSTEM_INTERPRETERS, "python3"))
    return list(dict.fromkeys(filter(None, found)))
