"""Keeping a radio open: a worker that fails is replaced, until patience runs out."""

import dataclasses
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.errors import DeviceError, InputError
from drivers.streams import Block
from drivers.usrp.arguments import device_arguments
from drivers.usrp.backlog import Backlog
from drivers.usrp.process import Worker, start_worker
from drivers.usrp.settings import RadioSettings, ToneSettings
from drivers.usrp.wire import Header

_ORIGIN_DELAY_S = 0.1
_HUNG_AFTER_S = 8.0  # a healthy worker reports five times a second
_RETRY_AFTER_S = 0.3
_SAME_TIME_BASE_S = 2.0

_log = logging.getLogger("hwtrack")


def open_request(
    device_args: str,
    settings: dict[str, RadioSettings],
    tone: ToneSettings | None = None,
    clock_source: str | None = None,
    time_source: str | None = None,
) -> Header:
    """What a worker is told to open. `settings` has the keys "rx" and "tx", or fewer."""
    request: Header = {
        "command": "open",
        "arguments": device_arguments(device_args),
        "settings": {side: dataclasses.asdict(asked) for side, asked in settings.items()},
        "tone": tone and dataclasses.asdict(tone),
    }
    for key, given in (("clock_source", clock_source), ("time_source", time_source)):
        names = {given, *(getattr(asked, key) for asked in settings.values())} - {None}
        if len(names) > 1:
            raise InputError(f"One radio has one {key.replace('_', ' ')}, but two were given.")
        request[key] = names.pop() if names else None
    return request


class Supervisor:
    """An open radio. Index 0 of both directions is one instant, just after opening.

    `on_outage(True)` is called when the radio fails, and `on_outage(False)` when it is back.
    """

    def __init__(self, request: Header, patience_s: float) -> None:
        self.backlog = Backlog()
        self.failure: Exception | None = None
        self.reopenings = 0
        self.on_outage: Callable[[bool], None] = lambda failed: None
        self._request = request
        self._patience_s = patience_s
        self._closing = threading.Event()
        self._segment = -1
        self._next_index = 0
        self._earlier_counts = {"underflows": 0, "late_samples": 0}
        self._started: Worker | None = None
        self._worker = start_worker()
        try:
            self.opened = self._status = self._open()
            self.warnings: list[str] = list(self.opened["warnings"])
            self._tick_rate_hz = self.opened["tick_rate_hz"]
            self._origin_tick = self.opened["tick"] + round(_ORIGIN_DELAY_S * self._tick_rate_hz)
            self._start()
        except BaseException:
            self._worker.close()
            raise
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    @property
    def worker_process_id(self) -> int:
        return self._worker.process_id

    @property
    def now_s(self) -> float:
        """The radio's time since index 0, carried on from its last report by the host's clock."""
        status = self._status
        reported_s = (status["tick"] - self._origin_tick) / self._tick_rate_hz
        return reported_s + time.monotonic() - status["monotonic_s"]

    def count(self, name: str) -> int:
        """The transmitter's `underflows` or `late_samples` so far."""
        return self._earlier_counts[name] + self._status[name]

    def transmit(self, index: int, payload: bytes) -> bool:
        """False if the radio is being reopened, and so the samples were dropped."""
        if self.failure:
            raise self.failure
        if self._request["tone"]:
            raise ValueError("This radio is sending the test tone, and takes no other samples.")
        worker = self._started
        return worker is not None and worker.send({"index": index}, payload)

    def stop(self) -> None:
        """Begin closing, without waiting for the worker to end."""
        self._closing.set()
        self.backlog.end()
        self._worker.ask_to_stop()

    def close(self) -> None:
        self.stop()
        self._thread.join()

    def _open(self) -> Header:
        self._worker.send(self._request)
        return self._worker.read()[0]

    def _start(self) -> None:
        self._worker.send({"origin_tick": self._origin_tick})
        self._started = self._worker

    def _supervise(self) -> None:
        try:
            self._keep_open()
        except Exception as error:
            self.failure = None if self._closing.is_set() else error
        finally:
            self.backlog.end()
            self._worker.close()

    def _keep_open(self) -> None:
        give_up_at_s = None
        while True:
            try:
                header, payload = self._worker.read(_HUNG_AFTER_S)
            except DeviceError as error:
                if self._closing.is_set():
                    return
                # Reopening alone proves nothing: patience is renewed only by a working stream.
                give_up_at_s = give_up_at_s or time.monotonic() + self._patience_s
                self._reopen(error, give_up_at_s)
                continue
            if header["event"] == ("block" if "rx" in self.opened["tuned"] else "status"):
                give_up_at_s = None
            if header["event"] == "block":
                self._take_block(header, payload)
            elif header["event"] == "status":
                self._status = header
                if header["underflows"]:
                    self._warn(
                        "The transmitter ran dry, and was briefly silent with its phase kept."
                    )
            else:
                self._warn(header["message"])

    def _reopen(self, cause: DeviceError, give_up_at_s: float) -> None:
        self._started = None
        self.on_outage(True)
        _log.info(f"{cause} Trying to reopen the radio, for up to {self._patience_s:g} s.")
        problems = [str(cause)]
        while True:
            self._worker.close()
            if self._closing.is_set() or time.monotonic() > give_up_at_s:
                reasons = " ".join(dict.fromkeys([problems[0], problems[-1]]))
                raise DeviceError(
                    f"{reasons} Gave up after {self._patience_s:g} s; --patience sets how long."
                )
            try:
                self._worker = start_worker()
                opened = None if self._closing.is_set() else self._open()
            except DeviceError as error:
                problems.append(str(error))
                self._closing.wait(_RETRY_AFTER_S)
                continue
            if opened:
                self._resume(opened, cause)
                return

    def _resume(self, opened: Header, cause: DeviceError) -> None:
        if _identity(opened) != _identity(self.opened):
            raise DeviceError(f"{cause} A different radio or board came back in its place.")
        elapsed_s = opened["monotonic_s"] - self._status["monotonic_s"]
        expected_tick = self._status["tick"] + round(elapsed_s * self._tick_rate_hz)
        surprise_s = (opened["tick"] - expected_tick) / self._tick_rate_hz
        self._warn(f"{cause} The radio was reopened, which starts a new segment of phase.")
        if opened["tick"] < self._status["tick"] or abs(surprise_s) > _SAME_TIME_BASE_S:
            self._origin_tick += opened["tick"] - expected_tick
            self._warn("The radio's time was reset, so the host's clock sized the gap.")
        self._earlier_counts = {name: self.count(name) for name in self._earlier_counts}
        self._status = opened
        self.reopenings += 1
        self.on_outage(False)
        self._start()

    def _take_block(self, header: Header, payload: bytearray) -> None:
        self._segment += header["new_segment"]
        channels = self.opened["tuned"]["rx"]["channels"]
        samples = np.frombuffer(payload, np.complex64).reshape(channels, -1)
        block = Block(max(header["index"], self._next_index), tuple(samples), self._segment)
        self._next_index = block.end
        if not self.backlog.offer(block):
            self._warn("Samples came faster than they were used, and some were dropped as gaps.")

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            _log.info(message)


def _identity(opened: Header) -> Any:
    return opened["tuned"], [radio["serial"] for radio in opened["radios"]]
