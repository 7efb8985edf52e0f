"""One software N210: its ports, its command queue, and the faults that it can be given."""

import functools
import struct
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.errors import InputError
from sim_backend.medium import Medium, Station
from sim_backend.n210.bench import Radio
from sim_backend.n210.control import Firmware
from sim_backend.n210.gpsdo import Gpsdo
from sim_backend.n210.motherboard import Motherboard
from sim_backend.n210.receive import ReceiveChain
from sim_backend.n210.transmit import TransmitChain

CONTROL_PORT, TRANSMIT_PORT, COMMAND_PORT, GPS_PORT = 49152, 49157, 49159, 49172
RECEIVE_PORTS = {49156: 32, 49158: 80}  # with each chain's first register
PORTS = (CONTROL_PORT, TRANSMIT_PORT, COMMAND_PORT, GPS_PORT, *RECEIVE_PORTS)

FAULTS = {
    "lose": "lose the next N packets of received samples",
    "lose-transmit": "lose the next N packets of samples to transmit",
    "overflow": "overflow, which stops the stream",
    "late": "report the next N timed starts as late",
    "silence": "answer and send nothing, as if unplugged",
    "reboot": "forget the time, and stop all streams",
    "unlock-lo": "let both local oscillators lose lock",
    "unlock-reference": "let the reference lose lock",
    "unlock-gps": "let the GPSDO, if one is fitted, lose its satellites",
    "no-pps": "get no pulse per second",
    "mend": "end every lasting fault",
}

Address = tuple[str, int]
_ACKNOWLEDGEMENT_HEADER = 0x50000004
_IS_WRITE = 0x100


class SoftwareN210:
    """`send(port, datagram, host)` puts a datagram on the network."""

    def __init__(
        self,
        radio: Radio,
        medium: Medium,
        node: Station,
        random: np.random.Generator,
        send: Callable[[int, bytes, Address], None],
    ) -> None:
        self._board = Motherboard(radio, medium, node, random)
        self._firmware = Firmware(radio, self._board.read, self._write)
        self._receivers = [
            ReceiveChain(self._board, register, functools.partial(self._send_to_host, port))
            for port, register in RECEIVE_PORTS.items()
        ]
        send_report = functools.partial(self._send_to_host, TRANSMIT_PORT)
        self._transmitter = TransmitChain(self._board, send_report)
        self._gpsdo = Gpsdo(functools.partial(self._send_to_host, GPS_PORT))
        self._send = send
        self._hosts: dict[int, Address] = {}
        self._commands: deque[tuple[int | None, int, int]] = deque(maxlen=1024)
        self._acknowledged = 0
        self._silent = False

    def on_datagram(self, port: int, datagram: bytes, sender: Address) -> None:
        if port == GPS_PORT:
            self._hosts[port] = sender
            self._gpsdo.on_line(datagram)
        if self._silent or port == GPS_PORT or len(datagram) < 8:
            return
        if port == CONTROL_PORT:
            self._send(port, self._firmware.reply_to(datagram), sender)
        elif datagram[4:8] == bytes(4):
            self._hosts[port] = sender
        elif port == TRANSMIT_PORT:
            self._transmitter.on_datagram(datagram)
        elif port == COMMAND_PORT and len(datagram) in (16, 24):
            time = int.from_bytes(datagram[8:16]) if len(datagram) == 24 else None
            command, value = struct.unpack(">II", datagram[-8:])
            self._commands.append((time, command, value))
            self._run_commands()

    def transmit_until(self, true_s: float) -> None:
        self._board.advance(true_s)
        self._gpsdo.advance(true_s)
        self._run_commands()
        self._transmitter.advance()

    def receive(self) -> None:
        """Call this once every radio has transmitted up to the same time."""
        for chain in self._receivers:
            chain.advance()

    def inject(self, fault: str, count: int = 1) -> None:
        """Suffer one of `FAULTS`."""
        if fault not in FAULTS:
            raise InputError(f"'{fault}' is not a fault. The faults are {', '.join(FAULTS)}.")
        if fault == "lose":
            self._receivers[0].packets_to_lose += count
        elif fault == "lose-transmit":
            self._transmitter.packets_to_lose += count
        elif fault == "late":
            self._receivers[0].starts_to_miss += count
        elif fault == "overflow":
            self._receivers[0].overflow()
        elif fault == "reboot":
            self._reboot()
        else:
            self._set_lasting_fault(fault)

    def state(self) -> dict[str, Any]:
        """What the host has asked of this radio, decoded."""
        return self._board.state() | {
            "receiving": any(chain.streaming for chain in self._receivers),
            "receive_centre_hz": self._receivers[0].mixer.carrier.frequency_hz,
            "transmitting": self._transmitter.in_burst,
            "transmit_centre_hz": self._transmitter.mixer.carrier.frequency_hz,
            "samples_sent": self._transmitter.samples_sent,
        }

    def _set_lasting_fault(self, fault: str) -> None:
        mended, board = fault == "mend", self._board
        if mended or fault == "silence":
            self._silent = not mended
        if mended or fault == "unlock-lo":
            board.receive_lo.set_locked(mended)
            board.transmit_lo.set_locked(mended)
        if mended or fault == "unlock-reference":
            board.reference_locked = mended
        if mended or fault == "unlock-gps":
            self._gpsdo.locked = mended
        if mended or fault == "no-pps":
            board.has_pps = mended
        if mended:
            self._receivers[0].starts_to_miss = 0

    def _reboot(self) -> None:
        self._board.time_offset = -self._board.now_tick
        self._hosts.clear()
        self._commands.clear()
        self._transmitter.reset()
        for chain in self._receivers:
            chain.reset()

    def _write(self, register: int, value: int) -> None:
        self._board.write(register, value)
        self._transmitter.on_write(register, value)
        for chain in self._receivers:
            chain.on_write(register, value)

    def _run_commands(self) -> None:
        """A timed command holds up all those behind it."""
        board = self._board
        while self._commands and (self._commands[0][0] or 0) <= board.now_tick + board.time_offset:
            _, command, value = self._commands.popleft()
            if command & _IS_WRITE:
                self._write(command & 0xFF, value)
            else:
                value = board.read(command & 0xFF)
            header = _ACKNOWLEDGEMENT_HEADER | self._acknowledged % 16 << 16
            self._acknowledged += 1
            self._send_to_host(COMMAND_PORT, struct.pack(">IIII", header, 0, command, value))

    def _send_to_host(self, port: int, datagram: bytes) -> None:
        if port in self._hosts and not self._silent:
            self._send(port, datagram, self._hosts[port])
