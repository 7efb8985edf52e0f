"""Running a bench of software N210s in real time.

libuhd holds the interpreter's lock while it waits for a radio, so the emulator needs a process of
its own. When that process is starved of CPU, time on the bench slows down and later catches up.
"""

import cmath
import contextlib
import functools
import queue
import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from drivers.errors import DeviceError, InputError
from sim_backend.emissions import Burst, Carrier, SteadyCarrier, Tuning
from sim_backend.medium import Medium, Station
from sim_backend.n210.bench import Bench
from sim_backend.n210.device import PORTS, TRANSMIT_PORT, Address, SoftwareN210
from sim_backend.oscillator import OscillatorSettings
from sim_backend.reception import Reception

_STEP_S = 0.003
_LONGEST_STEP_S = 0.02
_CATCH_UP_SPEED = 1.5
_SOCKET_BUFFER_BYTES = 4 << 20
_DATAGRAMS_AT_ONCE = 1024


class Emulator:
    """The radios of `bench`, listening on their addresses. `serve` makes them answer."""

    def __init__(self, bench: Bench) -> None:
        self._medium = Medium(bench.seed, history_s=2.0)
        # Samples to transmit can wait for the next step, and need not wake this process.
        self._selector, self._unhurried = selectors.DefaultSelector(), selectors.DefaultSelector()
        self._sockets: dict[Address, socket.socket] = {}
        nodes = _add_nodes(self._medium, bench)
        _compile_kernels(bench)
        random = np.random.default_rng(bench.seed)
        self.radios = {
            radio.address: SoftwareN210(
                radio,
                self._medium,
                nodes[radio.address],
                random,
                functools.partial(self._send, radio.address),
            )
            for radio in bench.radios
        }
        try:
            for address in self.radios:
                for port in PORTS:
                    self._listen(address, port)
        except BaseException:
            self.close()
            raise

    def serve(
        self,
        commands: Iterable[str] | None = None,
        answer: Callable[[dict[str, Any]], None] = lambda state: None,
    ) -> None:
        """Run until `commands` end, or for ever without them.

        A command is `ADDRESS [FAULT [N]]`. `answer` gets that radio's state, or an `error`.
        """
        pending: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        if commands is not None:
            threading.Thread(target=_forward, args=(commands, pending), daemon=True).start()
        started_s = stepped_s = time.monotonic()
        true_s = 0.0
        while True:
            self._take_datagrams(max(stepped_s + _STEP_S - time.monotonic(), 0.0))
            now_s = time.monotonic()
            if now_s >= stepped_s + _STEP_S:
                step_s = min(_CATCH_UP_SPEED * (now_s - stepped_s), _LONGEST_STEP_S)
                true_s, stepped_s = min(true_s + step_s, now_s - started_s), now_s
                self._advance(true_s)
            while not pending.empty():
                if (command := pending.get()) is None:
                    return
                answer(self._obey(command))

    def close(self) -> None:
        self._selector.close()
        self._unhurried.close()
        for listening in self._sockets.values():
            listening.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _listen(self, address: str, port: int) -> None:
        listening = self._sockets[address, port] = socket.socket(type=socket.SOCK_DGRAM)
        listening.setblocking(False)
        listening.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
        try:
            listening.bind((address, port))
        except OSError as error:
            raise DeviceError(
                f"Cannot listen on {address}, UDP port {port}: {error.strerror}. "
                "Stop any other emulator there, or choose another loopback address."
            ) from error
        selector = self._unhurried if port == TRANSMIT_PORT else self._selector
        selector.register(listening, selectors.EVENT_READ, (address, port))

    def _take_datagrams(self, timeout_s: float) -> None:
        urgent = self._selector.select(timeout_s)
        for key, _ in self._unhurried.select(0) + urgent:
            address, port = key.data
            with contextlib.suppress(BlockingIOError):
                for _ in range(_DATAGRAMS_AT_ONCE):
                    self.radios[address].on_datagram(port, *self._sockets[key.data].recvfrom(9000))

    def _send(self, address: str, port: int, datagram: bytes, host: Address) -> None:
        try:  # noqa: SIM105 (suppress() is measurably slower, at thousands of packets a second)
            self._sockets[address, port].sendto(datagram, host)
        except OSError:  # as on a real network, the datagram is simply lost
            pass

    def _advance(self, true_s: float) -> None:
        for radio in self.radios.values():
            radio.transmit_until(true_s)
        for radio in self.radios.values():
            radio.receive()
        self._medium.forget_before(true_s - self._medium.history_s)

    def _obey(self, command: str) -> dict[str, Any]:
        words = command.split()
        if not 1 <= len(words) <= 3 or words[0] not in self.radios:
            return {"error": f"Give ADDRESS [FAULT [N]], for one of {', '.join(self.radios)}."}
        address, *fault = words
        count = fault[1] if len(fault) == 2 else "1"
        if not count.isdecimal():
            return {"error": f"N must be a whole number, not '{count}'."}
        try:
            if fault:
                self.radios[address].inject(fault[0], int(count))
        except InputError as error:
            return {"error": str(error)}
        return self.radios[address].state()


def _add_nodes(medium: Medium, bench: Bench) -> dict[str, Station]:
    nodes = {
        radio.address: medium.add_node(
            radio.oscillator,
            radio.noise_dbfs_hz,
            radio.transmit_faults,
            radio.receive_faults,
            amplifier=radio.amplifier,
            place=radio.place,
            motion=radio.motion,
        )
        for radio in bench.radios
    }
    for generator in bench.generators:
        node = medium.add_node(generator.oscillator, transmit_faults=generator.transmit_faults)
        nodes[generator.name] = node
        node.emissions.append(SteadyCarrier(Carrier(generator.frequency_hz), generator.amplitude))
    for link in bench.all_links():
        gain = cmath.rect(10 ** (link.gain_db / 20), link.phase_rad)
        medium.connect(nodes[link.transmitter], nodes[link.receiver], gain, link.propagation)
    return nodes


def _compile_kernels(bench: Bench) -> None:
    """Run them on a spare medium, because compiling later would make the radios miss answers."""
    medium = Medium()
    nodes = list(_add_nodes(medium, bench).values())
    listener = medium.add_node(OscillatorSettings(), noise_dbfs_hz=0.0)
    for node in nodes:
        node.emissions.append(Burst(Carrier(0.0), first_sample_s=0.0, rate_hz=1.0))
        medium.connect(node, listener)
    for node in (listener, *(node for node in nodes if node.front_end)):
        Reception(medium, node).converted(Tuning(Carrier(0.0), rate_hz=1.0), 0, 1)


def _forward(commands: Iterable[str], pending: "queue.SimpleQueue[str | None]") -> None:
    for command in commands:
        pending.put(command)
    pending.put(None)
