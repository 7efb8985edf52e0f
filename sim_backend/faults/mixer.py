"""A synthesizer and its mixer, in either direction. Times are by the radio's own clock."""

import cmath
import functools
import math
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from sim_backend.emissions import Carrier, Emission
from sim_backend.faults.settings import Mains, Pedestal, TransmitFaults
from sim_backend.numerics import Samples
from sim_backend.numerics.kernels import add_on_carrier

_MAINS_WANDER_PERIOD_S = 100.0
_PEDESTAL_CHUNK = 1 << 13
_SETTLING_BANDWIDTHS = 4  # after which the loop filter's memory is below 1e-7


class FaultyMixer:
    """`image` is the mirror's complex gain against the signal's; `leakage` is of full scale.

    The pedestal takes a new value every `step_s`.
    """

    def __init__(self, faults: TransmitFaults, random: np.random.Generator, step_s: float) -> None:
        # Each fault has its own generator, so that adding one leaves the others as they were.
        for_leakage, for_pedestal, for_spurs, for_mains = random.spawn(4)
        q_gain = cmath.rect(10 ** (faults.iq_gain_db / 20), math.radians(faults.iq_phase_deg))
        self.image = (1 - q_gain.conjugate()) / (1 + q_gain)
        level = 0.0 if faults.lo_leakage_dbfs is None else 10 ** (faults.lo_leakage_dbfs / 20)
        self.leakage = cmath.rect(level, for_leakage.uniform(0, math.tau))
        self._pedestal = faults.pedestal and _PedestalNoise(faults.pedestal, for_pedestal, step_s)
        self._spurs = [(spur, for_spurs.random()) for spur in faults.spurs]
        self._hum = faults.mains and _Hum(faults.mains, for_mains)

    def phase_rad(self, time_s: Floats, rate_hz: float) -> Floats:
        """The synthesizer's own phase, less the lines that sampling at `rate_hz` filters out."""
        phase_rad = self._pedestal.at(time_s) if self._pedestal else np.zeros(len(time_s))
        for spur, start_cycles in self._spurs:
            if spur.offset_hz < rate_hz / 2:
                phase_rad += _modulation(spur.level_dbc, spur.offset_hz * time_s + start_cycles)
        if self._hum:
            phase_rad += self._hum.phase_rad(time_s, rate_hz)
        return phase_rad

    def modulated(self, samples: Samples, time_s: Floats, rate_hz: float) -> Samples:
        """`samples` with the pedestal, spurs and hum."""
        if not (self._pedestal or self._spurs or self._hum):
            return samples
        if self._hum:
            samples = samples * self._hum.gain(time_s, rate_hz).astype(np.float32)
        return turned(samples, self.phase_rad(time_s, rate_hz) / math.tau)

    def products(self, emission: Emission) -> "list[_Image | _Leakage]":
        """What a transmitter radiates beside `emission`."""
        products = _Image(emission, self.image), _Leakage(emission, self.leakage)
        return [product for product in products if product.gain]


def turned(samples: Samples, cycles: Floats, gain: complex = 1) -> Samples:
    """gain · samples · exp(2πj·cycles)"""
    result = np.zeros_like(samples)
    add_on_carrier(result, samples, complex(gain), cycles)
    return result


def _modulation(sideband_dbc: float, cycles: Floats) -> Floats:
    """The sine, of phase or relative amplitude, that puts this sideband on each side."""
    return 2 * 10 ** (sideband_dbc / 20) * np.sin(math.tau * (cycles - np.rint(cycles)))


class _Hum:
    def __init__(self, mains: Mains, random: np.random.Generator) -> None:
        self._mains = mains
        self._wander_rad = random.uniform(0, math.tau)
        self._phase_lines = [(level_dbc, random.random()) for level_dbc in mains.phase_dbc]
        self._gain_lines = [(level_dbc, random.random()) for level_dbc in mains.amplitude_dbc]

    def phase_rad(self, time_s: Floats, rate_hz: float) -> Floats:
        return self._harmonics(self._phase_lines, time_s, rate_hz)

    def gain(self, time_s: Floats, rate_hz: float) -> Floats:
        return 1 + self._harmonics(self._gain_lines, time_s, rate_hz)

    def _harmonics(
        self, lines: list[tuple[float, float]], time_s: Floats, rate_hz: float
    ) -> Floats:
        mains, total = self._mains, np.zeros(len(time_s))
        if not lines:
            return total
        slow_rad_s = math.tau / _MAINS_WANDER_PERIOD_S
        cycles = mains.wander_hz / slow_rad_s * np.sin(slow_rad_s * time_s + self._wander_rad)
        cycles += mains.frequency_hz * time_s
        for order, (level_dbc, start_cycles) in enumerate(lines, 1):
            if order * mains.frequency_hz < rate_hz / 2:
                total += _modulation(level_dbc, order * cycles + start_cycles)
        return total


class _PedestalNoise:
    """Drawn in chunks that each stand alone, so that any time can be read, in any order."""

    def __init__(self, pedestal: Pedestal, random: np.random.Generator, step_s: float) -> None:
        from scipy.signal import butter, sosfilt

        corner = 2 * pedestal.bandwidth_hz * step_s
        self._filter, self._settling = None, 0
        if corner < 1:
            self._filter = functools.partial(sosfilt, butter(2, corner, output="sos"))
            self._settling = math.ceil(2 * _SETTLING_BANDWIDTHS / min(corner, 1 - corner))
        self._size = max(_PEDESTAL_CHUNK, min(self._settling, 1 << 20))
        self._rms_rad = math.sqrt(10 ** (pedestal.level_dbc_hz / 10) / step_s)
        self._seed = int(random.integers(2**63))
        self._step_s = step_s
        self._white = functools.lru_cache(4)(self._draw_white)
        self._chunk = functools.lru_cache(4)(self._draw_chunk)

    def at(self, time_s: Floats) -> Floats:
        """At ascending times."""
        steps = np.rint(time_s / self._step_s).astype(np.int64).clip(min=0)
        numbers, places = np.divmod(steps, self._size)
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        parts = zip(numbers[starts].tolist(), np.split(places, starts[1:]), strict=True)
        return np.concatenate([self._chunk(number)[part] for number, part in parts])

    def _draw_white(self, number: int) -> Floats:
        return self._rms_rad * np.random.default_rng([self._seed, number]).normal(size=self._size)

    def _draw_chunk(self, number: int) -> Floats:
        if not self._filter:
            return self._white(number)
        white = np.append(self._white(number)[-self._settling :], self._white(number + 1))
        return self._filter(white)[-self._size :]


@dataclass(frozen=True)
class _Product:
    emission: Emission
    gain: complex

    @property
    def start_s(self) -> float:
        return self.emission.start_s

    @property
    def end_s(self) -> float:
        return self.emission.end_s

    @property
    def local(self) -> Carrier:
        return self.emission.local or self.emission.carrier


class _Image(_Product):
    @property
    def carrier(self) -> Carrier:
        wanted, local = self.emission.carrier, self.local
        return Carrier(
            2 * local.frequency_hz - wanted.frequency_hz,
            2 * local.phase_cycles - wanted.phase_cycles,
        )

    def envelope(self, time_s: Floats, delay_s: Floats) -> Samples:
        mirrored = self.emission.envelope(time_s, delay_s).conj()
        return turned(mirrored, np.zeros(len(time_s)), self.gain)


class _Leakage(_Product):
    @property
    def carrier(self) -> Carrier:
        return self.local

    def envelope(self, time_s: Floats, delay_s: Floats) -> Samples:
        sent_s = time_s + delay_s
        return ((self.start_s <= sent_s) & (sent_s <= self.end_s)) * np.complex64(self.gain)
