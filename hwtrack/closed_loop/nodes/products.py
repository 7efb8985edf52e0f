"""What the radios' mixers add at a null: a tone at each one's LO, and each transmitter's image.

A node's carrier shift tells where its LO lies. An image is the payload's conjugate, twice as far
out, so the samples times the payload have a line there.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats
from drivers.streams import Block
from hwtrack.closed_loop.config import ArrayConfig, Receiver
from hwtrack.closed_loop.messages import Product, TransmitterHealth
from hwtrack.closed_loop.payload.waveforms import Modulated, Waveform

_PERIOD_S = 0.5
_MOST_SAMPLES = 2048
_PADDING = 4
_FLAT_CYCLES = 0.4
# In resolution cells: what is one line, and where the floor beside it is read.
_LINE_CELLS = 2.5
_FLOOR_CELLS = np.r_[-11:-2:2, 3:12:2]

_Line = tuple[float, Literal["lo", "image"], str]  # its frequency from the carrier, and its node


class ProductMeter:
    """`band_hz` is how far from the carrier the null's power is measured."""

    def __init__(
        self, config: ArrayConfig, receiver: Receiver, waveforms: list[Waveform], band_hz: float
    ) -> None:
        self._config, self._receiver = config, receiver
        self._waveforms, self._band_hz = waveforms, band_hz
        self._measured_s = -math.inf

    def is_due(self, time_s: float) -> bool:
        if self._receiver.role != "null" or abs(time_s - self._measured_s) < _PERIOD_S * (1 - 1e-6):
            return False
        self._measured_s = time_s
        return True

    def measure(
        self, block: Block, carrier_hz: float, senders: Sequence[TransmitterHealth | None]
    ) -> tuple[Product, ...]:
        """`block` is on the payload's grid. The carrier lay at `carrier_hz` in the samples."""
        samples = block.samples()[:_MOST_SAMPLES]
        own_hz = (self._receiver.lo_offset_hz or 0.0) - carrier_hz
        tones: list[_Line] = [(own_hz, "lo", self._receiver.name)]
        images: list[_Line] = []
        for node, health in zip(self._config.transmitters, senders, strict=True):
            if health and health.tuning:
                lo_hz = (node.lo_offset_hz or 0.0) - health.carrier_shift_hz + health.frequency_hz
                tones.append((lo_hz, "lo", node.name))
                images.append((2 * lo_hz, "image", node.name))
        if self._config.payload.kind == "carrier":
            return self._lines(_spectrum(samples), tones + images)
        products = self._lines(_spectrum(samples), tones)
        sent = [
            each.samples(block.index, block.index + len(samples))
            if isinstance(each, Modulated)
            else each.compare(block.index, samples)[1]  # draws nothing from a live stream
            for each in self._waveforms
        ]
        if powers := [
            _spectrum(samples * each) / np.mean(np.abs(each) ** 2) for each in sent if each.any()
        ]:
            products += self._lines(np.sum(powers, axis=0), images)
        return products

    def _lines(self, power: Floats, lines: list[_Line]) -> tuple[Product, ...]:
        """Lines that cannot be told apart count as one, and none can be told from the carrier."""
        rate_hz, groups = self._config.rate_hz, list[list[_Line]]()
        line_hz = _LINE_CELLS * _PADDING * rate_hz / len(power)
        # Of the payloads, only the built-in ones are known to have no line of their own.
        is_clear = bool(self._waveforms) and isinstance(self._waveforms[0], Modulated)
        for line in sorted(lines):
            if abs(line[0]) > _FLAT_CYCLES * rate_hz or not (is_clear or abs(line[0]) > line_hz):
                continue
            if groups and line[0] - groups[-1][-1][0] < line_hz:
                groups[-1].append(line)
            else:
                groups.append([line])
        products = []
        for group in groups:
            bins = np.rint(np.array([line[0] for line in group]) / rate_hz * len(power)).astype(int)
            peak = int(bins[np.argmax(power[bins])])
            beside = power.take(peak + _PADDING * _FLOOR_CELLS, mode="wrap")
            floor = float(np.median(beside)) / math.log(2)
            if not is_clear and abs(peak) <= _PADDING * _FLOOR_CELLS[-1]:
                floor = max(floor, float(power[-peak]))  # a carrier's skirt is steep, and even
            # Chance alone makes the highest of several places higher.
            floor *= 1 + math.log(min(len(group), 1 + np.ptp(bins) / _PADDING))
            products.append(
                Product(
                    sources=tuple(sorted((kind, name) for _, kind, name in group)),
                    power=float(power[peak]),
                    floor=floor,
                    offset_hz=group[0][0],
                    is_in_band=abs(group[0][0]) < self._band_hz,
                )
            )
        return tuple(products)


def _spectrum(samples: NDArray[Any]) -> Floats:
    """The power of a line at each frequency."""
    from scipy.fft import fft, next_fast_len

    window = np.hanning(len(samples))
    size = _PADDING * next_fast_len(len(samples))
    return np.abs(fft(samples * (window / window.sum()), size)) ** 2
