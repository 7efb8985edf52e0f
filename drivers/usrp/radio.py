"""A USRP as a source of samples, a sink for them, or both."""

import dataclasses
import math

import numpy as np

from drivers.errors import InputError
from drivers.radio.process import UHD
from drivers.radio.source import RadioSource, radio_stream_info
from drivers.radio.supervisor import Supervisor
from drivers.radio.wire import Header
from drivers.streams import Block, SampleSink
from drivers.usrp.arguments import device_arguments
from drivers.usrp.settings import RadioSettings, ToneSettings


class UsrpSink(SampleSink):
    """Sends each sample at the instant that its index names. Closing it stops the radio at once.

    Samples that are written too late are dropped. Phase runs on across those, across underflows
    and across skipped indices; it is lost only when `radio.reopenings` grows.
    """

    def __init__(self, radio: Supervisor) -> None:
        super().__init__(radio_stream_info(radio, "tx"))
        self.radio = radio
        self.warnings = radio.warnings
        self._next_index = 0
        self._dropped_samples = 0

    @property
    def now_index(self) -> int:
        """About the index that leaves the antenna at this moment."""
        return math.ceil(self.radio.now_s * self.info.rate_hz)

    @property
    def underflows(self) -> int:
        return self.radio.count("underflows")

    @property
    def late_samples(self) -> int:
        return self.radio.count("late_samples") + self._dropped_samples

    def write(self, block: Block) -> None:
        """Waits only while the send buffer is full."""
        if block.index < self._next_index:
            raise ValueError(f"Sample {block.index} was written before; indices must ascend.")
        self._transmit(block, {})

    def hold(self, block: Block, release_s: float, final: int) -> None:
        """Write samples that later ones may replace, for as long as the radio's worker holds them.

        It passes the first on at `release_s` of `time.monotonic`, and the others at their rate.
        Each call replaces all that is still held from its first index on. Those before the
        index `final` will not be replaced again, and go on at once.
        """
        self._transmit(block, {"release_s": release_s, "final": final})

    def close(self) -> None:
        self.radio.close()

    def _transmit(self, block: Block, terms: Header) -> None:
        if len(block.channels) != self.info.channels:
            raise ValueError(f"This transmitter takes {self.info.channels} channels at once.")
        samples = np.array([block.samples(n) for n in range(self.info.channels)], np.complex64)
        if not np.isfinite(samples).all():
            raise ValueError("Samples to transmit must be finite.")
        self._next_index = block.end
        if len(block) and not self.radio.transmit(
            terms | {"index": block.index}, samples.tobytes()
        ):
            self._dropped_samples += len(block)


def open_receiver(device_args: str, settings: RadioSettings) -> RadioSource:
    request = uhd_request(device_args, settings, settings.references)
    return RadioSource(Supervisor(UHD, request, settings.patience_s))


def open_transmitter(
    device_args: str, settings: RadioSettings, tone: ToneSettings | None = None
) -> UsrpSink:
    """With `tone`, the radio sends it until closed, and nothing may be written."""
    request = uhd_request(device_args, None, settings.references, settings, tone)
    return UsrpSink(Supervisor(UHD, request, settings.patience_s))


def open_transceiver(
    device_args: str,
    receive: RadioSettings,
    transmit: RadioSettings,
    tone: ToneSettings | None = None,
) -> tuple[RadioSource, UsrpSink]:
    """Both directions of one radio, with index 0 at one instant. Closing either closes both."""
    references = receive.references
    for key, name in transmit.references.items():
        if name and references[key] not in (None, name):
            raise InputError(f"One radio has one {key.replace('_', ' ')}, but two were given.")
        references[key] = references[key] or name
    request = uhd_request(device_args, receive, references, transmit, tone)
    radio = Supervisor(UHD, request, receive.patience_s)
    return RadioSource(radio), UsrpSink(radio)


def uhd_request(
    device_args: str,
    receive: RadioSettings | None,
    references: Header,
    transmit: RadioSettings | None = None,
    tone: ToneSettings | None = None,
) -> Header:
    """What a worker is told to open."""
    sides = {"rx": receive, "tx": transmit}
    return references | {
        "command": "open",
        "arguments": device_arguments(device_args),
        "settings": {side: dataclasses.asdict(asked) for side, asked in sides.items() if asked},
        "tone": tone and dataclasses.asdict(tone),
    }
