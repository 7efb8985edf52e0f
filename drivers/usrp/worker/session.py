"""One worker's life: a request, its answer, and then streaming until something stops it.

A failure of any kind ends the worker. The application then starts a fresh one, because what a
radio remembers after a fault cannot be known.
"""

import contextlib
import dataclasses
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError, InputError
from drivers.usrp.settings import RadioSettings, ToneSettings
from drivers.usrp.wire import Header, Message, read_message, write_message
from drivers.usrp.worker.device import Device, close_devices, discover
from drivers.usrp.worker.packets import UhdPackets
from drivers.usrp.worker.receive import receive
from drivers.usrp.worker.timeline import Timeline
from drivers.usrp.worker.transmit import TransmitLoop
from drivers.usrp.worker.tuning import Tuned, Tuner

_BLOCK_S = 0.005
_CHECK_EVERY_S = 0.2
_MISSED_CHECKS = 3  # one lost datagram must not end a measurement
_QUEUED_MESSAGES = 200
_QUEUED_TRANSMIT_BLOCKS = 8


def serve(from_parent: IO[bytes], to_parent: IO[bytes]) -> None:
    parent = _Parent(from_parent, to_parent)
    parent.send({"event": "hello", "python": sys.executable, "numpy": np.__version__})
    try:
        request = parent.next_header()
        if request and request["command"] == "discover":
            parent.send({"event": "found", "radios": discover()})
        elif request:
            _Session(parent, request).run()
    except Exception as error:
        parent.report(error)
    parent.flush()
    close_devices()


class _Parent:
    """The application. Messages to it are queued, so that its pauses do not hold up the radio."""

    def __init__(self, from_parent: IO[bytes], to_parent: IO[bytes]) -> None:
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

    def report(self, error: Exception) -> None:
        message = str(error)
        if not isinstance(error, (InputError, DeviceError)):
            message = f"UHD failed: {' '.join(message.split())}. Check the radio's power and cable."
        self.send({"event": "error", "message": message, "input": isinstance(error, InputError)})

    def flush(self) -> None:
        self._outgoing.join()

    def _on_terminate(self, *signal_and_frame: Any) -> None:
        self._terminated = True  # setting an Event here could deadlock on its own lock

    def _read(self, pipe: IO[bytes]) -> None:
        while message := read_message(pipe):
            self.incoming.put(message)
        self.stopping.set()

    def _write(self, pipe: IO[bytes]) -> None:
        while True:
            try:
                write_message(pipe, *self._outgoing.get())
            except OSError:
                self.stopping.set()
            self._outgoing.task_done()


class _Session:
    def __init__(self, parent: _Parent, request: Header) -> None:
        self._parent = parent
        self._tone = request["tone"] and ToneSettings(**request["tone"])
        settings = {side: RadioSettings(**asked) for side, asked in request["settings"].items()}
        self._device = device = Device(request["arguments"], settings.get("tx"))
        device.set_references(request["clock_source"], request["time_source"])
        self._tuned = {side: Tuner(device, side, asked).apply() for side, asked in settings.items()}
        if self._tone and not abs(self._tone.offset_hz) < 0.4 * self._tuned["tx"].rate_hz:
            raise InputError("The tone must be within 0.4 of the transmit rate from the carrier.")
        self._packets = UhdPackets(device, self._tuned["rx"]) if "rx" in settings else None
        self._transmitter = (
            TransmitLoop(device, self._tuned["tx"], parent.stopping) if "tx" in settings else None
        )

    def run(self) -> None:
        device, parent = self._device, self._parent
        opened = {
            "event": "opened",
            "radios": device.describe(),
            "tuned": {side: dataclasses.asdict(tuned) for side, tuned in self._tuned.items()},
            "tick_rate_hz": device.tick_rate_hz,
            "notes": device.notes,
            "warnings": device.warnings,
        }
        parent.send(self._status() | opened)
        start = parent.next_header()
        if start is None:
            return
        threads = []
        for stream, work in ((self._packets, self._receive), (self._transmitter, self._transmit)):
            if stream:
                stream.origin_tick = start["origin_tick"]
                threads.append(threading.Thread(target=self._guarded, args=(work, stream)))
                threads[-1].start()
        self._guarded(self._watch)
        for thread in threads:
            thread.join()

    def _guarded(self, work: Callable[..., None], *arguments: Any) -> None:
        try:
            work(*arguments)
        except Exception as error:
            self._parent.report(error)
        finally:
            self._parent.stopping.set()

    def _status(self) -> Header:
        transmitter = self._transmitter
        return {
            "event": "status",
            "tick": self._device.now_tick(),
            "monotonic_s": time.monotonic(),
            "underflows": transmitter.underflows if transmitter else 0,
            "late_samples": transmitter.late_samples if transmitter else 0,
        }

    def _watch(self) -> None:
        """Check that the radio answers and stays locked."""
        missed, due_s = 0, 0.0
        while not self._parent.has_left():
            time.sleep(0.02)
            if time.monotonic() < due_s:
                continue
            due_s = time.monotonic() + _CHECK_EVERY_S
            try:
                status, problem = self._status(), self._device.lost_lock()
            except RuntimeError as error:
                missed += 1
                if missed < _MISSED_CHECKS:
                    continue
                raise self._device.silence() from error
            if problem:
                raise DeviceError(problem)
            if missed and self._transmitter:
                self._transmitter.was_out_of_reach.set()
            missed = 0
            self._parent.send(status)

    def _receive(self, packets: UhdPackets) -> None:
        parent, tuned = self._parent, self._tuned["rx"]

        def emit(index: int, new_segment: bool, samples: NDArray[Any]) -> None:
            header = {"event": "block", "index": index, "new_segment": new_segment}
            parent.send(header, samples.tobytes())

        def warn(message: str) -> None:
            parent.send({"event": "warning", "message": message})

        block_samples = round(_BLOCK_S * tuned.rate_hz)
        timeline = Timeline(packets.origin_tick, tuned.ticks_per_sample, block_samples, emit)
        try:
            receive(packets, timeline, parent.stopping, warn)
        finally:
            packets.stop()

    def _transmit(self, transmitter: TransmitLoop) -> None:
        try:
            if self._tone:
                transmitter.send_tone(self._tone)
            else:
                self._send_parents_blocks(transmitter, self._tuned["tx"])
        finally:
            transmitter.close()

    def _send_parents_blocks(self, transmitter: TransmitLoop, tuned: Tuned) -> None:
        while not self._parent.stopping.is_set():
            try:
                header, payload = self._parent.incoming.get(timeout=0.05)
            except queue.Empty:
                transmitter.check_reports()
            else:
                samples = np.frombuffer(payload, np.complex64).reshape(tuned.channels, -1)
                transmitter.send(header["index"], samples)
