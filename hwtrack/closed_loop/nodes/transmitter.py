"""A transmitter: it sounds in its slot, and puts its weight on the payload."""

import logging
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from calibration.arrays import Complexes, Floats
from drivers.streams import Block
from hwtrack.closed_loop.air.beacons import BeaconSender
from hwtrack.closed_loop.config import ArrayConfig, Transmitter
from hwtrack.closed_loop.messages import (
    Accelerations,
    NodeMessage,
    ReceiverHealth,
    Sounded,
    Soundings,
    TransmitterHealth,
    Weights,
)
from hwtrack.closed_loop.nodes.amplifier import Predistorter
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.nodes.controller import Controller
from hwtrack.closed_loop.nodes.draft import Draft
from hwtrack.closed_loop.nodes.loudness import LoudnessControl
from hwtrack.closed_loop.nodes.steered import SteeredPayload
from hwtrack.closed_loop.payload.streams import PayloadStreams

# In cycles for each pulse width. Further off, errors of timing would become errors of phase.
_RETUNE_BEYOND_CYCLES = 0.02
_PATIENCES_BEFORE_SILENCE = 5
_REMEMBERED_PULSES = 2048
_REFILL_S = 0.01
# Weights come no sooner after their soundings. Nor is the news of a death made to wait for long.
_QUICKEST_STEERING_S, _LONGEST_FINAL_S = 0.004, 0.02

_log = logging.getLogger("hwtrack")


class _Pulse(NamedTuple):
    """A sounding as it was sent: at what own time, and with what predistortion."""

    frame: int
    centre_s: float
    amplitude: float
    predistortion: complex


class TransmitterNode(ArrayNode):
    """Pulses and payload ride on one shifted carrier, so neither can slide against the other.

    Whoever runs the node may change `lead_s`, and counts the radio's `underflows`. If samples
    beyond the lead can still be replaced, they also set a `reserve_s` of such samples. That bridges
    this node's own pauses, and is written anew whenever new weights come.
    """

    def __init__(
        self,
        config: ArrayConfig,
        settings: Transmitter,
        rate_hz: float,
        random: np.random.Generator,
        payload: PayloadStreams | None = None,
    ) -> None:
        super().__init__(config, settings.name, rate_hz, random, payload)
        self.lead_s = config.planned_lead_s
        self.reserve_s = 0.0
        self.underflows = 0
        self._slot = config.transmitters.index(settings)
        self._beacons = BeaconSender(self.frame, rate_hz, random)
        self._controller: Controller | None = None
        self._draft = Draft(0, config.stream_count)
        self._health_due_s = 0.0
        self._tuning = 0
        self._tuned_frame = self._planned_frame = 0
        self._high_hz = 0.0
        self._locked_frame = 0
        self._reported_frame = 0
        self._fed_s = 0.0
        self._lock = 0
        self._pulses: deque[_Pulse] = deque(maxlen=_REMEMBERED_PULSES)
        self._steered = SteeredPayload(config, self._slot, rate_hz, self.payload.waveforms)
        self._loudness = LoudnessControl(config)
        self._predistorter = Predistorter()
        self._has_clipped = False

    @property
    def is_steered(self) -> bool:
        weights = self._weights()
        return bool(weights and weights.weights[self._slot])

    @property
    def final_index(self) -> int:
        """The samples before this one will not be written again."""
        return self._draft.first

    def advance(self, now_index: int, earliest_index: int) -> Block | None:
        """The samples that keep the radio `lead_s` ahead of the index now leaving its antenna.

        The radio takes none before `earliest_index`. With a reserve, they may replace earlier ones.
        """
        self.now_s = now_index / self.rate_hz
        silent_s = self.now_s - self._fed_s
        if self.time_base and silent_s > _PATIENCES_BEFORE_SILENCE * self.config.patience_s:
            self._leave()
        if not self.time_base:
            self._try_to_join()
        final = now_index + round(self.lead_s * self.rate_hz)
        self._settle(final)
        if self._draft.end < earliest_index:
            self._draft = Draft(earliest_index, self.config.stream_count)
        draft = self._draft
        if self._controller:
            self._controller.steer(draft.first / self.rate_hz - self.lead_s)
        weights = self._own_weights()
        first = draft.end if weights is draft.weights else draft.first
        # New weights are urgent, so the reserve is rather filled at another turn.
        wanted_s = self.reserve_s + _REFILL_S * (bool(self.reserve_s) and first == draft.end)
        if draft.end < final + round(wanted_s * self.rate_hz):
            filled_s = self.reserve_s + 3 * _REFILL_S * bool(self.reserve_s)
            self._extend(final + round(filled_s * self.rate_hz))
        block = self._weighted_from(first, weights) if first < draft.end else None
        self._settle(final + self._lull_samples(weights) if block else final)
        if not self.time_base and self.now_s >= self._health_due_s:
            self.say(TransmitterHealth, underflows=self.underflows)
            self._health_due_s = self.now_s + self.frame.period_s
        return block

    def sense(self, own_s: Floats, acceleration_m_s2: Floats) -> None:
        """Pass this node's accelerometer readings on, to wherever the trackers are."""
        if self.time_base and len(own_s):
            rows = np.c_[self.time_base.array_times_s(own_s), acceleration_m_s2].tolist()
            self._take(self.say(Accelerations, readings=[tuple(row) for row in rows]))

    def _take(self, message: NodeMessage) -> None:
        if self._controller:
            self._controller.observe(message)
        if isinstance(message, Soundings):
            reading = message.links[self._slot]
            if reading.pulse and reading.tuning == self._tuning:
                self._loudness.hear(message.sender, message.frame, reading.pulse)
            if message.sender == self.config.master:
                self._follow_master(message)

    def _try_to_join(self) -> None:
        self.time_base = self._match(self._beacons.sent)
        if self.time_base:
            self._controller = Controller(self) if self.config.feedback == "broadcast" else None
            self._fed_s, self._reported_frame = self.now_s, 0
            self._pulses.clear()
            self._tune(0.0)
            self._loudness.restart()
            self._planned_frame = self._tuned_frame - 1
            self._steered.begin(self._planned_frame)
            self._draft.streams = self._draft.streams[:, :0]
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
        written_s = self.time_base.array_s(self._draft.end / self.rate_hz)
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
        if reading.locked_frame != self._lock:  # its frequency may have been wrong till now
            self._lock = reading.locked_frame
            self.time_base.forget_readings()
        sent = next((each for each in reversed(self._pulses) if each.frame == frame), None)
        if reading.pulse and sent:
            self._learn_from(sent, reading.pulse)
        if abs(self._high_hz) * self.frame.pulse_width_s > _RETUNE_BEYOND_CYCLES:
            self._tune(-self._high_hz)

    def _learn_from(self, sent: _Pulse, heard: Sounded) -> None:
        assert self.time_base
        layout = self.frame
        due_s = float(layout.slot_centres_s(sent.frame)[self._slot])
        fine = None
        if heard.sides:
            fine = due_s + heard.fine_late_s(layout.side_hz), 1 / (2 * layout.side_hz)
        weight = heard.snr or 1 / heard.r_rad2
        self.time_base.correct(sent.centre_s, due_s + heard.late_s, self._high_hz, weight, fine)
        if self.config.predistortion and heard.bend and heard.snr:
            drive = layout.pulse_drive * sent.amplitude**2
            self._predistorter.add(sent.predistortion, drive, complex(*heard.bend), heard.snr)
            if self._predistorter.needs_relock(drive):
                self._tune(0.0)

    def _extend(self, end: int) -> None:
        """Add beacons and soundings to the draft."""
        own_s = np.arange(self._draft.end, end) / self.rate_hz
        has_listener = self.recent(self.config.master, ReceiverHealth) is not None
        wanted = has_listener and (not self.time_base or self._a_receiver_searches())
        samples = self.config.amplitude * self._beacons.samples(own_s, wanted)
        for frame in self._frames_of(self._draft.end, end):
            if frame > self._planned_frame:
                self._plan_pulse(frame)
            if self._pulses and frame >= self._tuned_frame:
                self._add_pulse(samples, own_s, frame)
        self._draft.pulses = np.concatenate([self._draft.pulses, samples], dtype=np.complex64)

    def _weighted_from(self, first: int, weights: Weights | None) -> Block:
        """Put `weights` on the draft from the index `first` on, and return that part of it."""
        draft, kept = self._draft, first - self._draft.first
        payload = np.zeros(draft.end - first, np.complex64)
        if weights and self.time_base:
            own_s = np.arange(draft.first + draft.streams.shape[1], draft.end) / self.rate_hz
            if len(own_s):
                further = self._steered.streams(self.time_base.array_times_s(own_s))
                draft.streams = np.concatenate([draft.streams, further], axis=1)
            payload = self._steered.samples(
                draft.streams[:, kept:], first / self.rate_hz, self.time_base, weights
            )
        draft.payload = np.concatenate([draft.payload[:kept], payload]) if kept else payload
        draft.weights = weights
        samples = self._predistorter.corrected(draft.pulses[kept:] + payload)
        parts = samples.astype(np.complex64, copy=False).view(np.float32)
        if parts.max() > 1 or parts.min() < -1:
            self._has_clipped, parts = True, np.clip(parts, -1, 1)
        return Block(first, (parts.view(np.complex64),))

    def _lull_samples(self, weights: Weights | None) -> int:
        """How long it must be until there are newer weights than these."""
        if not (self.reserve_s and self.time_base and weights) or self.config.moves:
            return 0
        sounded_s = weights.observed_s + self.config.update_period_s + self.frame.sounding_s / 2
        lull_s = self.time_base.own_s(sounded_s) + _QUICKEST_STEERING_S - self.now_s
        return round(min(max(lull_s, 0.0), _LONGEST_FINAL_S) * self.rate_hz)

    def _settle(self, final: int) -> None:
        """Account for the samples before `final`, and report each frame that they complete."""
        first, weights = self._draft.first, self._draft.weights
        payload = self._draft.take_before(final)
        if not (self.time_base and len(payload)):
            return
        for frame in self._frames_of(first, self._draft.first):
            if frame > self._steered.frame:
                self._say_health()
                self._steered.begin(frame)
            start, end = (
                max(self.time_base.index_at(each * self.frame.period_s, self.rate_hz) - first, 0)
                for each in (frame, frame + 1)
            )
            if weights and frame == self._steered.frame and len(part := payload[start:end]):
                self._steered.enter(first + start, part, self.time_base, weights, self.lead_s)

    def _frames_of(self, first: int, end: int) -> range:
        """The frames that these samples lie in, if it has joined."""
        if not self.time_base:
            return range(0)
        first_s, last_s = (self.time_base.array_s(n / self.rate_hz) for n in (first, end - 1))
        return range(self.frame.number_at(first_s), self.frame.number_at(last_s) + 1)

    def _plan_pulse(self, frame: int) -> None:
        assert self.time_base
        self._planned_frame = frame
        self._loudness.plan(frame)
        # Fixed now, so that a correction of the time base cannot tear the pulse.
        centre_s = self.time_base.own_s(float(self.frame.slot_centres_s(frame)[self._slot]))
        amplitude = self._loudness.loudness.at(frame)
        self._pulses.append(_Pulse(frame, centre_s, amplitude, self._predistorter.coefficient))

    def _add_pulse(self, samples: Complexes, own_s: Floats, frame: int) -> None:
        assert self.time_base
        sent, centre_s, amplitude, _ = self._pulses[-1]
        reach_s = self.frame.slot_s
        if sent == frame and own_s[0] - reach_s < centre_s < own_s[-1] + reach_s:
            near = slice(*own_s.searchsorted([centre_s - reach_s, centre_s + reach_s]))
            carrier = np.exp(1j * math.tau * (self.time_base.shift_hz * own_s[near] % 1))
            samples[near] += amplitude * self.frame.sounding(own_s[near] - centre_s) * carrier

    def _own_weights(self) -> Weights | None:
        """The newest weights, if they have one for this node's present carrier."""
        weights = self._weights() if self.time_base else None
        weight = weights and weights.weights[self._slot]
        return weights if weight and weight.tuning == self._tuning else None

    def _weights(self) -> Weights | None:
        return self.recent(self.name if self._controller else self.config.master, Weights)

    def _say_health(self) -> None:
        fed = self.now_s - self._fed_s <= self.config.patience_s and self._weights() is not None
        assert self.time_base
        bend = self._predistorter.coefficient * self.config.amplitude**2
        self.say(
            TransmitterHealth,
            tuning=self._tuning,
            tuned_frame=self._tuned_frame,
            frequency_hz=self._high_hz,
            has_feedback=fed,
            loudness=self._loudness.loudness,
            lead_s=self.lead_s,
            carrier_shift_hz=self.time_base.shift_hz,
            compression_db=0.0 - 20 / math.log(10) * bend.real,
            am_to_pm_deg=math.degrees(bend.imag),
            underflows=self.underflows,
            clipped=self._has_clipped,
            **self._steered.account(),
        )
