"""A transmitter: it sounds in its slot, and puts its weight on the payload."""

import logging
import math
from collections import deque

import numpy as np

from calibration.arrays import Complexes, Floats
from drivers.streams import Block
from hwtrack.closed_loop.air.beacons import BeaconSender
from hwtrack.closed_loop.air.pulses import pulse, tone
from hwtrack.closed_loop.config import ArrayConfig, Transmitter
from hwtrack.closed_loop.messages import (
    Accelerations,
    NodeMessage,
    ReceiverHealth,
    Soundings,
    TransmitterHealth,
    Weights,
)
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.nodes.controller import Controller

# In cycles for each pulse width. Further off, errors of timing would become errors of phase.
_RETUNE_BEYOND_CYCLES = 0.02
_PATIENCES_BEFORE_SILENCE = 5
_REMEMBERED_PULSES = 2048

_log = logging.getLogger("hwtrack")


class TransmitterNode(ArrayNode):
    """Pulses and payload ride on one shifted carrier, so neither can slide against the other."""

    def __init__(
        self,
        config: ArrayConfig,
        settings: Transmitter,
        rate_hz: float,
        random: np.random.Generator,
    ) -> None:
        super().__init__(config, settings.name, rate_hz, random)
        self._slot = config.transmitters.index(settings)
        self._beacons = BeaconSender(self.frame, rate_hz, random)
        self._controller: Controller | None = None
        self._next_index = 0
        self._health_due_s = 0.0
        self._tuning = 0
        self._tuned_frame = 0
        self._high_hz = 0.0
        self._locked_frame = 0
        self._reported_frame = 0
        self._fed_s = 0.0
        self._pulses: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED_PULSES)
        self._sending_frame = 0
        self._energy_s = 0.0

    def advance(self, now_index: int, earliest_index: int) -> Block | None:
        """The samples that keep the radio `lead_s` ahead of the index now leaving its antenna.

        The radio takes none before `earliest_index`.
        """
        self.now_s = now_index / self.rate_hz
        silent_s = self.now_s - self._fed_s
        if self.time_base and silent_s > _PATIENCES_BEFORE_SILENCE * self.config.patience_s:
            self._leave()
        if not self.time_base:
            self._try_to_join()
        if self._controller:
            self._controller.steer()
        first = max(self._next_index, earliest_index)
        end = now_index + round(self.config.lead_s * self.rate_hz)
        if end <= first:
            return None
        self._next_index = end
        own_s = np.arange(first, end) / self.rate_hz
        has_listener = self.recent(self.config.master, ReceiverHealth) is not None
        wanted = has_listener and (not self.time_base or self._a_receiver_searches())
        samples = self.config.amplitude * self._beacons.samples(own_s, wanted)
        if self.time_base:
            samples += self._array_samples(own_s)
        elif self.now_s >= self._health_due_s:
            self.say(TransmitterHealth)
            self._health_due_s = self.now_s + self.frame.period_s
        return Block(first, (samples.astype(np.complex64),))

    def sense(self, own_s: Floats, acceleration_m_s2: Floats) -> None:
        """Pass this node's accelerometer readings on, to wherever the trackers are."""
        if self.time_base and len(own_s):
            rows = np.c_[self.time_base.array_times_s(own_s), acceleration_m_s2].tolist()
            self._take(self.say(Accelerations, readings=[tuple(row) for row in rows]))

    def _take(self, message: NodeMessage) -> None:
        if self._controller:
            self._controller.observe(message)
        if isinstance(message, Soundings) and message.sender == self.config.master:
            self._follow_master(message)

    def _try_to_join(self) -> None:
        self.time_base = self._match(self._beacons.sent)
        if self.time_base:
            self._controller = Controller(self) if self.config.feedback == "broadcast" else None
            self._fed_s, self._reported_frame = self.now_s, 0
            self._pulses.clear()
            self._tune(0.0)
            self._sending_frame, self._energy_s = self._tuned_frame - 1, 0.0
            self._say_health()

    def _leave(self) -> None:
        if self.time_base:
            _log.info(f"{self.name} has lost the array, and searches for it again.")
        self.time_base = self._controller = None
        # A beacon that is under way must end, but older ones would give an old frequency.
        while len(self._beacons.sent) > 1:
            self._beacons.sent.popleft()

    def _tune(self, by_hz: float) -> None:
        """Move the carrier. Its phase jumps, so receivers must lock to it anew."""
        assert self.time_base
        self.time_base.shift_hz += by_hz
        self._tuning, self._high_hz = self._new_identifier(), 0.0
        written_s = self.time_base.array_s(self._next_index / self.rate_hz)
        self._tuned_frame = self._locked_frame = self.frame.number_at(written_s) + 1

    def _follow_master(self, soundings: Soundings) -> None:
        frame, reading = soundings.frame, soundings.links[self._slot]
        if not self.time_base or frame <= self._reported_frame:
            return
        self._fed_s, self._reported_frame = self.now_s, frame
        if reading.state != "locked" or reading.tuning != self._tuning:
            if (frame - self._locked_frame) * self.frame.period_s > self.config.patience_s:
                self._leave()
            return
        self._locked_frame, self._high_hz = frame, reading.frequency_hz
        sent_s = next((own_s for sent, own_s in reversed(self._pulses) if sent == frame), None)
        if reading.pulse and sent_s is not None:
            heard_s = self.frame.slot_centres_s(frame)[self._slot] + reading.pulse.late_s
            self.time_base.correct(sent_s, float(heard_s), self._high_hz)
        if abs(self._high_hz) * self.frame.pulse_width_s > _RETUNE_BEYOND_CYCLES:
            self._tune(-self._high_hz)

    def _array_samples(self, own_s: Floats) -> Complexes:
        assert self.time_base
        time_s = self.time_base.array_times_s(own_s)
        payload = self._payload(own_s, time_s)
        samples = payload.copy()
        for frame in range(self.frame.number_at(time_s[0]), self.frame.number_at(time_s[-1]) + 1):
            start, end = np.searchsorted(time_s, self.frame.period_s * np.array([frame, frame + 1]))
            if frame > self._sending_frame:
                self._begin_frame(frame)
            self._energy_s += np.vdot(payload[start:end], payload[start:end]).real / self.rate_hz
            if self._pulses and frame >= self._tuned_frame:
                self._add_pulse(samples, own_s, frame)
        return samples

    def _begin_frame(self, frame: int) -> None:
        assert self.time_base
        self._say_health()
        self._sending_frame, self._energy_s = frame, 0.0
        # Fixed now, so that a correction of the time base cannot tear the pulse.
        centre_s = float(self.frame.slot_centres_s(frame)[self._slot])
        self._pulses.append((frame, self.time_base.own_s(centre_s)))

    def _add_pulse(self, samples: Complexes, own_s: Floats, frame: int) -> None:
        assert self.time_base
        sent, centre_s = self._pulses[-1]
        reach_s = self.frame.slot_s
        if sent == frame and own_s[0] - reach_s < centre_s < own_s[-1] + reach_s:
            near = slice(*np.searchsorted(own_s, [centre_s - reach_s, centre_s + reach_s]))
            amplitude = self.config.sounding.amplitude or self.config.amplitude
            shape = amplitude * pulse(own_s[near] - centre_s, self.frame.pulse_width_s)
            carrier = np.exp(1j * math.tau * (self.time_base.shift_hz * own_s[near] % 1))
            samples[near] += shape * carrier

    def _payload(self, own_s: Floats, time_s: Floats) -> Complexes:
        """Each sample gets the weight for the instant at which it leaves the antenna."""
        assert self.time_base
        weights = self._weights()
        weight = weights.weights[self._slot] if weights else None
        if not weights or not weight or weight.tuning != self._tuning:
            return np.zeros(len(time_s), complex)
        envelope = self.config.amplitude * weight.amplitude * self.frame.payload_envelope(time_s)
        envelope[np.searchsorted(time_s, weight.until_s) :] = 0.0
        shift_hz = self.time_base.shift_hz
        cycles = weight.phase_rad / math.tau + weight.frequency_hz * (time_s[0] - weights.time_s)
        own_hz = shift_hz + weight.frequency_hz * self.time_base.pace
        return envelope * tone(cycles + shift_hz * own_s[0], own_hz / self.rate_hz, len(own_s))

    def _weights(self) -> Weights | None:
        return self.recent(self.name if self._controller else self.config.master, Weights)

    def _say_health(self) -> None:
        fed = self.now_s - self._fed_s <= self.config.patience_s and self._weights() is not None
        # The two fades together hold the energy of 26/35 of a slot.
        full_s = self.frame.payload_s + 26 / 35 * self.frame.slot_s
        self.say(
            TransmitterHealth,
            tuning=self._tuning,
            tuned_frame=self._tuned_frame,
            frequency_hz=self._high_hz,
            has_feedback=fed,
            frame=self._sending_frame,
            power=float(self._energy_s / full_s),
        )
