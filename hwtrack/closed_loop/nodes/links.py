"""A receiver's hold on its links: is each pulse there, and at what frequency?

Each link is followed on its own and at every sounding, apart from the array's tracker. That tells
where to look next, and refers pulses from different slots to one instant.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Complexes, Floats, wrap_rad
from hwtrack.closed_loop.air.pulses import LOG_NOISE_BIAS, SIDE_HEIGHT, Projections, SampleHistory
from hwtrack.closed_loop.air.timebase import TimeBase
from hwtrack.closed_loop.config import ArrayConfig, Receiver
from hwtrack.closed_loop.forecast.steady import strengths_rad2
from hwtrack.closed_loop.messages import LinkReading, Sounded, TransmitterHealth
from hwtrack.closed_loop.nodes.trackers import new_tracker

_SNR_TO_LOCK, _SNR_TO_HOLD, _SNR_IF_DISTURBED = 8.0, 3.0, 100.0
_MISSES_TO_LOSE, _DISTURBED_MISS = 3.0, 0.25
_NOISE_MEMORY_FRAMES = 30
_GREATEST_NOISE_RISE = 6.0
_LEAST_R_RAD2 = 1e-8
# Beacons give frequency to about this many cycles in a frame.
_FIRST_FREQUENCY_SD_CYCLES = 0.15
_ALIAS_MEMORY_FRAMES = 200
_ALIAS_SD = 5.0
_ECHO_PULSES = 16
_NEAR_ALIAS_CYCLES = 0.12
_JOINING_S = 0.5
_SIDE_NOISE_RISE = 5.0
_GREATEST_SNR = 1e11
_PULSE_FIELDS = ("phase_rad", "r_rad2", "magnitude", "late_s", "snr")


@dataclass
class _Link:
    """`offset_hz` is a mean, with weight `offset_weight`, of the pulses' own frequency errors.

    `echo_hz` is the like mean of the first `echo_pulses`, which only echoes can have caused.
    """

    tuning: int = 0
    locked_frame: int | None = None
    misses: float = 0.0
    offset_hz: float = 0.0
    offset_weight: float = 0.0
    echo_hz: float = 0.0
    echo_weight: float = 0.0
    echo_pulses: int = 0


class LinkFollower:
    """`high_hz` is how far this receiver's shifted carrier has wandered above the master's."""

    def __init__(self, config: ArrayConfig, receiver: Receiver, time_base: TimeBase) -> None:
        self.high_hz = 0.0
        self.gains = np.zeros(len(config.transmitters))
        self._frame = config.frame
        self._usual_amplitude = config.sounding.amplitude or config.amplitude
        self._time_base = time_base
        self._is_master = receiver.name == config.master
        self._links = [_Link() for _ in config.transmitters]
        self._tracker = new_tracker(config, [receiver], "individual")
        self._first_sd_hz = _FIRST_FREQUENCY_SD_CYCLES / self._frame.period_s
        # Unless a carrier wanders by an alias while its node joins, a first lock is a true one.
        q2 = max(strengths_rad2(config, node)[1] for node in config.nodes)
        joining_s = _JOINING_S + config.planned_lead_s + config.network.delay_s
        self._trusts_first_lock = math.sqrt(2 * q2 * joining_s) / math.tau < self._first_sd_hz
        self._log_noise = 0.0
        self._frames = 0

    def measure(
        self, history: SampleHistory, frame: int, senders: list[TransmitterHealth | None]
    ) -> list[LinkReading]:
        """Read the soundings of `frame`, from the transmitters that say they send them."""
        time_s, links = self._frame.observed_s(frame), self._links
        expected = np.array(
            [self._expect(link, sender, frame) for link, sender in zip(links, senders, strict=True)]
        )
        locked = np.array([link.locked_frame is not None for link in links])
        said_hz = np.array([sender.frequency_hz if sender else 0.0 for sender in senders])
        before = self._tracker.predict(time_s)
        frequency_hz = np.where(locked, before.frequency_hz[0], said_hz - self.high_hz)
        sd_hz = np.where(locked, np.sqrt(before.frequency_variance_hz2[0]), self._first_sd_hz)

        own_s = self._time_base.own_s(time_s)
        slot_own_s = np.array([*map(self._time_base.own_s, self._frame.slot_centres_s(frame))])
        shift_hz, apart_s = self._time_base.shift_hz, slot_own_s - own_s
        seen, *sides = history.project_with_sides(
            slot_own_s, shift_hz + frequency_hz, self._frame.pulse_width_s, self._frame.side_hz
        )
        sent = np.array([self._amplitude(sender, frame) for sender in senders])
        usual_noise = self._usual_noise(seen.noise)
        disturbance = seen.disturbance(usual_noise)
        noise = usual_noise + disturbance
        snr = np.abs(seen.height) ** 2 / noise
        needed = np.where(locked, _SNR_TO_HOLD, _SNR_TO_LOCK)
        heard = expected & (snr > np.where(disturbance, _SNR_IF_DISTURBED, needed))
        magnitude = seen.magnitude(noise) / sent
        cycles = (shift_hz * slot_own_s) % 1 + frequency_hz * apart_s
        phase_rad = wrap_rad(np.angle(seen.height) - math.tau * cycles)
        power = (sent * np.where(locked, before.magnitude[0], magnitude)) ** 2
        r_rad2 = noise / np.maximum(2 * power, noise) + (math.tau * sd_hz * apart_s) ** 2
        r_rad2 += _LEAST_R_RAD2

        responses, offset_hz = _responses(seen, sides, usual_noise), seen.offset_hz
        if sides:  # a link that favours one side of the band moves the pulse's frequency that way
            tilt = np.log((np.abs(sides[1].height) + 1e-30) / (np.abs(sides[0].height) + 1e-30))
            offset_hz -= tilt / (2 * self._frame.side_hz * (math.tau * seen.width_s) ** 2)
        for index in np.flatnonzero(expected).tolist():
            # A beacon that hides a pulse says little about whether the pulse is there.
            miss = _DISTURBED_MISS if disturbance[index] else 1.0
            links[index].misses = 0.0 if heard[index] else links[index].misses + miss
            if links[index].misses >= _MISSES_TO_LOSE:
                links[index].locked_frame = None
            elif heard[index] and not locked[index]:
                self._lock(index, frame, frequency_hz[index])
            elif heard[index] and (responses[index] or not sides):
                self._check_alias(index, frame, frequency_hz[index], offset_hz[index], snr[index])
        self._tracker.update(
            time_s,
            [np.where(heard, phase_rad, np.nan)],
            r_rad2=r_rad2,
            magnitude=np.where(heard, magnitude, np.nan),
        )
        # An amplifier's bend is no noise to those who measure it.
        clean_snr = np.abs(seen.height) ** 2 / (usual_noise + (disturbance > 0) * seen.noise)
        columns = phase_rad, r_rad2, magnitude, seen.late_s, np.minimum(clean_snr, _GREATEST_SNR)
        rows, bends = np.transpose(columns).tolist(), _amplifier_bend(seen).tolist()
        pulses = [
            Sounded(
                **dict(zip(_PULSE_FIELDS, rows[index], strict=True)),
                bend=(bends[index].real, bends[index].imag),
                sides=responses[index],
            )
            if heard[index]
            else None
            for index in range(len(links))
        ]
        readings = self._readings(time_s, pulses)
        if heard.any() and not self._is_master:
            self._follow_array(time_s, readings, said_hz)
        return readings

    def _amplitude(self, sender: TransmitterHealth | None, frame: int) -> float:
        return sender.loudness.at(frame) if sender and sender.loudness else self._usual_amplitude

    @staticmethod
    def _expect(link: _Link, sender: TransmitterHealth | None, frame: int) -> bool:
        """Whether a pulse is due. A link ends when its transmitter goes, or changes carrier."""
        tuning = sender.tuning if sender and sender.tuned_frame <= frame else 0
        if tuning != link.tuning:
            link.tuning, link.locked_frame, link.misses = tuning, None, 0.0
        return tuning != 0

    def _usual_noise(self, rough: Floats) -> float:
        self._frames += 1
        gain = 1 / min(self._frames, _NOISE_MEMORY_FRAMES)
        logarithms = np.log(rough) + LOG_NOISE_BIAS
        if self._frames > 1:  # one burst of interference is not the new usual
            logarithms = np.minimum(logarithms, self._log_noise + math.log(_GREATEST_NOISE_RISE))
        self._log_noise += gain * (logarithms.mean() - self._log_noise)
        return math.exp(self._log_noise)

    def _lock(self, index: int, frame: int, frequency_hz: float) -> None:
        self._links[index] = _Link(self._links[index].tuning, frame)
        self._tracker.restart(
            transmitter=index, frequency_hz=frequency_hz, frequency_sd_hz=self._first_sd_hz
        )

    def _check_alias(
        self, index: int, frame: int, frequency_hz: float, offset_hz: float, snr: float
    ) -> None:
        """Phases cannot tell frequencies that differ by the frame rate, but the pulses can."""
        link = self._links[index]
        weight = (math.tau * self._frame.pulse_width_s) ** 2 * snr
        half_alias_hz = 0.5 / self._frame.period_s
        # No one pulse may decide, however strong it is.
        weight = min(weight, (_ALIAS_SD / half_alias_hz) ** 2 / 8)
        if self._trusts_first_lock and link.echo_pulses < _ECHO_PULSES:
            link.echo_pulses += 1
            link.echo_weight += weight
            link.echo_hz += (offset_hz - link.echo_hz) * weight / link.echo_weight
            if link.echo_pulses == _ECHO_PULSES and not self._sees_echoes():
                link.offset_hz, link.offset_weight = link.echo_hz, link.echo_weight
                link.echo_hz = link.echo_weight = 0.0
            return
        link.offset_weight += weight - link.offset_weight / _ALIAS_MEMORY_FRAMES
        link.offset_hz += (offset_hz - link.offset_hz) * weight / link.offset_weight
        error_hz = link.offset_hz - link.echo_hz
        variance_hz2 = 1 / link.offset_weight + (1 / link.echo_weight if link.echo_weight else 0.0)
        if abs(error_hz) > half_alias_hz + _ALIAS_SD * math.sqrt(variance_hz2):
            aliases = round(error_hz * self._frame.period_s)
            self._lock(index, frame, frequency_hz + aliases / self._frame.period_s)
            self._links[index] = replace(link, locked_frame=frame, offset_hz=0.0, offset_weight=0.0)

    def _sees_echoes(self) -> bool:
        """Doppler can put a first lock off by whole aliases, but not at the master.

        Echoes move the links' pulses by any amount, and so show between the aliases.
        """
        cycles = [link.echo_hz * self._frame.period_s for link in self._links]
        return self._is_master or any(
            abs(each - round(each)) > _NEAR_ALIAS_CYCLES for each in cycles
        )

    def _readings(self, time_s: float, pulses: list[Sounded | None]) -> list[LinkReading]:
        after = self._tracker.predict(time_s)
        locked = [link.locked_frame is not None for link in self._links]
        self.gains = np.where(locked, after.magnitude[0] ** 2, 0.0)
        return [
            LinkReading(
                state="lost" if link.misses >= _MISSES_TO_LOSE else "acquiring", tuning=link.tuning
            )
            if link.locked_frame is None
            else LinkReading(
                state="locked",
                tuning=link.tuning,
                locked_frame=link.locked_frame,
                frequency_hz=float(after.frequency_hz[0, index]),
                frequency_sd_hz=math.sqrt(after.frequency_variance_hz2[0, index]),
                pulse=pulses[index],
            )
            for index, link in enumerate(self._links)
        ]

    def _follow_array(self, time_s: float, readings: list[LinkReading], said_hz: Floats) -> None:
        """The transmitters keep to the master's time and report its carrier; so follow them."""
        rows = [
            (reading.pulse.late_s, said - reading.frequency_hz, 1 / reading.pulse.r_rad2)
            for reading, said in zip(readings, said_hz, strict=True)
            if reading.pulse
        ]
        late_s, high_hz, weights = np.array(rows).T
        self.high_hz = float(np.median(high_hz))
        mean_late_s, fine = float(np.average(late_s, weights=weights)), None
        pulses = [reading.pulse for reading in readings if reading.pulse and reading.pulse.sides]
        if pulses:
            turn = sum(cmath.rect(each.snr, cmath.phase(each.side_turn)) for each in pulses)
            period_s = 1 / (2 * self._frame.side_hz)
            fine = time_s + mean_late_s - cmath.phase(turn) / math.tau * period_s, period_s
        own_s = self._time_base.own_s(time_s) + mean_late_s
        self._time_base.correct(own_s, time_s, self.high_hz, float(weights.sum()), fine)


def _amplifier_bend(seen: Projections) -> Complexes:
    """The pulses' `bend`, less what a tone on the carrier adds, such as an LO's leakage.

    Against order 2, order 4 is -√3/4 of an amplifier's cubic term, and √3/2 of a tone.
    """
    fourth = seen.orders[4] / np.where(seen.height == 0, 1.0, seen.height)
    return 2 / 3 * seen.bend + 16 / (3 * math.sqrt(3)) * fourth


def _responses(
    centre: Projections, sides: list[Projections], usual_noise: float
) -> list[tuple[float, float, float, float] | None]:
    """Each link's `Sounded.sides`, unless a beacon lies on one."""
    if not sides:
        return [None] * len(centre.height)
    lower, upper = (side.height / (SIDE_HEIGHT * centre.height + 1e-30) for side in sides)
    noise = np.maximum(sides[0].noise, sides[1].noise)
    clean = noise < np.maximum(_SIDE_NOISE_RISE * usual_noise, 1e-5 * np.abs(centre.height) ** 2)
    return [
        (low.real, low.imag, high.real, high.imag) if is_clean else None
        for low, high, is_clean in zip(lower.tolist(), upper.tolist(), clean, strict=True)
    ]
