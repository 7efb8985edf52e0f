"""A USRP as a source of samples, a sink for them, or both."""

import math
from collections.abc import Iterator

import numpy as np

from drivers.streams import Block, SampleSink, SampleSource, StreamInfo
from drivers.usrp.settings import RadioSettings, ToneSettings
from drivers.usrp.supervisor import Supervisor, open_request

_CLIP_LEVEL = 0.99


class UsrpSource(SampleSource):
    """Blocks from the moment of opening. Closing it closes the radio."""

    def __init__(self, radio: Supervisor) -> None:
        super().__init__(_stream_info(radio, "rx"))
        self.radio = radio
        self.warnings = radio.warnings

    @property
    def now_index(self) -> int:
        """About the index of the sample that the radio takes at this moment."""
        return math.ceil(self.radio.now_s * self.info.rate_hz)

    def blocks(self) -> Iterator[Block]:
        """Ends when the source is closed. A lost radio is raised after all that it delivered."""
        while (block := self.radio.backlog.take()) is not None:
            yield block
        if self.radio.failure:
            raise self.radio.failure

    def close(self) -> None:
        self.radio.close()


class UsrpSink(SampleSink):
    """Sends each sample at the instant that its index names. Closing it stops the radio at once.

    Samples that are written too late are dropped. Phase runs on across those, across underflows
    and across skipped indices; it is lost only when `radio.reopenings` grows.
    """

    def __init__(self, radio: Supervisor) -> None:
        super().__init__(_stream_info(radio, "tx"))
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
        if len(block.channels) != self.info.channels:
            raise ValueError(f"This transmitter takes {self.info.channels} channels at once.")
        if block.index < self._next_index:
            raise ValueError(f"Sample {block.index} was written before; indices must ascend.")
        samples = np.array([block.samples(n) for n in range(self.info.channels)], np.complex64)
        if not np.isfinite(samples).all():
            raise ValueError("Samples to transmit must be finite.")
        self._next_index = block.end
        if len(block) and not self.radio.transmit(block.index, samples.tobytes()):
            self._dropped_samples += len(block)

    def close(self) -> None:
        self.radio.close()


def open_receiver(device_args: str, settings: RadioSettings) -> UsrpSource:
    return UsrpSource(Supervisor(open_request(device_args, {"rx": settings}), settings.patience_s))


def open_transmitter(
    device_args: str, settings: RadioSettings, tone: ToneSettings | None = None
) -> UsrpSink:
    """With `tone`, the radio sends it until closed, and nothing may be written."""
    request = open_request(device_args, {"tx": settings}, tone)
    return UsrpSink(Supervisor(request, settings.patience_s))


def open_transceiver(
    device_args: str,
    receive: RadioSettings,
    transmit: RadioSettings,
    tone: ToneSettings | None = None,
) -> tuple[UsrpSource, UsrpSink]:
    """Both directions of one radio, with index 0 at one instant. Closing either closes both."""
    request = open_request(device_args, {"rx": receive, "tx": transmit}, tone)
    radio = Supervisor(request, receive.patience_s)
    return UsrpSource(radio), UsrpSink(radio)


def _stream_info(radio: Supervisor, side: str) -> StreamInfo:
    tuned, radios = radio.opened["tuned"][side], radio.opened["radios"]
    board = "receive_board" if side == "rx" else "transmit_board"
    identity = {key: key for key in ("model", "serial", "clock_source", "time_source")}
    identity |= {"board": board, "board_serial": f"{board}_serial"}
    settings: dict[str, str | float] = {
        name: ", ".join(each[key] for each in radios) for name, key in identity.items()
    }
    settings |= {key: tuned[key] for key in ("lo_hz", "gain_db", "antenna", "subdevice")}
    return StreamInfo(
        rate_hz=tuned["rate_hz"],
        centre_hz=tuned["centre_hz"],
        channels=tuned["channels"],
        clip_level=_CLIP_LEVEL,
        live=True,
        notes=tuple(radio.opened["notes"]),
        settings=settings,
    )
