"""SoapySDR's receive stream, as a plain stream of packets whose ticks are samples."""

import time
from typing import Any

import numpy as np
import SoapySDR

from drivers.errors import DeviceError
from drivers.radio.worker.receive import Packet
from drivers.soapy.worker.stamps import SampleClock, Stamp, stamps_are_true

_SHORTEST_TIMEOUT_S, _LONGEST_TIMEOUT_S = 0.1, 1.5
_FIRST_SAMPLES_S = 5.0
_SHARED_START_NS = 100_000_000
_DRAIN_S = 2.0
_ERRORS = {
    SoapySDR.SOAPY_SDR_TIMEOUT: "timeout",
    SoapySDR.SOAPY_SDR_OVERFLOW: "overflow",
    SoapySDR.SOAPY_SDR_TIME_ERROR: "late",
}


class SoapyPackets:
    """Streams from the moment it is made, since only the stream shows whether it is `stamped`."""

    def __init__(self, device: Any, channels: list[int], rate_hz: float) -> None:
        self.origin_tick = 0
        self._device = device
        self._stream = device.setupStream(SoapySDR.SOAPY_SDR_RX, SoapySDR.SOAPY_SDR_CF32, channels)
        self._shape = (len(channels), device.getStreamMTU(self._stream))
        packet_s = self._shape[1] / rate_hz
        self._timeout_s = min(max(3 * packet_s, _SHORTEST_TIMEOUT_S), _LONGEST_TIMEOUT_S)
        self._started = False
        self._activate()
        self.stamped = stamps_are_true(self._next_stamp, rate_hz)
        self.clock = SampleClock(rate_hz, self.stamped)

    def start(self, margin_s: float) -> None:
        if self._started:
            self.stop()
            deadline_s = time.monotonic() + _DRAIN_S
            while self._read()[1].samples > 0 and time.monotonic() < deadline_s:
                pass
            self._activate()
            self.clock.restart()
        self._started = True

    def read(self) -> Packet:
        while True:
            samples, stamp = self._read()
            if stamp.samples <= 0:
                error = _ERRORS.get(stamp.samples, "broken_chain" if stamp.samples else "timeout")
                if error != "timeout":
                    self.clock.note_loss()
                return Packet(None, error=error)
            tick, follows_loss = self.clock.place(stamp)
            if tick >= self.origin_tick:
                return Packet(samples[:, : stamp.samples], tick, follows_loss=follows_loss)

    def stop(self) -> None:
        self._device.deactivateStream(self._stream)

    def close(self) -> None:
        self.stop()
        self._device.closeStream(self._stream)

    def _activate(self) -> None:
        device, timing = self._device, []
        if self._shape[0] > 1 and device.hasHardwareTime():  # or the channels would not line up
            timing = [SoapySDR.SOAPY_SDR_HAS_TIME, device.getHardwareTime() + _SHARED_START_NS]
        if code := device.activateStream(self._stream, *timing):
            raise DeviceError(f"The radio does not start streaming: {SoapySDR.errToStr(code)}.")

    def _read(self) -> tuple[Any, Stamp]:
        """A stamp's count is an error code where it is negative."""
        samples = np.empty(self._shape, np.complex64)
        result = self._device.readStream(
            self._stream,
            list(samples),
            self._shape[1],
            flags=SoapySDR.SOAPY_SDR_ONE_PACKET,
            timeoutUs=round(self._timeout_s * 1e6),
        )
        time_ns = result.timeNs if result.flags & SoapySDR.SOAPY_SDR_HAS_TIME else None
        fragment = bool(result.flags & SoapySDR.SOAPY_SDR_MORE_FRAGMENTS)
        return samples, Stamp(result.ret, time_ns, fragment)

    def _next_stamp(self) -> Stamp:
        deadline_s = time.monotonic() + _FIRST_SAMPLES_S
        while (stamp := self._read()[1]).samples <= 0:
            if time.monotonic() > deadline_s:
                raise DeviceError(
                    "The radio opens, but sends no samples. Check its connection, and that no "
                    "other program uses it."
                )
        return stamp
