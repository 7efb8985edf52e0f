"""The transmit chain: packets of samples in, emissions and reports out."""

import struct
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim_backend.emissions import Burst, Carrier
from sim_backend.n210.frontend import (
    TICK_RATE_HZ,
    WIRE_FULL_SCALE,
    SoftwareTuner,
    chain_gain,
    ticks_per_sample,
)
from sim_backend.n210.motherboard import Motherboard

_CLEAR, _SC8, _STREAM_ID, _POLICY, _REPORT_TICKS, _REPORT_PACKETS = range(144, 150)
_FREQUENCY, _SCALE, _INTERPOLATION = 160, 161, 162
_RESUME_AT_NEXT_BURST = 4
_REPORT_HEADER = 0x50100006
_FLOW_CONTROL, _BURST_SENT, _UNDERFLOW, _SEQUENCE_GAP, _LATE, _GAP_IN_BURST = 0, 1, 2, 4, 8, 32
_NO_SEQUENCE = 0xFFFFFFFF
_BUFFER_PACKETS = 1024
# The DSP oscillator runs on for this long after a burst breaks off, and only then is reset.
_RUN_ON_TICKS = 1_000_000


@dataclass(frozen=True)
class _Packet:
    sequence: int
    time: int | None
    ends_burst: bool
    payload: bytes

    @classmethod
    def parse(cls, datagram: bytes) -> "_Packet":
        sequence, header = struct.unpack_from(">II", datagram)
        start = 8 + 4 * (header >> 28 & 1)
        time = None
        if header >> 20 & 3:
            time, start = int.from_bytes(datagram[start : start + 8]), start + 8
        end = 4 + 4 * (header & 0xFFFF) - 4 * (header >> 26 & 1)
        payload = datagram[start:end]
        return cls(sequence, time, bool(header >> 24 & 1), payload[: len(payload) // 4 * 4])


class TransmitChain:
    """`packets_to_lose` injects a fault."""

    def __init__(self, board: Motherboard, send: Callable[[bytes], None]) -> None:
        self.packets_to_lose = 0
        self.in_burst = False
        self.samples_sent = 0
        self.mixer = SoftwareTuner(board.transmit_lo, sign=+1)
        self._board = board
        self._send = send
        self._packets: deque[_Packet] = deque()
        self._burst: Burst | None = None
        self._discarding = False
        self._next_tick = 0  # the first at which a further sample could leave
        self._dsp_reset_tick = 0
        self._sequence = _NO_SEQUENCE
        self._report_count = 0
        self._reported_tick = 0
        self._unreported_packets = 0

    def on_datagram(self, datagram: bytes) -> None:
        if self.packets_to_lose:
            self.packets_to_lose -= 1
        elif len(self._packets) < _BUFFER_PACKETS:
            self._packets.append(_Packet.parse(datagram))

    def on_write(self, register: int, value: int) -> None:
        if register == _CLEAR:
            self.reset()
        elif register == _FREQUENCY:
            self.mixer.retune(value, self._next_tick)

    def reset(self) -> None:
        self._packets.clear()
        self.in_burst = self._discarding = False
        self._sequence = _NO_SEQUENCE

    def advance(self) -> None:
        """Radiate every packet whose time has come."""
        now = self._board.now_tick
        while self._packets and self._is_due(self._packets[0], now):
            self._consume(self._packets.popleft())
        if self.in_burst and self._next_tick <= now:
            self._fail(_UNDERFLOW, ends_burst=False)
        self._next_tick = max(self._next_tick, now)
        if self._is_enabled_and_reached(_REPORT_TICKS, now - self._reported_tick):
            self._report(_FLOW_CONTROL)

    def _is_due(self, packet: _Packet, now: int) -> bool:
        return self._discarding or self._start_tick(packet) <= now

    def _start_tick(self, packet: _Packet) -> int:
        if self.in_burst or packet.time is None:
            return self._next_tick
        return packet.time - self._board.time_offset

    def _consume(self, packet: _Packet) -> None:
        in_sequence = packet.sequence == (self._sequence + 1) & _NO_SEQUENCE
        self._sequence = packet.sequence
        if self._discarding:
            self._discarding = not packet.ends_burst
        elif not in_sequence:
            self._fail(_GAP_IN_BURST if self.in_burst else _SEQUENCE_GAP, packet.ends_burst)
        elif self._start_tick(packet) < self._next_tick:
            self._fail(_LATE, packet.ends_burst)
        else:
            self._radiate(packet)
        self._unreported_packets += 1
        if self._is_enabled_and_reached(_REPORT_PACKETS, self._unreported_packets):
            self._report(_FLOW_CONTROL)

    def _radiate(self, packet: _Packet) -> None:
        board, registers = self._board, self._board.registers
        if not self.in_burst:
            self._next_tick = self._start_tick(packet)
            self._burst = None
            if self._next_tick >= self._dsp_reset_tick:
                self.mixer.restart(self._next_tick)
        step_ticks = ticks_per_sample(registers[_INTERPOLATION])
        gain = chain_gain(registers[_SCALE], registers[_INTERPOLATION], cic_order=3)
        gain *= 10 ** (board.transmit_gain_db / 20) / WIRE_FULL_SCALE
        counts = np.frombuffer(packet.payload, ">i1" if registers[_SC8] & 1 else ">i2")
        samples = (counts * np.float32(gain)).view(np.complex64)
        self._current_burst(TICK_RATE_HZ / step_ticks).samples.append(samples)
        self._next_tick += len(samples) * step_ticks
        self.samples_sent += len(samples)
        self.in_burst = not packet.ends_burst
        if packet.ends_burst:
            self._report(_BURST_SENT)

    def _current_burst(self, rate_hz: float) -> Burst:
        mixed = self.mixer.carrier
        carrier = Carrier(mixed.frequency_hz + self._board.dac_shift_hz, mixed.phase_cycles)
        if not self._burst or (self._burst.carrier, self._burst.rate_hz) != (carrier, rate_hz):
            self._burst = Burst(
                carrier, self._next_tick / TICK_RATE_HZ, rate_hz, self._board.transmit_lo.carrier
            )
            self._board.node.emissions.append(self._burst)
        return self._burst

    def _fail(self, code: int, ends_burst: bool) -> None:
        if self.in_burst:
            self._dsp_reset_tick = self._next_tick + _RUN_ON_TICKS
        self.in_burst = False
        whole_burst = self._board.registers[_POLICY] == _RESUME_AT_NEXT_BURST
        self._discarding = whole_burst and not ends_burst
        self._report(code)

    def _is_enabled_and_reached(self, register: int, count: int) -> bool:
        setting = self._board.registers[register]
        return bool(setting >> 31) and count >= setting & 0x7FFFFFFF

    def _report(self, code: int) -> None:
        board = self._board
        if code == _FLOW_CONTROL:
            self._reported_tick, self._unreported_packets = board.now_tick, 0
        header = _REPORT_HEADER | self._report_count % 16 << 16
        time = (board.now_tick + board.time_offset) % 2**64
        self._report_count += 1
        stream_id = board.registers[_STREAM_ID]
        self._send(struct.pack(">IIQII", header, stream_id, time, code, self._sequence))
