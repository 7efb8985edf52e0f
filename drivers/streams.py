"""Blocks of samples, and the interfaces of everything that gives or takes them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

SC16_FULL_SCALE = 32768


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples, as one contiguous array for each channel; full scale is 1.

    `index` counts samples from the start of the stream, lost ones included, so a jump in it is a
    gap, across which phase runs on. A new `segment` (a restart or retune) has an unrelated phase.
    An array is complex or real floating point, or int16 pairs of shape (n, 2), which spare fast
    consumers a conversion. It stays valid and unchanged for as long as it is referred to.
    """

    index: int
    channels: tuple[NDArray[Any], ...]
    segment: int = 0

    def __len__(self) -> int:
        return len(self.channels[0])

    @property
    def end(self) -> int:
        return self.index + len(self)

    def samples(self, channel: int = 0) -> NDArray[Any]:
        """One channel in floating point."""
        stored = self.channels[channel]
        if stored.dtype != np.int16:
            return stored
        return (stored * np.float32(1 / SC16_FULL_SCALE)).view(np.complex64)[:, 0]

    def part(self, start: int, stop: int) -> "Block":
        """Samples `start` to `stop` of this block, the latter excluded."""
        channels = tuple(channel[start:stop] for channel in self.channels)
        return Block(self.index + start, channels, self.segment)


@dataclass(frozen=True)
class StreamInfo:
    """What a source knows about its samples.

    `clip_level` is the magnitude of I or Q at which the converter clips, if it has a limit.
    `expected_samples` serves progress bars only. `notes` say how the source was read or set up,
    and `settings` are saved with each result. `live` sources run in real time and may not end.
    `epoch_utc_s` is the POSIX time of the first sample, if the source tells it.
    """

    rate_hz: float
    centre_hz: float | None = None
    channels: int = 1
    real: bool = False
    clip_level: float | None = None
    expected_samples: int | None = None
    live: bool = False
    notes: tuple[str, ...] = ()
    settings: dict[str, str | float] = field(default_factory=dict)
    epoch_utc_s: float | None = None


class Stream:
    """A context manager that is open once made. `warnings` grows while it is in use."""

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self.warnings: list[str] = []

    def close(self) -> None:
        """Release what the stream holds. Safe to call twice."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class SampleSource(Stream, ABC):
    """A radio, a capture or a simulator. It has no length and cannot seek."""

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """The samples, once, in order of index."""


class SampleSink(Stream, ABC):
    """A transmitter or a recorder."""

    @abstractmethod
    def write(self, block: Block) -> None:
        """Take samples; a transmitter sends each at the instant that its index names."""
