"""The frame: one sounding slot for each transmitter, then the payload from all at once.

Frame k begins at k · period in array time. The payload fades in and out over one slot each.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from hwtrack.closed_loop.air.pulses import SIDE_HEIGHT, WIDTHS_PER_PULSE, pulse

# Shorter pulses would spread to the frequencies of the beacons.
SHORTEST_SLOT_SAMPLES = 40
# Shorter ones would run into their side pulses, and leave no frequency free to measure noise.
SHORTEST_SIDED_SLOT_SAMPLES = 64


@dataclass(frozen=True)
class Frame:
    """Under a payload with a bandwidth, each sounding has side pulses `side_hz` from it."""

    period_s: float
    slot_s: float
    slots: int
    side_hz: float = 0.0

    @property
    def sounding_s(self) -> float:
        return self.slots * self.slot_s

    @property
    def payload_s(self) -> float:
        """The time for which the payload has full strength."""
        return self.period_s - self.sounding_s - 2 * self.slot_s

    @property
    def payload_share(self) -> float:
        """The payload's mean power over a frame. Its two fades hold 26/35 of a slot's energy."""
        return (self.payload_s + 26 / 35 * self.slot_s) / self.period_s

    @property
    def pulse_width_s(self) -> float:
        return self.slot_s / WIDTHS_PER_PULSE

    @property
    def beacon_width_s(self) -> float:
        """A longer beacon tells frequency better and time worse. This balances the two needs."""
        return 1.2 * math.sqrt(self.period_s * self.pulse_width_s)

    @property
    def pulse_energy_s(self) -> float:
        """Of a sounding of amplitude 1."""
        sides = 2 * SIDE_HEIGHT**2 if self.side_hz else 0.0
        return math.sqrt(math.pi) * self.pulse_width_s * (1 + sides)

    @property
    def pulse_drive(self) -> float:
        """The power at which a sounding of amplitude 1 meets an amplifier's cubic term."""
        return 1 + 6 * SIDE_HEIGHT**2 if self.side_hz else 1.0

    def sounding(self, offset_s: Floats) -> Floats:
        """A sounding of amplitude 1 at time 0."""
        shape = pulse(offset_s, self.pulse_width_s)
        if self.side_hz:
            shape *= 1 + 2 * SIDE_HEIGHT * np.cos(math.tau * self.side_hz * offset_s)
        return shape

    def number_at(self, time_s: float) -> int:
        return math.floor(time_s / self.period_s)

    def slot_centres_s(self, frame: int) -> Floats:
        return frame * self.period_s + (np.arange(self.slots) + 0.5) * self.slot_s

    def observed_s(self, frame: int) -> float:
        """The middle of the soundings, to which all of a frame's phases are referred."""
        return frame * self.period_s + self.sounding_s / 2

    def payload_start_s(self, frame: int) -> float:
        return frame * self.period_s + self.sounding_s + self.slot_s

    def payload_envelope(self, time_s: Floats) -> Floats:
        within_s = time_s - self.period_s * np.floor(time_s / self.period_s)
        inside_s = np.minimum(within_s - self.sounding_s, self.period_s - within_s)
        risen = np.minimum(np.maximum(inside_s / self.slot_s, 0.0), 1.0)
        return risen * risen * (3 - 2 * risen)
