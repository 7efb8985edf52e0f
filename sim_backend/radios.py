"""A node of the medium as a receiver and a transmitter, like a USRP but not in real time.

Index n is the same instant for a node's receiver and its transmitter: when its clock shows
`start_s` + n / rate. Write what the transmitters send before reading the receivers' blocks for
that time. A mixer's image and leakage lie about the carrier plus `lo_offset_hz`.
"""

import math

import numpy as np

from drivers.streams import Block, SampleSink, StreamInfo
from sim_backend.emissions import Burst, Carrier, Tuning
from sim_backend.medium import Medium, Station
from sim_backend.reception import Reception


class SimulatedReceiver:
    """What a node hears of the others, with its own thermal noise and faults."""

    def __init__(
        self,
        medium: Medium,
        node: Station,
        *,
        rate_hz: float,
        carrier_hz: float,
        start_s: float = 0.0,
        lo_offset_hz: float = 0.0,
    ) -> None:
        self._reception = Reception(medium, node)
        local = Carrier(carrier_hz + lo_offset_hz)
        self._tuning = Tuning(Carrier(carrier_hz), rate_hz, start_s, local=local)

    def read(self, index: int, count: int) -> Block:
        return Block(index, (self._reception.converted(self._tuning, index, count),))


class SimulatedTransmitter(SampleSink):
    """Sends each sample at the instant that its index names, and nothing in between.

    `late_samples` counts those dropped because a receiver had already listened to their time.
    """

    def __init__(
        self,
        medium: Medium,
        node: Station,
        *,
        rate_hz: float,
        carrier_hz: float,
        start_s: float = 0.0,
        lo_offset_hz: float = 0.0,
        gain_db: float = 0.0,
    ) -> None:
        super().__init__(StreamInfo(rate_hz, carrier_hz))
        self.late_samples = 0
        self.underflows = 0
        self._medium = medium
        self._node = node
        self._carrier = Carrier(carrier_hz)
        self._local = Carrier(carrier_hz + lo_offset_hz)
        self._gain = np.float32(10 ** (gain_db / 20))
        self._start_s = start_s
        self._burst: Burst | None = None
        self._next_index = 0

    @property
    def now_index(self) -> int:
        """The first index whose time no receiver has listened to yet."""
        heard_s = self._node.oscillator.reading_s(self._medium.heard_s)
        return math.ceil((heard_s - self._start_s) * self.info.rate_hz)

    def write(self, block: Block) -> None:
        if block.index < self._next_index:
            raise ValueError(f"Sample {block.index} was written before; indices must ascend.")
        late = min(max(self.now_index - block.index, 0), len(block))
        self.late_samples += late
        if late and block.index == self._next_index and self._burst:
            self.underflows += 1
        if late or block.index != self._next_index:
            self._burst = None
        self._next_index = block.end
        if late == len(block):
            return
        if self._burst is None:
            first_sample_s = self._start_s + (block.index + late) / self.info.rate_hz
            self._burst = Burst(self._carrier, first_sample_s, self.info.rate_hz, self._local)
            self._node.emissions.append(self._burst)
        self._burst.samples.append(self._gain * block.samples()[late:])
