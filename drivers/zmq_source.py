"""`zmq:` sources: the complex float32 samples that GNU Radio's ZMQ PUB Sink sends."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
import zmq

from drivers.captures.encoding import Encoding
from drivers.captures.gnuradio import STAMP_RESOLUTION_SAMPLES
from drivers.captures.layout import Layout
from drivers.errors import DeviceError, InputError
from drivers.findings import Finding
from drivers.gnuradio_tags import Tags, has_tag_header, split_tag_header
from drivers.streams import Block, SampleSource, StreamInfo

_SAMPLE_BYTES = 8
_LARGEST_MESSAGE_BYTES = 1 << 26
_QUEUE_MESSAGES = 4096
_POLL_MS = 50
_QUIET_S = 2.0
_ROUNDED_RATE = 1e-3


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


class _RadioTags:
    """Moves a layout by the tags that a radio's block puts on the first sample after each loss."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._first_index = layout, layout.index
        self._rate_hz = layout.rate_hz or 0.0
        self._centre_hz: float | None = None
        self._latest: tuple[Fraction, int] | None = None  # a time, and its sample's index

    def heed(self, tags: dict[str, Any]) -> None:
        """The tags of the next sample."""
        layout, rate_hz, centre_hz = self._layout, tags.get("rx_rate"), tags.get("rx_freq")
        # Any other rate is that before a decimation.
        if isinstance(rate_hz, float) and math.isclose(
            rate_hz, self._rate_hz, rel_tol=_ROUNDED_RATE
        ):
            self._rate_hz = rate_hz
            if not math.isclose(rate_hz, layout.rate_hz or 0.0, rel_tol=1e-9):
                layout.warn(
                    "overridden",
                    f"The radio runs at {rate_hz:.12g} S/s, so frequencies are slightly off. Give "
                    "that as --rate.",
                )
        if isinstance(centre_hz, float):
            if self._centre_hz is not None and centre_hz != self._centre_hz:
                layout.retune(self._centre_hz, centre_hz)
            self._centre_hz = centre_hz
        match tags.get("rx_time"):
            case (int(whole), float(fraction)) if abs(fraction) < 1e12:
                self._follow(whole + Fraction(fraction))

    def _follow(self, time_s: Fraction) -> None:
        layout = self._layout
        if self._latest:
            then_s, then_index = self._latest
            late = (time_s - then_s) * Fraction(self._rate_hz) - (layout.index - then_index)
            layout.follow_stamp(float(late), STAMP_RESOLUTION_SAMPLES)
        elif layout.index > self._first_index:  # the stream's first tag was sent before we came
            layout.restart("The radio lost samples, and no earlier rx_time tells how many")
        self._latest = time_s, layout.index


class _ZmqSource(SampleSource):
    """Lost messages show as gaps only if the sink passes tags, which number its samples.
    Only then do the radio's own losses show too.

    `close` may come from another thread, and ends `blocks`.
    """

    def __init__(self, endpoint: str, info: StreamInfo, patience_s: float) -> None:
        super().__init__(info)
        self._endpoint, self._patience_s = endpoint, patience_s
        self._closing, self._socket_lock = threading.Event(), threading.Lock()
        self._tagged: bool | None = None
        self._restarted = False
        self._faulty = 0
        self._layout = Layout("ZeroMQ", Encoding("f", 4, complex=True), info.rate_hz)
        self.warnings = self._layout.warnings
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
        layout, radio = self._layout, _RadioTags(self._layout)
        expected: int | None = None  # the sender's own number for the next sample
        while (message := self._next_message()) is not None:
            try:
                number, tags, payload = self._split(message)
            except ValueError as error:
                self._drop(str(error), first=layout.index == 0)
                self._restarted |= not self._tagged  # an unknown number of samples is missing
                continue
            skipped = 0 if number is None or expected is None else number - expected
            if layout.index and (self._restarted or skipped < 0):
                layout.segment += 1
                radio = _RadioTags(layout)
            else:
                layout.index += skipped
            self._restarted = False
            samples, first = np.frombuffer(payload, "<c8"), number or 0
            expected = None if number is None else number + len(samples)
            tagged = {at - first for at in tags if first <= at < first + len(samples)}
            for start, stop in pairwise(sorted({0, *tagged, len(samples)})):
                radio.heed(tags.get(first + start, {}))
                yield Block(layout.index, (samples[start:stop],), layout.segment)
                layout.index += stop - start

    def close(self) -> None:
        self._closing.set()
        with self._socket_lock:
            self._resources.close()

    def _split(self, message: bytes) -> tuple[int | None, Tags, bytes]:
        if self._tagged is None:
            self._tagged = has_tag_header(message)
        number, tags, payload = split_tag_header(message) if self._tagged else (None, {}, message)
        if len(payload) % _SAMPLE_BYTES:
            raise ValueError(f"{len(payload)} bytes are no whole number of complex float32 samples")
        return number, tags, payload

    def _drop(self, cause: str, first: bool) -> None:
        if first:
            raise InputError(
                f"Cannot read {self._endpoint}: {cause}. Use a ZMQ PUB Sink of type Complex."
            )
        self._faulty += 1
        dropped = f"{self._faulty} faulty message(s) were dropped; in the last, {cause}."
        others = [warning for warning in self.warnings if "faulty message" not in warning]
        self.warnings[:] = [*others, Finding("damaged", dropped)]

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
