"""A node of the medium as a receiver and a transmitter, like a USRP but not in real time.

Index n is the same instant for a node's receiver and its transmitter: when its clock shows
`start_s` + n / rate. Write what the transmitters send before reading the receivers' blocks for
that time.
"""

import math

from drivers.streams import Block, SampleSink, StreamInfo
from sim_backend.emissions import Burst, Carrier, Tuning
from sim_backend.medium import Medium, Node


class SimulatedReceiver:
    """What a node hears of the others, with its own thermal noise."""

    def __init__(
        self,
        medium: Medium,
        node: Node,
        *,
        rate_hz: float,
        carrier_hz: float,
        start_s: float = 0.0,
    ) -> None:
        self._medium = medium
        self._node = node
        self._tuning = Tuning(Carrier(carrier_hz), rate_hz, start_s)

    def read(self, index: int, count: int) -> Block:
        samples = self._medium.receive(self._node, self._tuning, index, count)
        samples += self._node.noise(count, self._tuning.rate_hz)
        return Block(index, (samples,))


class SimulatedTransmitter(SampleSink):
    """Sends each sample at the instant that its index names, and nothing in between.

    `late_samples` counts those dropped because a receiver had already listened to their time.
    """

    def __init__(
        self,
        medium: Medium,
        node: Node,
        *,
        rate_hz: float,
        carrier_hz: float,
        start_s: float = 0.0,
    ) -> None:
        super().__init__(StreamInfo(rate_hz, carrier_hz))
        self.late_samples = 0
        self.underflows = 0
        self._medium = medium
        self._node = node
        self._carrier = Carrier(carrier_hz)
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
            self._burst = Burst(self._carrier, first_sample_s, self.info.rate_hz)
            self._node.emissions.append(self._burst)
        self._burst.samples.append(block.samples()[late:])
