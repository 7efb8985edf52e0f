"""A member's measurements of the beacon, and its one calibration. Times are its own."""

import cmath
import math
from dataclasses import dataclass

from msgspec.structs import replace

from drivers.streams import Block
from hwtrack.closed_loop.air.pulses import SampleHistory
from hwtrack.closed_loop.air.timebase import TimeBase
from hwtrack.closed_loop.config import ArrayConfig, Receiver, Transmitter
from hwtrack.closed_loop.messages import Soundings, TransmitterHealth
from hwtrack.closed_loop.nodes.links import LinkFollower

_SPARE_SAMPLES = 4
_KEPT_FRAMES = 64
# The frequency comes from the same pulses as the phase, so a filter must not lean on it fully.
_FREQUENCY_DOUBT = 2.0


@dataclass(frozen=True)
class HeardCarrier:
    """A sinusoid in a radio's baseband, which has `phase_rad` at `time_s`."""

    time_s: float
    phase_rad: float
    frequency_hz: float

    def at(self, time_s: float) -> float:
        return self.phase_rad + math.tau * (self.frequency_hz * (time_s - self.time_s) % 1)


@dataclass(frozen=True)
class Sighting:
    """The beacon in one frame. `reference` names its carrier, and changes when that jumps."""

    frame: int
    reference: int
    beacon: HeardCarrier
    r_rad2: float
    frequency_sd_hz: float


class BeaconListener:
    """Follows the first slot as any receiver follows a link, from `joined`, a member's time."""

    def __init__(
        self,
        config: ArrayConfig,
        member: Transmitter,
        rate_hz: float,
        joined: TimeBase,
        now_s: float,
    ) -> None:
        ear = Receiver(name=member.name, role="null", clock=member.clock, profile=member.profile)
        keys = {key: getattr(config, key) for key in ArrayConfig.__struct_fields__}
        keys["transmitters"] = config.transmitters[:1]
        keys["sounding"] = replace(config.sounding, slot_s=config.frame.slot_s)
        beacon_only = ArrayConfig(**keys)
        self._frame = beacon_only.frame
        self._time_base = TimeBase(config.carrier_hz, now_s, joined.array_s(now_s), joined.shift_hz)
        self._link = LinkFollower(beacon_only, ear, self._time_base)
        self._history = SampleHistory(rate_hz)
        self._next_frame = 0

    def feed(self, block: Block, beacon: TransmitterHealth | None) -> list[Sighting]:
        history, layout, time_base = self._history, self._frame, self._time_base
        history.append(block.index, block.samples())
        first_s = time_base.array_s(history.first / history.rate_hz)
        self._next_frame = max(self._next_frame, layout.number_at(first_s) + 1)
        sightings = []
        while history.end >= self._index(layout.sounding_s) + _SPARE_SAMPLES:
            time_s = time_base.own_s(layout.observed_s(self._next_frame))
            (link,) = self._link.measure(history, self._next_frame, [beacon])
            if link.pulse:
                shifted = HeardCarrier(0.0, link.pulse.phase_rad, time_base.shift_hz)
                seen = HeardCarrier(
                    time_s, shifted.at(time_s), time_base.shift_hz + link.frequency_hz
                )
                doubt = link.pulse.r_rad2, _FREQUENCY_DOUBT * link.frequency_sd_hz
                sightings.append(Sighting(self._next_frame, link.tuning, seen, *doubt))
            self._next_frame += 1
        history.forget_before(self._index(-layout.slot_s))
        return sightings

    def _index(self, within_s: float) -> int:
        time_s = self._next_frame * self._frame.period_s + within_s
        return self._time_base.index_at(time_s, self._history.rate_hz)


class PathCalibration:
    """How far a member that sends the beacon's phase, as it hears it, leads it at the receiver.

    That is a constant of its two paths and its own two mixers. It is the member's sounding
    against the beacon's as the receiver measures it, less the same as the member does.
    """

    def __init__(self, slot: int, updates: int) -> None:
        self._slot, self._left = slot, updates
        self._sum = 0j
        self._leads: tuple[dict[tuple[int, int, int], tuple[float, float]], ...] = {}, {}

    @property
    def phase_rad(self) -> float | None:
        return None if self._left else cmath.phase(self._sum)

    def add_own(self, sighting: Sighting, tuning: int, time_s: float, sent_rad: float) -> None:
        """Its sounding's carrier had `sent_rad` at `time_s`, to which the receiver refers it."""
        carried_rad = math.tau * sighting.frequency_sd_hz * (time_s - sighting.beacon.time_s)
        lead = sent_rad - sighting.beacon.at(time_s), sighting.r_rad2 + carried_rad**2
        self._add(0, (sighting.frame, sighting.reference, tuning), lead)

    def add_receivers(self, soundings: Soundings) -> None:
        beacon, own = soundings.links[0], soundings.links[self._slot]
        if beacon.pulse and own.pulse:
            lead_rad = own.pulse.phase_rad - beacon.pulse.phase_rad
            lead = lead_rad, own.pulse.r_rad2 + beacon.pulse.r_rad2
            self._add(1, (soundings.frame, beacon.tuning, own.tuning), lead)

    def _add(self, side: int, key: tuple[int, int, int], lead: tuple[float, float]) -> None:
        if not self._left:
            return
        kept = self._leads[side]
        kept[key] = lead
        if all(key in leads for leads in self._leads):
            own, receivers = (leads.pop(key) for leads in self._leads)
            self._sum += cmath.rect(1 / (own[1] + receivers[1]), receivers[0] - own[0])
            self._left -= 1
        if len(kept) > _KEPT_FRAMES:
            del kept[next(iter(kept))]
