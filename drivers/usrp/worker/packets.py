"""pyuhd's receive streamer, as a plain stream of packets."""

import math
import time
from typing import Any

import numpy as np
import uhd

from drivers.radio.worker.receive import Packet
from drivers.radio.worker.session import Tuned
from drivers.usrp.worker.device import Device

_TIMEOUT_S = 0.1
_DRAIN_S = 2.0


class UhdPackets:
    """Every start is timed, and on the grid of samples that begins at `origin_tick`."""

    def __init__(self, device: Device, streamer: Any, tuned: Tuned) -> None:
        self.origin_tick = 0
        self._device = device
        self._ticks_per_sample = tuned.ticks_per_sample
        self._streamer = streamer
        self._shape = (tuned.channels, self._streamer.get_max_num_samps())
        self._metadata = uhd.types.RXMetadata()
        self._started = False

    def start(self, margin_s: float) -> None:
        device = self._device
        if self._started:  # another channel may still be running, or hold old packets
            self.stop()
            deadline_s = time.monotonic() + _DRAIN_S
            while self.read().error != "timeout" and time.monotonic() < deadline_s:
                pass
        earliest = device.now_tick() + round(margin_s * device.tick_rate_hz) - self.origin_tick
        index = max(math.ceil(earliest / self._ticks_per_sample), 0)
        command = uhd.types.StreamCMD(uhd.types.StreamMode.start_cont)
        command.stream_now = False
        command.time_spec = device.time_spec(self.origin_tick + index * self._ticks_per_sample)
        self._streamer.issue_stream_cmd(command)
        self._started = True

    def read(self) -> Packet:
        samples, metadata = np.empty(self._shape, np.complex64), self._metadata
        count = self._streamer.recv(samples, metadata, _TIMEOUT_S)
        if count:
            tick = metadata.time_spec.to_ticks(self._device.tick_rate_hz)
            return Packet(samples[:, :count], tick)
        return Packet(None, error="lost" if metadata.out_of_sequence else metadata.error_code.name)

    def stop(self) -> None:
        self._streamer.issue_stream_cmd(uhd.types.StreamCMD(uhd.types.StreamMode.stop_cont))
