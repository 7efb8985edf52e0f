"""One worker's life: a request, its answer, and then streaming until something stops it.

A failure of any kind ends the worker. The application then starts a fresh one, because what a
radio remembers after a fault cannot be known.
"""

import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.radio.wire import Header
from drivers.radio.worker.parent import Parent
from drivers.radio.worker.receive import PacketStream, receive
from drivers.radio.worker.references import Locks
from drivers.radio.worker.remarks import RadioRemarks
from drivers.radio.worker.timeline import Timeline

_CHECK_EVERY_S = 0.2
_MISSED_CHECKS = 3  # one lost datagram must not end a measurement


@dataclass(frozen=True)
class Tuned:
    """The settings in force. `dsp_hz` is the part of the centre that the DSP oscillator adds."""

    channels: int
    rate_hz: float
    ticks_per_sample: int
    centre_hz: float
    lo_hz: float
    dsp_hz: float
    gain_db: float
    antenna: str
    subdevice: str


class Rig(ABC):
    """A radio that is set up as a request asks. `tuned` has the keys "rx" and "tx", or fewer."""

    name: str
    tuned: dict[str, Tuned]
    remarks: RadioRemarks
    locks: Locks

    @abstractmethod
    def describe(self) -> Header:
        """At least `radios`, `tick_rate_hz`, and `utc_minus_radio_s` if the radio knows it."""

    @abstractmethod
    def status(self) -> Header:
        """The radio's `tick` at the host's `monotonic_s`, `underflows` and `late_samples`."""

    @abstractmethod
    def loops(self, origin_tick: int) -> list[Callable[[], None]]:
        """The work of each direction, which goes on until the parent is `stopping`."""

    def answers_again(self) -> None:  # noqa: B027 (most rigs have nothing to mend)
        """Called when the radio has missed a check, and passed the next."""


@dataclass(frozen=True)
class Driver:
    """What a library offers. `close` may end the process."""

    name: str
    version: Callable[[], str]
    discover: Callable[[], list[dict[str, str]]]
    open: Callable[[Parent, Header], Rig]
    close: Callable[[], None]


def serve(driver: Driver, from_parent: IO[bytes], to_parent: IO[bytes]) -> None:
    parent = Parent(driver.name, from_parent, to_parent)
    versions = {"numpy": np.__version__, "version": driver.version()}
    parent.send({"event": "hello", "python": sys.executable, **versions})
    try:
        request = parent.next_header()
        if request and request["command"] == "discover":
            parent.send({"event": "found", "radios": driver.discover()})
        elif request:
            _run(parent, driver.open(parent, request))
    except Exception as error:
        parent.report(error)
    parent.flush()
    driver.close()


def stream_to(
    parent: Parent, packets: PacketStream, tuned: Tuned, block_s: float, origin_tick: int
) -> None:
    """Send the parent all that the radio receives."""

    def emit(index: int, new_segment: bool, samples: NDArray[Any]) -> None:
        header = {"event": "block", "index": index, "new_segment": new_segment}
        parent.send(header, samples.tobytes())

    block_samples = round(block_s * tuned.rate_hz)
    timeline = Timeline(
        origin_tick, tuned.ticks_per_sample, block_samples, emit, lambda: parent.wanted
    )
    try:
        receive(packets, timeline, parent.stopping, parent.warn)
    finally:
        packets.stop()


def _run(parent: Parent, rig: Rig) -> None:
    rig.remarks.warnings += rig.locks.gps_warnings()
    opened = rig.describe() | asdict(rig.remarks) | rig.status()
    opened["tuned"] = {side: asdict(tuned) for side, tuned in rig.tuned.items()}
    if (offset_s := opened.get("utc_minus_radio_s")) is not None:
        opened["utc_s"] = opened["tick"] / opened["tick_rate_hz"] + offset_s
    else:
        opened["utc_s"] = time.time() - time.monotonic() + opened["monotonic_s"]
    parent.send(opened | {"event": "opened"})
    start = parent.next_header()
    if start is None:
        return
    threads = [
        threading.Thread(target=_guarded, args=(parent, loop))
        for loop in rig.loops(start["origin_tick"])
    ]
    for thread in threads:
        thread.start()
    _guarded(parent, lambda: _watch(parent, rig))
    for thread in threads:
        thread.join()


def _guarded(parent: Parent, work: Callable[[], None]) -> None:
    try:
        work()
    except Exception as error:
        parent.report(error)
    finally:
        parent.stopping.set()


def _watch(parent: Parent, rig: Rig) -> None:
    """Check that the radio answers and stays locked."""
    missed, due_s = 0, 0.0
    while not parent.has_left():
        time.sleep(0.02)
        if time.monotonic() < due_s:
            continue
        due_s = time.monotonic() + _CHECK_EVERY_S
        try:
            status, problem = rig.status(), rig.locks.lost()
        except RuntimeError as error:
            missed += 1
            if missed < _MISSED_CHECKS:
                continue
            raise DeviceError(f"The radio at {rig.name} stopped answering.") from error
        if problem:
            raise DeviceError(problem)
        if missed:
            rig.answers_again()
        missed = 0
        parent.send(status | {"event": "status"})
        for warning in rig.locks.gps_warnings():
            parent.warn(*warning)
