"""What a software N210's chains share: registers, device time, synthesizers and gains.

A *tick* is 10 ns by the node's clock, counted from the start of the emulation. Device time, which
the host sees and may set, is ticks plus `time_offset`.
"""

import math
from typing import Any

import numpy as np

from sim_backend.medium import Medium, Station
from sim_backend.n210.bench import Radio
from sim_backend.n210.frontend import TICK_RATE_HZ, Synthesizer

_REFERENCE, _TIME_HIGH, _TIME_LOW, _TIME_AT_ONCE = 0, 10, 11, 13
_SPI_CONTROL, _SPI_DATA, _RECEIVE_DC_I, _RECEIVE_PINS, _DUPLEX_PINS = 21, 22, 27, 185, 187
_DAC, _RECEIVE_SYNTHESIZER, _TRANSMIT_SYNTHESIZER, _ADC = 2, 16, 128, 256
_ADC_GAIN, _ADC_FINE_GAIN, _DAC_MODULATION = 0x17, 0x1A, 0x01
_FPGA_VERSION = 0x000B0001
_REFERENCES = {0x12: "internal", 0x1C: "external", 0x15: "mimo"}
_LOW_WORD = 0xFFFFFFFF


class Motherboard:
    def __init__(
        self, radio: Radio, medium: Medium, node: Station, random: np.random.Generator
    ) -> None:
        self.has_synthesizers = radio.board == "sbx"
        self.medium = medium
        self.node = node
        self.registers = [0] * 256
        self.receive_lo = Synthesizer(random)
        self.transmit_lo = Synthesizer(random)
        self.reference_locked = True
        self.has_pps = True
        self.now_tick = 0
        self.time_offset = int(random.integers(100 * TICK_RATE_HZ))  # switched on a while ago
        self._second = 0
        self._time_at_pps = 0
        self._time_for_next_pps: int | None = None
        self._converter_registers: dict[tuple[int, int], int] = {}

    def advance(self, true_s: float) -> None:
        """Move the clock on. A pulse reaches every radio on each true second."""
        self.now_tick = self._tick_at(true_s)
        second, self._second = self._second, math.floor(true_s)
        if self.has_pps and self._second > second:
            pulse_tick = self._tick_at(self._second)
            if self._time_for_next_pps is not None:
                self.time_offset = self._time_for_next_pps - pulse_tick
                self._time_for_next_pps = None
            self._time_at_pps = pulse_tick + self.time_offset

    def read(self, readback: int) -> int:
        now = self.now_tick + self.time_offset
        values = {
            9: self.receive_lo.locked | self.transmit_lo.locked << 16,
            10: now >> 32,
            11: now,
            12: _FPGA_VERSION,
            13: self.reference_locked * (1 << 11 | 1 << 10),
            14: self._time_at_pps >> 32,
            15: self._time_at_pps,
        }
        return values.get(readback, 0) & _LOW_WORD

    def write(self, register: int, value: int) -> None:
        self.registers[register] = value
        if register == _SPI_DATA:
            self._transfer(self.registers[_SPI_CONTROL] & 0xFFFFFF, value)
        elif register == _TIME_HIGH:
            time = value << 32 | self.registers[_TIME_LOW]
            if self.registers[_TIME_AT_ONCE] & 1:
                self.time_offset = time - self.now_tick
            else:
                self._time_for_next_pps = time

    @property
    def receive_gain_db(self) -> float:
        coarse, fine = (
            self._converter_registers.get((_ADC, address), 0) & 0xF
            for address in (_ADC_GAIN, _ADC_FINE_GAIN)
        )
        return self._board_gain_db(8) + 0.5 * coarse + 0.05 * fine

    @property
    def transmit_gain_db(self) -> float:
        return self._board_gain_db(24)

    @property
    def dac_shift_hz(self) -> float:
        """The coarse shift with which the DAC reaches beyond the DSP's ±50 MHz."""
        setting = self._converter_registers.get((_DAC, _DAC_MODULATION), 0)
        return {2: 100e6, 1: 200e6}.get(setting >> 4 & 3, 0.0) * (1 if setting & 2 else -1)

    def state(self) -> dict[str, Any]:
        return {
            "clock_source": _REFERENCES.get(self.registers[_REFERENCE]),
            "receive_lo_hz": self.receive_lo.carrier.frequency_hz,
            "transmit_lo_hz": self.transmit_lo.carrier.frequency_hz,
            "integer_n": self.receive_lo.integer_n,
            "transmit_integer_n": self.transmit_lo.integer_n,
            "dc_correction": not self.registers[_RECEIVE_DC_I] >> 31,
            "receive_antenna": "RX2" if self.registers[_RECEIVE_PINS] >> 14 & 1 else "TX/RX",
            "receive_gain_db": self.receive_gain_db,
            "transmit_gain_db": self.transmit_gain_db,
        }

    def _board_gain_db(self, shift: int) -> float:
        return 0.5 * (self.registers[_DUPLEX_PINS] >> shift & 0x3F) * self.has_synthesizers

    def _tick_at(self, true_s: float) -> int:
        return round(self.node.oscillator.reading_s(true_s) * TICK_RATE_HZ)

    def _transfer(self, chip: int, word: int) -> None:
        if chip == _RECEIVE_SYNTHESIZER:
            self.receive_lo.write(word)
        elif chip == _TRANSMIT_SYNTHESIZER:
            self.transmit_lo.write(word)
        elif chip in (_ADC, _DAC):
            self._converter_registers[chip, word >> 24] = word >> 16 & 0xFF
