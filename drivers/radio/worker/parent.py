"""The application, as its worker sees it."""

import contextlib
import math
import os
import queue
import signal
import threading
from typing import IO, Any

from drivers.errors import DeviceError, InputError
from drivers.radio.wire import Header, Message, read_message, write_message

_QUEUED_MESSAGES = 200
_QUEUED_TRANSMIT_BLOCKS = 8


class Parent:
    """Messages to it are queued, so that its pauses do not hold up the radio.

    `wanted` is the index at which it waits for received samples, and the period of that.
    """

    def __init__(self, library: str, from_parent: IO[bytes], to_parent: IO[bytes]) -> None:
        self._library = library
        self.wanted = 0, math.inf
        self.stopping = threading.Event()
        self.incoming: queue.Queue[Message] = queue.Queue(_QUEUED_TRANSMIT_BLOCKS)
        self._outgoing: queue.Queue[tuple[Header, bytes]] = queue.Queue(_QUEUED_MESSAGES)
        self._process_id = os.getppid()
        self._terminated = False
        signal.signal(signal.SIGTERM, self._on_terminate)
        threading.Thread(target=self._read, args=(from_parent,), daemon=True).start()
        threading.Thread(target=self._write, args=(to_parent,), daemon=True).start()

    def has_left(self) -> bool:
        return self._terminated or self.stopping.is_set() or os.getppid() != self._process_id

    def next_header(self) -> Header | None:
        while not self.has_left():
            with contextlib.suppress(queue.Empty):
                return self.incoming.get(timeout=0.05)[0]
        return None

    def send(self, header: Header, payload: bytes = b"") -> None:
        self._outgoing.put((header, payload))

    def warn(self, code: str, message: str) -> None:
        self.send({"event": "warning", "code": code, "message": message})

    def report(self, error: Exception) -> None:
        message = str(error)
        if not isinstance(error, (InputError, DeviceError)):
            cause = " ".join(message.split()).rstrip(".")
            message = f"{self._library} failed: {cause}. Check the radio's power and cable."
        self.send({"event": "error", "message": message, "input": isinstance(error, InputError)})

    def flush(self) -> None:
        self._outgoing.join()

    def _on_terminate(self, *signal_and_frame: Any) -> None:
        self._terminated = True  # setting an Event here could deadlock on its own lock

    def _read(self, pipe: IO[bytes]) -> None:
        while message := read_message(pipe):
            if "wanted" in message[0]:
                self.wanted = message[0]["wanted"]
            else:
                self.incoming.put(message)
        self.stopping.set()

    def _write(self, pipe: IO[bytes]) -> None:
        while True:
            try:
                write_message(pipe, *self._outgoing.get())
            except OSError:
                self.stopping.set()
            self._outgoing.task_done()
