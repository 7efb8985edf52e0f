"""Keeping a radio open: a worker that fails is replaced, until patience runs out."""

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.errors import DeviceError
from drivers.findings import Finding
from drivers.radio.backlog import Backlog
from drivers.radio.process import Library, Worker, start_worker
from drivers.radio.wire import Header
from drivers.streams import Block

_ORIGIN_DELAY_S = 0.1
_HUNG_AFTER_S = 8.0  # a healthy worker reports five times a second
_RETRY_AFTER_S, _LONGEST_RETRY_AFTER_S = 0.3, 10.0
_MOST_WARNINGS = 30
_SAME_TIME_BASE_S = 2.0

_log = logging.getLogger("hwtrack")


class Supervisor:
    """An open radio. Index 0 of both directions is one instant, just after opening.

    `on_outage(True)` is called when the radio fails, and `on_outage(False)` when it is back.
    `on_block` is called with each block that has joined the `backlog`.
    """

    def __init__(self, library: Library, request: Header, patience_s: float) -> None:
        self.backlog = Backlog()
        self.failure: Exception | None = None
        self.reopenings = 0
        self.on_outage: Callable[[bool], None] = lambda failed: None
        self.on_block: Callable[[Block], None] = lambda block: None
        self._library, self._request = library, request
        self._patience_s = patience_s
        self._closing = threading.Event()
        self._segment = -1
        self._next_index = 0
        self._earlier_counts = {"underflows": 0, "late_samples": 0}
        self._started: Worker | None = None
        self._worker = start_worker(library)
        try:
            self.opened = self._status = self._open()
            self.warnings: list[str] = [Finding(*said) for said in self.opened["warnings"]]
            self.warnings += self._worker.new_findings()
            self.epoch_utc_s: float = self.opened["utc_s"] + _ORIGIN_DELAY_S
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

    @property
    def lateness_s(self) -> float:
        """The most by which the worker has lately been late in releasing held samples."""
        return self._status.get("lateness_s", 0.0)

    def count(self, name: str) -> int:
        """The transmitter's `underflows` or `late_samples` so far."""
        return self._earlier_counts[name] + self._status[name]

    def transmit(self, header: Header, payload: bytes) -> bool:
        """False if the radio is being reopened, and so the samples were dropped."""
        if self.failure:
            raise self.failure
        if self._request.get("tone"):
            raise ValueError("This radio is sending the test tone, and takes no other samples.")
        worker = self._started
        return worker is not None and worker.send(header, payload)

    def want(self, index: int, period: float) -> None:
        """End a block as soon as it reaches `index`, and again every `period` samples."""
        if worker := self._started:
            worker.send({"wanted": [index, period]})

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
                self._take_status(header)
            else:
                self._warn(Finding(header["code"], header["message"]))

    def _take_status(self, status: Header) -> None:
        self._status = status
        for finding in self._worker.new_findings():
            self._warn(finding)
        if status["underflows"]:
            self._warn(Finding("gaps", self.opened["underflow_warning"]))

    def _reopen(self, cause: DeviceError, give_up_at_s: float) -> None:
        self._started = None
        self.on_outage(True)
        limit = f", for up to {self._patience_s:g} s" if math.isfinite(self._patience_s) else ""
        _log.info(f"{cause} Trying to reopen the radio{limit}.")
        since_s, latest = time.monotonic(), cause
        while True:
            self._worker.close()
            if self._closing.is_set() or time.monotonic() > give_up_at_s:
                reasons = " ".join(dict.fromkeys([str(cause), str(latest)]))
                raise DeviceError(
                    f"{reasons} Gave up after {self._patience_s:g} s; --patience sets how long."
                )
            try:
                self._worker = start_worker(self._library)
                opened = None if self._closing.is_set() else self._open()
            except DeviceError as error:
                # Each try costs a fresh process, so a long absence gets fewer of them.
                latest, away_s = error, time.monotonic() - since_s
                self._closing.wait(min(max(_RETRY_AFTER_S, away_s / 20), _LONGEST_RETRY_AFTER_S))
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
        reopened = "The radio was reopened, which starts a new segment of phase."
        self._warn(Finding("restart", f"{cause} {reopened}"))
        for said in opened["warnings"]:
            self._warn(Finding(*said))
        if opened["tick"] < self._status["tick"] or abs(surprise_s) > _SAME_TIME_BASE_S:
            self._origin_tick += opened["tick"] - expected_tick
            reset = "The radio's time was reset, so the host's clock sized the gap."
            self._warn(Finding("timing", reset))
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
            dropped = "Samples came faster than they were used, and some were dropped as gaps."
            self._warn(Finding("gaps", dropped))
        self.on_block(block)

    def _warn(self, finding: Finding) -> None:
        # A library that repeats itself with ever new numbers must not crowd out the rest.
        crowded = finding.code == "radio" and len(self.warnings) >= _MOST_WARNINGS
        if finding not in self.warnings and not crowded:
            self.warnings.append(finding)
            _log.info(finding)


def _identity(opened: Header) -> Any:
    return opened["tuned"], [radio["serial"] for radio in opened["radios"]]
