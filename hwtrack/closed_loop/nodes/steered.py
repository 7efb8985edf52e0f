"""One transmitter's share of the payload, and its account of what it sent."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats
from calibration.interpolation import REACH_SAMPLES, Samples, interpolate
from hwtrack.closed_loop.air.pulses import tone
from hwtrack.closed_loop.air.timebase import TimeBase
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.forecast.ages import AgeCurve
from hwtrack.closed_loop.messages import Usage, Weight, Weights
from hwtrack.closed_loop.payload.waveforms import Waveform

_INSTANTS = 4
_GOLDEN = (math.sqrt(5) - 1) / 2  # moves the instants, so that frames together cover all ages


class SteeredPayload:
    """Each sample gets the waveform and the weight for the instant when it leaves the antenna."""

    def __init__(
        self, config: ArrayConfig, slot: int, rate_hz: float, waveforms: list[Waveform]
    ) -> None:
        self._config, self._frame, self._slot = config, config.frame, slot
        self._rate_hz, self._waveforms = rate_hz, waveforms
        self._weights: Weights | None = None
        self._variance: AgeCurve | None = None
        self._receive_s = self._transit_s = 0.0
        self.begin(0)
        if waveforms:  # this compiles, before any radio waits for it
            interpolate(np.zeros(1, np.complex64), 0, np.zeros(1))

    def begin(self, frame: int) -> None:
        self.frame = frame
        self._energy_s = 0.0
        shares = (np.arange(_INSTANTS) + frame * _GOLDEN % 1) / _INSTANTS
        self._instants_s = (
            self._frame.payload_start_s(frame) + shares * self._frame.payload_s
        ).tolist()
        self._ages_s: list[float | None] = [None] * _INSTANTS
        self._variances_rad2: list[float | None] = [None] * _INSTANTS
        self._weights_s: list[float | None] = [None] * _INSTANTS
        self._was_weighted = False

    def account(self) -> dict[str, Any]:
        """The fields of a TransmitterHealth for the present frame."""
        usage = Usage(
            ages_s=self._ages_s,
            variances_rad2=self._variances_rad2,
            weights_s=self._weights_s,
            receive_s=self._receive_s,
            transit_s=self._transit_s,
        )
        return {
            "frame": self.frame,
            "power": self._energy_s / self._frame.payload_s,
            "usage": usage if self._was_weighted else None,
        }

    def streams(self, time_s: Floats) -> Samples:
        """(streams, samples) without weights, at consecutive instants of array time."""
        layout = self._frame
        streams = np.zeros((self._config.stream_count, len(time_s)), np.complex64)
        for frame in range(layout.number_at(time_s[0]), layout.number_at(time_s[-1]) + 1):
            start_s = layout.payload_start_s(frame)
            end_s = start_s + layout.payload_s
            edges_s = [start_s - layout.slot_s, start_s, end_s, end_s + layout.slot_s]
            begin, risen, falling, end = time_s.searchsorted(edges_s).tolist()
            for stream, samples in enumerate(streams if begin < end else ()):
                samples[begin:end] = self._resampled(stream, frame, time_s[begin:end] - start_s)
            for fade in (slice(begin, risen), slice(falling, end)):
                if fade.start < fade.stop:
                    streams[:, fade] *= layout.payload_envelope(time_s[fade])
        return streams

    def samples(
        self, streams: Samples, first_s: float, time_base: TimeBase, weights: Weights
    ) -> Samples:
        """`streams` under `weights`, from the own time `first_s` until those go stale."""
        weight = weights.weights[self._slot]
        assert weight
        samples, shift_hz = np.zeros(streams.shape[1], np.complex64), time_base.shift_hz
        fresh_s = min(time_base.own_s(weight.until_s) - first_s, len(samples) / self._rate_hz)
        sent = samples[: max(math.ceil(fresh_s * self._rate_hz), 0)]
        since_s = time_base.array_s(first_s) - weights.time_s
        for turn, stream in zip((weight, *weight.streams), streams, strict=False):
            cycles = turn.phase_rad / math.tau + turn.frequency_hz * since_s + shift_hz * first_s
            own_hz = shift_hz + turn.frequency_hz * time_base.pace
            carrier = tone(cycles, own_hz / self._rate_hz, len(sent), np.complex64)
            carrier *= self._config.amplitude * turn.amplitude
            carrier *= stream[: len(sent)]
            sent += carrier
        return samples

    def enter(
        self, first: int, samples: Samples, time_base: TimeBase, weights: Weights, lead_s: float
    ) -> None:
        """Account for samples of the present frame from the index `first` on, which are final."""
        weight = weights.weights[self._slot]
        assert weight
        begin_s, end_s = (
            time_base.array_s(n / self._rate_hz) for n in (first, first + len(samples))
        )
        self._note_use(weights, weight, begin_s, end_s, lead_s)
        start_s = self._frame.payload_start_s(self.frame)
        risen, falling = (
            max(time_base.index_at(time_s, self._rate_hz) - first, 0)
            for time_s in (start_s, start_s + self._frame.payload_s)
        )
        full = samples[risen:falling]
        self._energy_s += float(np.vdot(full, full).real) / self._rate_hz

    def _resampled(self, stream: int, frame: int, since_start_s: Floats) -> ArrayLike:
        """The fades carry the neighbouring frames' samples, so no cut shows in the stream."""
        if not self._waveforms:
            return 1.0
        positions, origin = since_start_s * self._config.rate_hz, frame * self._config.frame_samples
        first = math.floor(positions[0]) - REACH_SAMPLES
        end = math.floor(positions[-1]) + REACH_SAMPLES + 1
        waveform = self._waveforms[stream].samples(origin + first, origin + end)
        return interpolate(waveform, first, positions)

    def _note_use(
        self, weights: Weights, weight: Weight, begin_s: float, end_s: float, lead_s: float
    ) -> None:
        if not (weights.age_span_s and weight.variance_rad2):  # from an earlier release
            return
        if weights is not self._weights:
            self._weights = weights
            self._variance = AgeCurve(weights.age_span_s, weight.variance_rad2)
            self._receive_s = weights.ready_s - weights.observed_s
            self._transit_s = begin_s - lead_s - weights.ready_s
        assert self._variance
        self._was_weighted = True
        end_s = min(end_s, weight.until_s)
        for number, instant_s in enumerate(self._instants_s):
            if begin_s <= instant_s < end_s:
                age_s = self._ages_s[number] = instant_s - weights.observed_s
                self._weights_s[number] = weights.time_s
                self._variances_rad2[number] = float(self._variance.at(age_s))
