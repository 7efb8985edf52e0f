"""A transmitter's newest samples, in parts, so that other weights can be put on them cheaply."""

import numpy as np

from calibration.interpolation import Samples
from hwtrack.closed_loop.messages import Weights


class Draft:
    """From the index `first` on: the beacons and soundings, and the `payload` under `weights`.

    `streams` is that payload without weights. It may cover fewer samples, as it is made on demand.
    """

    def __init__(self, first: int, stream_count: int) -> None:
        self.first = first
        self.pulses = self.payload = np.zeros(0, np.complex64)
        self.streams = np.zeros((stream_count, 0), np.complex64)
        self.weights: Weights | None = None

    @property
    def end(self) -> int:
        return self.first + len(self.pulses)

    def take_before(self, index: int) -> Samples:
        """Drop the samples before `index`, and return their payload."""
        count = min(max(index - self.first, 0), len(self.pulses))
        taken, self.payload = self.payload[:count], self.payload[count:]
        self.pulses, self.streams = self.pulses[count:], self.streams[:, count:]
        self.first += count
        return taken
