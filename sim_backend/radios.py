"""A node of the medium as a sample source and a sample sink, like a USRP but not in real time.

Index n is the same instant for a node's receiver and its transmitter: when its clock shows
`start_s` + n / rate. Write what the transmitters send before reading the receivers' blocks for
that time.
"""

import math
from collections.abc import Iterator

from drivers.streams import Block, SampleSink, SampleSource, StreamInfo
from sim_backend.emissions import Burst, Carrier
from sim_backend.medium import Medium, Node, Tuning


class SimulatedReceiver(SampleSource):
    """Endless blocks. One that falls behind by the medium's history loses samples, as a gap."""

    def __init__(
        self,
        medium: Medium,
        node: Node,
        *,
        rate_hz: float,
        carrier_hz: float,
        block_samples: int = 1024,
        start_s: float = 0.0,
    ) -> None:
        super().__init__(StreamInfo(rate_hz, carrier_hz))
        self._medium = medium
        self._node = node
        self._tuning = Tuning(Carrier(carrier_hz), rate_hz, start_s)
        self._block_samples = block_samples

    def blocks(self) -> Iterator[Block]:
        medium, tuning, count = self._medium, self._tuning, self._block_samples
        kept_samples = count + medium.history_s * tuning.rate_hz
        index = 0
        while True:
            heard = _heard_index(medium, self._node, tuning.start_s, tuning.rate_hz)
            if heard - index > kept_samples:
                index = heard // count * count
            samples = medium.receive(self._node, tuning, index, count)
            samples += self._node.noise(count, tuning.rate_hz)
            yield Block(index, (samples,))
            index += count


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
        return _heard_index(self._medium, self._node, self._start_s, self.info.rate_hz)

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


def _heard_index(medium: Medium, node: Node, start_s: float, rate_hz: float) -> int:
    return math.ceil((node.oscillator.reading_s(medium.heard_s) - start_s) * rate_hz)
