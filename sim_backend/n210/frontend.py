"""Decoding what the host writes into rates, levels and frequencies."""

import math

import numpy as np

from sim_backend.emissions import Carrier

TICK_RATE_HZ = 100_000_000
WIRE_FULL_SCALE = 32767
_WORD_RANGE = 1 << 32
_UNLOCKED_ERROR_HZ = 37e6  # a free-running oscillator is far out of band


def ticks_per_sample(rate_word: int) -> int:
    """The CIC's ratio, doubled for each half-band filter."""
    return max(rate_word & 0xFF, 1) << (rate_word >> 8 & 3).bit_count()


def chain_gain(scale_word: int, rate_word: int, cic_order: int) -> float:
    growth = max(rate_word & 0xFF, 1) ** cic_order
    return scale_word / 2**17 * 1.65 * growth / 2 ** math.ceil(math.log2(growth))


class Synthesizer:
    """The SBX's local oscillator for one direction. On other boards it stays at 0 Hz."""

    def __init__(self, random: np.random.Generator) -> None:
        self.locked = True
        self.integer_n = False
        self._tuned_hz = 0.0
        self._phase_cycles = 0.0
        self._registers = [0] * 8
        self._random = random

    @property
    def carrier(self) -> Carrier:
        wandered_hz = 0.0 if self.locked or not self._tuned_hz else _UNLOCKED_ERROR_HZ
        return Carrier(self._tuned_hz + wandered_hz, self._phase_cycles)

    def write(self, word: int) -> None:
        self._registers[word & 7] = word
        if word & 7:
            return
        r0, r1, r2 = self._registers[:3]
        divider = max(r2 >> 14 & 0x3FF, 1) * (1 + (r2 >> 24 & 1))
        comparison_hz = TICK_RATE_HZ * (1 + (r2 >> 25 & 1)) / divider
        fraction = (r0 >> 3 & 0xFFF) / max(r1 >> 3 & 0xFFF, 1)
        self._tuned_hz = comparison_hz * ((r0 >> 15 & 0xFFFF) + fraction)
        self.integer_n = bool(r2 >> 8 & 1)
        self._phase_cycles = self._random.random()

    def set_locked(self, locked: bool) -> None:
        if self._tuned_hz and locked != self.locked:
            self._phase_cycles = self._random.random()
        self.locked = locked


class SoftwareTuner:
    """A DSP oscillator behind a synthesizer. `sign` is -1 to receive and +1 to transmit."""

    def __init__(self, synthesizer: Synthesizer, sign: int) -> None:
        self._synthesizer = synthesizer
        self._sign = sign
        self._word = 0
        self._phase_word = 0  # the accumulator, taken back to tick 0

    @property
    def carrier(self) -> Carrier:
        local = self._synthesizer.carrier
        return Carrier(
            local.frequency_hz + self._sign * self._word * TICK_RATE_HZ / _WORD_RANGE,
            local.phase_cycles + self._sign * (self._phase_word % _WORD_RANGE) / _WORD_RANGE,
        )

    def restart(self, tick: int) -> None:
        """Begin at phase zero, as at each stream start and each burst."""
        self._phase_word = -self._word * tick

    def retune(self, unsigned_word: int, tick: int) -> None:
        """Change frequency with no step in phase."""
        word = unsigned_word - _WORD_RANGE * (unsigned_word >> 31)
        self._phase_word += (self._word - word) * tick
        self._word = word
