"""A supervised radio as a source of samples."""

import math
from collections.abc import Iterator

from drivers.radio.supervisor import Supervisor
from drivers.streams import Block, SampleSource, StreamInfo

_CLIP_LEVEL = 0.99


class RadioSource(SampleSource):
    """Blocks from the moment of opening. Closing it closes the radio."""

    def __init__(self, radio: Supervisor) -> None:
        super().__init__(radio_stream_info(radio, "rx"))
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


def radio_stream_info(radio: Supervisor, side: str) -> StreamInfo:
    """`side` is "rx" or "tx"."""
    tuned, radios = radio.opened["tuned"][side], radio.opened["radios"]
    board = "receive_board" if side == "rx" else "transmit_board"
    identity = {key: key for key in ("model", "serial", "clock_source", "time_source")}
    identity |= {"board": board, "board_serial": f"{board}_serial"}
    settings: dict[str, str | float] = {
        name: ", ".join(each[key] for each in radios)
        for name, key in identity.items()
        if key in radios[0]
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
        epoch_utc_s=radio.epoch_utc_s,
    )
