"""The transmit loop: each sample leaves at the instant that its index names, or not at all.

A radio heeds a time only at the start of a burst, and restarts its DSP oscillator there. So any
error ends the burst, the next is timed afresh, and its samples are turned by the phase that the
oscillator would have reached. The carrier's phase thus runs on across every interruption.
"""

import math
import threading
from fractions import Fraction
from typing import Any

import numpy as np
import uhd
from numpy.typing import NDArray

from drivers.radio.worker.session import Tuned
from drivers.usrp.settings import ToneSettings
from drivers.usrp.worker.device import Device

# Over the 10 ms for which an N210's DSP oscillator runs on after an underflow.
_RESTART_MARGIN_S = 0.02
_START_MARGIN_S = 0.002  # for a first packet to reach the radio
_TONE_MARGIN_S = 0.05
_TONE_BLOCK_S = 0.02
_SEND_TIMEOUT_S = 0.1


class TransmitLoop:
    """`underflows` counts bursts that broke off; `late_samples` those dropped to catch up."""

    def __init__(
        self, device: Device, streamer: Any, tuned: Tuned, stopping: threading.Event
    ) -> None:
        self.underflows = 0
        self.late_samples = 0
        self.origin_tick = 0
        # A radio whose report of an error was lost would discard the rest of the burst for ever.
        self.was_out_of_reach = threading.Event()
        self._device = device
        self._tuned = tuned
        self._stopping = stopping
        self._streamer = streamer
        self._report = uhd.types.TXAsyncMetadata()
        self._margin_samples = math.ceil(_RESTART_MARGIN_S * tuned.rate_hz)
        self._start_margin_samples = math.ceil(_START_MARGIN_S * tuned.rate_hz)
        self._restart_index = 0
        self._in_burst = False
        self._next_index = 0
        self._turn = np.complex64(1)

    def send(self, index: int, samples: NDArray[np.complex64]) -> None:
        """Queue samples of the shape (channels, count). Waits while the radio's buffer is full."""
        self.check_reports()
        skipped = index - self._next_index
        if self._in_burst and 0 < skipped <= self._margin_samples:
            self._send(np.zeros((self._tuned.channels, skipped), np.complex64))
        elif skipped:
            self._end_burst()
        if self._in_burst:
            self._send(samples)
        else:
            self._begin_burst(index, samples)

    def send_tone(self, tone: ToneSettings) -> None:
        """Send until `stopping` is set."""
        rate_hz = self._tuned.rate_hz
        steps = np.arange(math.ceil(_TONE_BLOCK_S * rate_hz))
        block = tone.amplitude * np.exp(1j * math.tau * tone.offset_hz / rate_hz * steps)
        block = np.tile(block.astype(np.complex64), (self._tuned.channels, 1))
        cycles_per_tick = Fraction(tone.offset_hz) / Fraction(self._device.tick_rate_hz)
        while not self._stopping.is_set():
            index = self._next_index
            if not self._in_burst:
                index = max(index + 1, self._now_index() + math.ceil(_TONE_MARGIN_S * rate_hz))
            self.send(index, block * self._phasor(cycles_per_tick, index))

    def check_reports(self) -> None:
        codes = uhd.types.TXMetadataEventCode
        if self.was_out_of_reach.is_set():
            self.was_out_of_reach.clear()
            self._break_off()
        while self._streamer.recv_async_msg(self._report, 0.0):
            if self._report.event_code != codes.burst_ack:
                self._break_off()

    def close(self) -> None:
        """Stop at once: making a streamer empties the radio's buffer."""
        self._end_burst()
        self._streamer = None
        self._device.streamer("tx", self._tuned.channels)

    def _break_off(self) -> None:
        if self._in_burst:
            self.underflows += 1
            self._end_burst()
            self._restart_index = self._now_index() + self._margin_samples

    def _now_index(self) -> int:
        return (self._device.now_tick() - self.origin_tick) // self._tuned.ticks_per_sample

    def _phasor(self, cycles_per_tick: Fraction, index: int) -> np.complex64:
        cycles = cycles_per_tick * index * self._tuned.ticks_per_sample % 1
        return np.complex64(np.exp(1j * math.tau * float(cycles)))

    def _begin_burst(self, index: int, samples: NDArray[np.complex64]) -> None:
        first = max(index, self._next_index, self._restart_index)
        if first < index + samples.shape[1]:  # asking the radio for its time is slow
            first = max(first, self._now_index() + self._start_margin_samples)
        late = min(first - index, samples.shape[1])
        self.late_samples += late
        if late < samples.shape[1]:
            dsp_cycles_per_tick = Fraction(self._tuned.dsp_hz) / Fraction(self._device.tick_rate_hz)
            self._turn = self._phasor(dsp_cycles_per_tick, first)
            self._next_index = first
            self._send(samples[:, late:])

    def _send(self, samples: NDArray[np.complex64]) -> None:
        samples = samples * self._turn
        while samples.shape[1] and not self._stopping.is_set():
            metadata = uhd.types.TXMetadata()
            metadata.start_of_burst = not self._in_burst
            # A radio that goes on after an underflow would send untimed samples late.
            if not (self._in_burst and self._device.family.stops_at_underflow):
                metadata.has_time_spec = True
                tick = self.origin_tick + self._next_index * self._tuned.ticks_per_sample
                metadata.time_spec = self._device.time_spec(tick)
            sent = self._streamer.send(np.ascontiguousarray(samples), metadata, _SEND_TIMEOUT_S)
            self._in_burst |= sent > 0
            self._next_index += sent
            samples = samples[:, sent:]

    def _end_burst(self) -> None:
        metadata = uhd.types.TXMetadata()
        metadata.end_of_burst = True
        silence = np.zeros((self._tuned.channels, 1), np.complex64)
        while self._in_burst:
            sent = self._streamer.send(silence, metadata, _SEND_TIMEOUT_S)
            self._next_index += sent
            self._in_burst = not sent and not self._stopping.is_set()
