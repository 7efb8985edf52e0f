"""One receive chain: stream commands in, packets of samples out."""

import functools
import math
import struct
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim_backend.emissions import Tuning
from sim_backend.n210.frontend import (
    TICK_RATE_HZ,
    WIRE_FULL_SCALE,
    SoftwareTuner,
    chain_gain,
    ticks_per_sample,
)
from sim_backend.n210.motherboard import Motherboard
from sim_backend.reception import Reception

# Registers, from the chain's first.
_COMMAND, _TIME_HIGH, _TIME_LOW, _SC8, _STREAM_ID, _PACKET_SAMPLES, _RESET = 0, 1, 2, 3, 5, 7, 8
_FREQUENCY, _SCALE, _DECIMATION, _MUX = 16, 17, 18, 19
_AT_ONCE, _CHAINED, _REPEAT, _STOP = 1 << 31, 1 << 30, 1 << 29, 1 << 28
_DATA_HEADER, _ERROR_HEADER = 0x14100000, 0x50100005
_TRAILER, _END_OF_BURST, _ODD_SC8_LENGTH = 0x00100000, 0x100, 0x00C00800
_LATE, _BROKEN_CHAIN, _OVERFLOW, _STOP_WHILE_IDLE = 2, 4, 8, 16
_LARGEST_PACKET_SAMPLES = 4096
# Registers that the chains share.
_DC_I, _DC_Q = 27, 28
_DC_LOOP_OFF, _DC_LOAD, _DC_FULL_SCALE = 1 << 31, 1 << 30, 1 << 29
# Samples are made this long after their time, when all that they depend on has been transmitted.
_LATENCY_TICKS = 20_000


@dataclass
class _Run:
    """Sample n is taken at `start_tick` + n·`step_ticks`; `end` is None for a continuous run."""

    start_tick: int
    step_ticks: int
    end: int | None
    chained: bool
    sent: int = 0

    @property
    def next_tick(self) -> int:
        return self.start_tick + self.sent * self.step_ticks


class ReceiveChain:
    """`packets_to_lose` and `starts_to_miss` inject faults."""

    def __init__(
        self, board: Motherboard, first_register: int, send: Callable[[bytes], None]
    ) -> None:
        self.packets_to_lose = 0
        self.starts_to_miss = 0
        self.mixer = SoftwareTuner(board.receive_lo, sign=-1)
        self._board = board
        self._first_register = first_register
        self._send = send
        self._commands: deque[tuple[int, int]] = deque(maxlen=16)
        self._run: _Run | None = None
        self._packet_count = 0
        self._reception = Reception(board.medium, board.node)

    @property
    def streaming(self) -> bool:
        return self._run is not None

    def on_write(self, register: int, value: int) -> None:
        if register in (_DC_I, _DC_Q):
            self._set_dc_correction(register, value)
        register -= self._first_register
        if register == _TIME_LOW:
            self._commands.append(
                (self._setting(_COMMAND), self._setting(_TIME_HIGH) << 32 | value)
            )
            self._take_commands()
        elif register == _FREQUENCY:
            self.mixer.retune(value, self._run.next_tick if self._run else 0)
        elif register == _STREAM_ID:
            self._packet_count = 0
        elif register == _RESET:
            self.reset()

    def reset(self) -> None:
        self._commands.clear()
        self._run = None
        self._packet_count = 0

    def overflow(self) -> None:
        if self._run:
            self._fail(_OVERFLOW)

    def advance(self) -> None:
        """Send every packet that is complete by now."""
        while run := self._run:
            taken = (self._board.now_tick - _LATENCY_TICKS - run.start_tick) // run.step_ticks
            if self._board.node.front_end:
                taken -= int(self._reception.lost_before(self._tuning(run), np.array([taken]))[0])
            size = min(max(self._setting(_PACKET_SAMPLES), 1), _LARGEST_PACKET_SAMPLES)
            if run.end is None or taken < run.end:
                self._send_samples(run, (taken - run.sent) // size * size, size, last=False)
                return
            self._send_samples(run, run.end - run.sent, size, last=not run.chained)
            self._run = None
            if run.chained:
                self._continue(run)
            self._take_commands()

    def _setting(self, register: int) -> int:
        return self._board.registers[self._first_register + register]

    def _set_dc_correction(self, register: int, word: int) -> None:
        reception = self._reception
        reception.set_dc_loop(not word & _DC_LOOP_OFF)
        if word & _DC_LOAD:
            loaded = (word + _DC_FULL_SCALE) % (2 * _DC_FULL_SCALE) / _DC_FULL_SCALE - 1
            kept = reception.dc_estimate
            parts = (loaded, kept.imag) if register == _DC_I else (kept.real, loaded)
            reception.dc_estimate = complex(*parts)

    def _take_commands(self) -> None:
        while self._commands and (self._run is None or self._run.end is None):
            word, time = self._commands.popleft()
            if self._run is None:
                self._start(word, time)
            elif word & _STOP and self._run.start_tick > self._board.now_tick:
                self._run = None
            elif word & _STOP:
                self._run.end, self._run.chained = self._run.sent + 1, False

    def _start(self, word: int, time: int) -> None:
        now = self._board.now_tick
        start_tick = now if word & _AT_ONCE else time - self._board.time_offset
        if word & _STOP:
            self._fail(_STOP_WHILE_IDLE)
        elif start_tick < now or (self.starts_to_miss and not word & _AT_ONCE):
            self.starts_to_miss = max(self.starts_to_miss - 1, 0)
            self._fail(_LATE)
        else:
            step_ticks = ticks_per_sample(self._setting(_DECIMATION))
            self._run = _Run(start_tick, step_ticks, _sample_count(word), bool(word & _CHAINED))
            self.mixer.restart(start_tick)
            self._reception.origin_s = start_tick / TICK_RATE_HZ

    def _continue(self, ended: _Run) -> None:
        if not self._commands:
            self._fail(_BROKEN_CHAIN)
            return
        word, _ = self._commands.popleft()
        self._run = _Run(
            ended.next_tick, ended.step_ticks, _sample_count(word), bool(word & _CHAINED)
        )

    def _fail(self, code: int) -> None:
        self._run = None
        header = _ERROR_HEADER | self._packet_count % 16 << 16
        time = (self._board.now_tick + self._board.time_offset) % 2**64
        self._send(struct.pack(">IIQI", header, self._setting(_STREAM_ID), time, code))

    def _send_samples(self, run: _Run, count: int, size: int, last: bool) -> None:
        """`count` samples in packets of `size`; the final one may be shorter."""
        if count <= 0:
            return
        pairs = self._wire_samples(run, count)
        whole = (count - 1) // size * size
        if whole:
            self._send_packets(run, pairs[:whole].reshape(-1, size, 2), _TRAILER)
        self._send_packets(run, pairs[None, whole:], _TRAILER | _END_OF_BURST * last)

    def _send_packets(self, run: _Run, pairs: NDArray[np.integer], trailer: int) -> None:
        """One packet for each row of I and Q pairs."""
        count, size, _ = pairs.shape
        payloads = pairs.reshape(count, -1).view(np.uint8)
        payload_bytes = payloads.shape[1]
        numbers = np.arange(count)
        times = run.next_tick + self._board.time_offset + numbers * size * run.step_ticks
        words = np.zeros((count, 5 + math.ceil(payload_bytes / 4)), ">u4")
        words[:, 0] = _DATA_HEADER | (self._packet_count + numbers) % 16 << 16 | words.shape[1]
        words[:, 1] = self._setting(_STREAM_ID)
        words[:, 2], words[:, 3] = times >> 32, times
        words[:, -1] = trailer | _ODD_SC8_LENGTH * (payload_bytes % 4 > 0)
        packets = words.view(np.uint8)
        packets[:, 16 : 16 + payload_bytes] = payloads
        lost = min(self.packets_to_lose, count)
        self.packets_to_lose -= lost
        for packet in packets[lost:]:
            self._send(packet.tobytes())
        self._packet_count += count
        run.sent += count * size

    def _tuning(self, run: _Run) -> Tuning:
        return Tuning(
            self.mixer.carrier,
            rate_hz=TICK_RATE_HZ / run.step_ticks,
            start_s=run.start_tick / TICK_RATE_HZ,
            alias_hz=None if self._board.has_synthesizers else float(TICK_RATE_HZ),
            local=self._board.receive_lo.carrier,
        )

    def _wire_samples(self, run: _Run, count: int) -> NDArray[np.integer]:
        board, reception, tuning = self._board, self._reception, self._tuning(run)
        take = functools.partial(reception.converted, tuning, real=bool(self._setting(_MUX) & 2))
        samples = reception.delivered(take, tuning, run.sent, count)
        gain = chain_gain(self._setting(_SCALE), self._setting(_DECIMATION), cic_order=4)
        gain *= WIRE_FULL_SCALE * 10 ** (board.receive_gain_db / 20)
        wire_type = np.dtype(">i1" if self._setting(_SC8) & 1 else ">i2")
        limit = 2 ** (8 * wire_type.itemsize - 1)
        counts = np.rint(samples.view(np.float32) * np.float32(gain))
        return counts.clip(-limit, limit - 1).astype(wire_type).reshape(-1, 2)


def _sample_count(command: int) -> int | None:
    return None if command & _REPEAT else command & 0x0FFFFFFF
