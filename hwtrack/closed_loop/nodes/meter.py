"""What a receiver gets in one frame: the payload's power and samples, and how well they decode."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.interpolation import REACH_SAMPLES, interpolate
from drivers.streams import Block
from hwtrack.closed_loop.air.pulses import SIDE_CYCLES, SampleHistory, tone
from hwtrack.closed_loop.air.timebase import TimeBase
from hwtrack.closed_loop.config import ArrayConfig, Receiver
from hwtrack.closed_loop.messages import BandPower, Decoded, TransmitterHealth
from hwtrack.closed_loop.nodes.products import ProductMeter
from hwtrack.closed_loop.payload.streams import PayloadStreams
from hwtrack.closed_loop.payload.waveforms import Modulated, Waveform

_FLAT_CYCLES = 0.4  # as far as a radio's filters are flat
_BAND_MARGIN_CYCLES = 0.01
_PULSE_REACH_SD = 4.5
_LEAST_NOISE_BINS = 4
_INTERFERENCE = 16.0  # times the median of noise alone
_GAIN_SPAN_S, _LEAST_SYMBOLS = 0.02, 32
_SHOWN_SYMBOLS, _SHOWN_EVERY_S = 64, 0.1


class PayloadMeter:
    def __init__(
        self,
        config: ArrayConfig,
        receiver: Receiver,
        history: SampleHistory,
        payload: PayloadStreams,
    ) -> None:
        self._config, self._frame, self._name = config, config.frame, receiver.name
        self._history, self._payload = history, payload
        row, beams = config.receivers.index(receiver), config.receivers_of("beam")
        self._is_beam = row in beams
        # A stream of its own is steered onto the receiver's own carrier.
        self._has_own_stream = row in beams and config.stream_count > 1
        stream = beams.index(row) if self._has_own_stream else 0
        self._waveform = payload.waveforms[stream] if payload.waveforms else None
        self._band_cycles = (payload.edge_cycles or Waveform.edge_cycles) + _BAND_MARGIN_CYCLES
        self._cycles, self._cycles_s = 0.0, 0.0
        self._shown_s = -math.inf
        is_carrier = config.payload.kind == "carrier"
        band_hz = 0.5 / self._frame.slot_s if is_carrier else self._band_cycles * config.rate_hz
        self._products = ProductMeter(config, receiver, payload.waveforms, band_hz)

    def measure(
        self,
        frame: int,
        time_base: TimeBase,
        high_hz: float,
        senders: Sequence[TransmitterHealth | None],
    ) -> dict[str, Any]:
        """Fields of a ReceiverHealth, once the soundings that follow `frame` have come."""
        layout, history = self._frame, self._history

        def index(time_s: float) -> int:
            return time_base.index_at(time_s, history.rate_hz)

        start_s, next_s = layout.payload_start_s(frame), (frame + 1) * layout.period_s
        begin, end = index(start_s - layout.slot_s), index(next_s + layout.sounding_s)
        if begin < history.first:
            return {}
        carrier_hz = time_base.shift_hz - (0.0 if self._has_own_stream else high_hz)
        carrier_cycles = carrier_hz / history.rate_hz
        noise = self._noise_density(history.between(index(next_s), end), carrier_cycles)
        payload = history.between(index(start_s), index(start_s + layout.payload_s))
        fields: dict[str, Any] = {"whole": _band_power(history.between(begin, end), *noise)}
        if self._config.payload.kind == "carrier":
            fields["power"] = self._carrier_power(payload, carrier_cycles)
        else:
            band = _band_power(payload, *noise, carrier_cycles, self._band_cycles)
            fields |= {"band": band, "power": max(band.power - band.noise, 0.0)}
        shows = abs(start_s - self._shown_s) > _SHOWN_EVERY_S * (1 - 1e-6)
        self._shown_s = start_s if shows else self._shown_s
        block, is_wanted = None, self._payload.is_wanted_from(self._name)
        if (self._waveform and (shows or self._is_beam)) or is_wanted:
            block = self._on_payload_grid(frame, time_base, carrier_hz)
            self._payload.deliver(self._name, block)
            fields["decoded"] = self._decode(block, shows)
        if shows and self._products.is_due(start_s):
            block = block or self._on_payload_grid(frame, time_base, carrier_hz)
            fields["products"] = self._products.measure(block, carrier_hz, senders)
        return fields

    def _noise_density(self, soundings: NDArray[Any], carrier_cycles: float) -> tuple[float, int]:
        """From the slots, at the frequencies that pulses leave free. Also the count of those."""
        cycles = np.fft.fftfreq(len(soundings))
        distance = np.abs((cycles - carrier_cycles + 0.5) % 1 - 0.5)
        if self._frame.side_hz:
            distance = np.minimum(distance, np.abs(distance - SIDE_CYCLES))
        width = self._frame.pulse_width_s * self._history.rate_hz
        free = distance > _PULSE_REACH_SD / (math.tau * width)
        flat = free & (np.abs(cycles) <= _FLAT_CYCLES)
        used = flat if np.count_nonzero(flat) >= _LEAST_NOISE_BINS else free
        power = np.abs(np.fft.fft(soundings)[used]) ** 2 / len(soundings)
        power = power[
            power <= _INTERFERENCE * np.partition(power, len(power) // 2)[len(power) // 2]
        ]
        return float(power.mean()), len(power)

    def _carrier_power(self, payload: NDArray[Any], carrier_cycles: float) -> float:
        """The mean power near the array's carrier, in a band about 1 / slot wide.

        Multiplying each slot-long mean by the next, rather than by itself, leaves the noise out.
        """
        length = round(self._frame.slot_s * self._history.rate_hz)
        length = min(length, len(payload) // 2)
        pieces = payload[: len(payload) // length * length].reshape(-1, length)
        means = np.einsum("pn,n->p", pieces, tone(0.0, -carrier_cycles, length) / length)
        return float(abs(np.mean(means[1:] * means[:-1].conj())))

    def _on_payload_grid(self, frame: int, time_base: TimeBase, carrier_hz: float) -> Block:
        history, count = self._history, self._config.frame_samples
        start_s = time_base.own_s(self._frame.payload_start_s(frame))
        step = history.rate_hz / self._config.rate_hz / time_base.pace
        positions = start_s * history.rate_hz + step * np.arange(count)
        first, end = int(positions[0]) - REACH_SAMPLES, int(positions[-1]) + REACH_SAMPLES + 1
        first_s = first / history.rate_hz
        self._cycles = (self._cycles + carrier_hz * (first_s - self._cycles_s)) % 1
        self._cycles_s = first_s
        still = history.between(first, end) * tone(
            -self._cycles, -carrier_hz / history.rate_hz, end - first
        )
        return Block(frame * count, (interpolate(still.astype(np.complex64), first, positions),))

    def _decode(self, block: Block, shows: bool) -> Decoded | None:
        """Against what was sent, after one complex gain for each short span."""
        if not self._waveform:
            return None
        got, sent = self._waveform.compare(block.index, block.samples())
        spans = min(round(self._frame.payload_s / _GAIN_SPAN_S), len(got) // _LEAST_SYMBOLS) or 1
        got, sent = (each[: len(each) // spans * spans].reshape(spans, -1) for each in (got, sent))
        energy = np.sum(np.abs(sent) ** 2, axis=1, keepdims=True)
        gain = np.sum(got * sent.conj(), axis=1, keepdims=True) / np.maximum(energy, 1e-30)
        error = np.sum(np.abs(got - gain * sent) ** 2) * got.size / (got.size - spans)
        upright, sent = (got * np.exp(-1j * np.angle(gain))).ravel(), sent.ravel()
        bits = wrong_bits = 0
        if isinstance(self._waveform, Modulated):
            bits = 2 * len(sent)
            agreements = np.r_[upright.real * sent.real, upright.imag * sent.imag]
            wrong_bits = int(np.count_nonzero(agreements <= 0))
        shown = upright[:: max(len(sent) // _SHOWN_SYMBOLS, 1)] if shows else upright[:0]
        return Decoded(
            signal=float(np.sum(np.abs(gain) ** 2 * energy)),
            error=float(error),
            bits=bits,
            wrong_bits=wrong_bits,
            symbols=[(symbol.real, symbol.imag) for symbol in shown[:_SHOWN_SYMBOLS].tolist()],
        )


def _band_power(
    samples: NDArray[Any],
    density: float,
    noise_bins: int,
    centre_cycles: float = 0.0,
    reach_cycles: float = _FLAT_CYCLES,
) -> BandPower:
    from scipy.fft import fft, next_fast_len

    size = next_fast_len(len(samples))
    reach = min(int(reach_cycles * size), (size - 1) // 2)
    bins = round(centre_cycles * size) + np.arange(-reach, reach + 1)
    spectrum = fft(samples, size).take(bins, mode="wrap").astype(complex)
    noise = density * len(bins) / size
    return BandPower(
        power=float(np.vdot(spectrum, spectrum).real) / (size * len(samples)),
        noise=noise,
        noise_sd=noise * math.sqrt(1 / noise_bins + 1 / len(bins)),
    )
