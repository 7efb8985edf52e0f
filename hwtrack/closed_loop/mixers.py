"""The evidence in an array's messages of IQ imbalance and LO leakage.

Nulls' receivers measure the transmitters' images and all LOs as lines. A receiver's own image adds
g·exp(-2jθ) to a pulse that came with phase θ in its samples, and so shows in the pulses' sizes.
"""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import Product, ReceiverHealth, Soundings
from hwtrack.closed_loop.score import SentFrame

_LEAST_LINES, _LEAST_CHANGES = 3, 30
_OVER_FLOOR, _CHANCE = 3.0, 8.0  # a line against its floor, and what chance adds in one report
_EXPLAINED_SHARE = 0.4
# Shares of the null: what is worth a finding, what is named in it, and a harmful jitter of size.
_MATTERS, _NAMED, _JITTER = 0.3, 0.1, 0.05
_KINDS = {"lo": "LO leakage of {}", "image": "IQ imbalance of {}"}

_Sources = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class MixerFaults:
    """`named` lists them with their levels. The others tell how they reach the null's figure."""

    named: str
    are_in_band: bool
    disturb_soundings: bool


class MixerEvidence:
    def __init__(self, config: ArrayConfig) -> None:
        self._config, self._frame = config, config.frame
        self._nulls = max(len(config.receivers_of("null")), 1)
        self._lo_offsets_hz = {node.name: node.lo_offset_hz or 0.0 for node in config.receivers}
        self._shifts_hz: dict[str, float] = {}
        # Reports, and sums: in band, of `_harm`, of power, of floor and of incoherent power.
        self._lines: dict[tuple[str, _Sources], Floats] = defaultdict(lambda: np.zeros(6))
        self._last: dict[tuple[str, int], tuple[tuple[int, int], float, complex]] = {}
        self._changes: dict[str, _SizeChanges] = defaultdict(_SizeChanges)

    def hear_health(self, health: ReceiverHealth, sent: SentFrame) -> None:
        self._shifts_hz[health.sender] = health.carrier_shift_hz
        for line in health.products:
            sums = self._lines[health.sender, line.sources]
            sums += (
                1,
                line.is_in_band,
                self._harm(line, sent),
                line.power,
                line.floor,
                sent.incoherent,
            )

    def hear_soundings(self, soundings: Soundings) -> None:
        name = soundings.sender
        if (shift_hz := self._shifts_hz.get(name)) is None:
            return
        own_s = self._frame.observed_s(soundings.frame) / (1 + shift_hz / self._config.carrier_hz)
        turned_rad = math.tau * ((shift_hz - self._lo_offsets_hz[name]) * own_s % 1)
        for column, reading in enumerate(soundings.links):
            if (pulse := reading.pulse) and pulse.magnitude and pulse.snr:
                slot_s = (column + 0.5) * self._frame.slot_s - self._frame.sounding_s / 2
                hz = shift_hz - self._lo_offsets_hz[name] + reading.frequency_hz
                mirror = cmath.rect(1, -2 * (pulse.phase_rad + turned_rad + math.tau * hz * slot_s))
                lock, size = (soundings.boot, reading.locked_frame), math.log(pulse.magnitude)
                last = self._last.get((name, column))
                self._last[name, column] = lock, size, mirror
                if last and last[0] == lock:
                    self._changes[name].add(size - last[1], mirror - last[2], 1 / pulse.snr)

    def faults(self, null: float) -> MixerFaults | None:
        """Those that matter beside this `null`, a ratio to incoherent transmission."""
        levels: dict[_Sources, float] = defaultdict(float)
        in_band = in_soundings = 0.0
        for (_, sources), (count, inside, harm, power, floor, incoherent) in self._lines.items():
            if count >= _LEAST_LINES and power > floor * (_OVER_FLOOR + _CHANCE / math.sqrt(count)):
                level = (power - floor) / incoherent / self._nulls
                levels[sources] += level
                in_band += level * inside / count
                in_soundings += level * harm / count
        images = {name: each.image for name, each in self._changes.items()}
        levels |= {(("image", name),): image for name, image in images.items() if image}
        if sum(levels.values()) + in_soundings < _MATTERS * null:
            return None
        ranked = sorted(levels.items(), key=lambda item: -item[1])
        named = [
            " or ".join(_KINDS[kind].format(name) for kind, name in sources)
            + f" ({10 * math.log10(level):.0f} dB)"
            for sources, level in ranked
            if level > _NAMED * ranked[0][1]
        ]
        jitter = max((each.jitter for each in self._changes.values()), default=0.0)
        disturbs = jitter > _JITTER * null or in_soundings > _MATTERS * null
        return MixerFaults(", ".join(named), in_band > _MATTERS * null, disturbs)

    def _harm(self, line: Product, sent: SentFrame) -> float:
        """What a line costs the null by way of the soundings, against its own level.

        A tone stays as loud when the soundings are quiet, but an image does not.
        """
        layout = self._frame
        apart_hz = min(abs(line.offset_hz), abs(abs(line.offset_hz) - layout.side_hz))
        overlap = math.exp(-((math.tau * apart_hz * layout.pulse_width_s) ** 2))
        if all(kind == "image" for kind, _ in line.sources):
            return math.sqrt(overlap)
        pulse_power = sent.soundings * layout.period_s / (layout.pulse_energy_s * layout.slots)
        return 2 * overlap * sent.incoherent / pulse_power if pulse_power else 0.0


class _SizeChanges:
    """A regression of the changes of log size, from pulse to pulse, on those of exp(-2jθ)."""

    def __init__(self) -> None:
        self._count = 0
        self._squares = self._noise = self._spread = 0.0
        self._cross = self._skew = 0j

    def add(self, change: float, mirror: complex, noise: float) -> None:
        self._count += 1
        self._squares += change**2
        self._noise += noise
        self._cross += change * mirror
        self._spread += abs(mirror) ** 2
        self._skew += mirror**2

    @property
    def jitter(self) -> float:
        """The variance of size beyond twice what noise explains. No clock causes any."""
        return (self._squares - 2 * self._noise) / (2 * max(self._count, 1))

    @property
    def image(self) -> float:
        """|g|², if that explains the changes; else 0."""
        if self._count < _LEAST_CHANGES or self.jitter <= 0:
            return 0.0
        spread, skew = self._spread, self._skew
        normal = np.array([[spread + skew.real, skew.imag], [skew.imag, spread - skew.real]]) / 2
        cross = np.array([self._cross.real, self._cross.imag])
        gain = np.linalg.lstsq(normal, cross, rcond=1e-3)[0]
        return float(gain @ gain) if gain @ cross > _EXPLAINED_SHARE * self._squares else 0.0
