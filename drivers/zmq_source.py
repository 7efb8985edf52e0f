"""`zmq:` sources: the complex float32 samples that GNU Radio's ZMQ PUB Sink sends."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import zmq

from drivers.errors import DeviceError, InputError
from drivers.gnuradio_tags import has_tag_header, split_tag_header
from drivers.streams import Block, SampleSource, StreamInfo

_SAMPLE_BYTES = 8
_LARGEST_MESSAGE_BYTES = 1 << 26
_QUEUE_MESSAGES = 4096
_POLL_MS = 50
_QUIET_S = 2.0


def open_zmq(
    endpoint: str,
    *,
    rate_hz: float | None,
    carrier_hz: float | None,
    patience_s: float = 30.0,
) -> SampleSource:
    """Subscribe to `endpoint`. The source fails once no sample has come for `patience_s`."""
    if rate_hz is None:
        raise InputError("A zmq: stream does not state its sample rate. Give it with --rate.")
    if not endpoint.startswith(("tcp://", "ipc://")):
        raise InputError(f"zmq:{endpoint} names no endpoint. Write zmq:tcp://127.0.0.1:PORT.")
    notes = (f"Complex float32 samples from {endpoint}.",)
    info = StreamInfo(rate_hz, carrier_hz, live=True, notes=notes, settings={"endpoint": endpoint})
    return _ZmqSource(endpoint, info, patience_s)


class _ZmqSource(SampleSource):
    """Lost messages show as gaps only if the sink passes tags, which number its samples.

    `close` may come from another thread, and ends `blocks`.
    """

    def __init__(self, endpoint: str, info: StreamInfo, patience_s: float) -> None:
        super().__init__(info)
        self._endpoint, self._patience_s = endpoint, patience_s
        self._closing, self._socket_lock = threading.Event(), threading.Lock()
        self._tagged: bool | None = None
        self._restarted = False
        self._faulty = 0
        with ExitStack() as resources:
            context = resources.enter_context(zmq.Context())
            self._socket = socket = resources.enter_context(context.socket(zmq.SUB))
            socket.linger, socket.rcvhwm = 0, _QUEUE_MESSAGES
            socket.maxmsgsize, socket.ipv6 = _LARGEST_MESSAGE_BYTES, "[" in endpoint
            self._hang_ups = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            resources.enter_context(self._hang_ups)
            resources.callback(socket.disable_monitor)
            socket.subscribe(b"")
            try:
                socket.connect(endpoint)
            except zmq.ZMQError as error:
                raise InputError(
                    f"Cannot connect to {endpoint}. Name the sender's host and port, as in "
                    "zmq:tcp://127.0.0.1:5555."
                ) from error
            self._resources = resources.pop_all()

    def blocks(self) -> Iterator[Block]:
        index = segment = 0
        expected: int | None = None  # the sender's own number for the next sample
        while (message := self._next_message()) is not None:
            try:
                number, payload = self._split(message)
            except ValueError as error:
                self._drop(str(error), first=index == 0)
                self._restarted |= not self._tagged  # an unknown number of samples is missing
                continue
            skipped = 0 if number is None or expected is None else number - expected
            if index and (self._restarted or skipped < 0):
                segment += 1
            else:
                index += skipped
            self._restarted = False
            samples = np.frombuffer(payload, "<c8")
            expected = None if number is None else number + len(samples)
            if len(samples):
                yield Block(index, (samples,), segment)
            index += len(samples)

    def close(self) -> None:
        self._closing.set()
        with self._socket_lock:
            self._resources.close()

    def _split(self, message: bytes) -> tuple[int | None, bytes]:
        if self._tagged is None:
            self._tagged = has_tag_header(message)
        number, payload = split_tag_header(message) if self._tagged else (None, message)
        if len(payload) % _SAMPLE_BYTES:
            raise ValueError(f"{len(payload)} bytes are no whole number of complex float32 samples")
        return number, payload

    def _drop(self, cause: str, first: bool) -> None:
        if first:
            raise InputError(
                f"Cannot read {self._endpoint}: {cause}. Use a ZMQ PUB Sink of type Complex."
            )
        self._faulty += 1
        self.warnings[:] = [f"{self._faulty} faulty message(s) were dropped; in the last, {cause}."]

    def _next_message(self) -> bytes | None:
        """The last frame of the next message; a sink with a key sends that in a frame before."""
        since_s, told = time.monotonic(), False
        while not self._closing.is_set():
            with self._socket_lock:
                if self._socket.closed:
                    break
                # A hang-up is heeded only after the messages that came before it.
                if not self._socket.poll(0) and self._hang_ups.poll(0):
                    self._hang_ups.recv_multipart()
                    self._restarted, self._tagged = True, None
                if self._socket.poll(_POLL_MS):
                    return self._socket.recv_multipart()[-1]
            quiet_s = time.monotonic() - since_s
            if quiet_s > self._patience_s:
                raise DeviceError(
                    f"No samples came from {self._endpoint} for {self._patience_s:g} s. Check "
                    "that the flowgraph runs, with a ZMQ PUB Sink at that address."
                )
            if quiet_s > _QUIET_S and not told:
                logging.getLogger("hwtrack").info("Waiting for samples from %s.", self._endpoint)
                told = True
        return None
