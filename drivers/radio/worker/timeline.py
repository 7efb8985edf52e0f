"""Turning timestamped packets into blocks with indices. Only the timestamps judge continuity."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Timeline:
    """Gathers consecutive packets, and calls `emit(index, new_segment, samples)` for each block.

    Index 0 is at `origin_tick`. Samples have the shape (channels, count). A block ends early
    once it reaches the index that `wanted` gives, or one a whole number of its periods later.
    """

    def __init__(
        self,
        origin_tick: int,
        ticks_per_sample: int,
        block_samples: int,
        emit: Callable[[int, bool, NDArray[Any]], None],
        wanted: Callable[[], tuple[int, float]] = lambda: (0, math.inf),
    ) -> None:
        self._origin_tick = origin_tick
        self._ticks_per_sample = ticks_per_sample
        self._block_samples = block_samples
        self._emit, self._wanted = emit, wanted
        self._packets: list[NDArray[Any]] = []
        self._gathered = 0
        self._next_index = 0
        self._next_tick: int | None = None
        self._new_segment = True

    def add(self, tick: int, samples: NDArray[Any]) -> None:
        if tick != self._next_tick:
            self._jump_to(tick)
        count = samples.shape[1]
        self._packets.append(samples)
        self._gathered += count
        self._next_index += count
        self._next_tick = tick + count * self._ticks_per_sample
        index, period = self._wanted()
        is_wanted = (self._next_index - index) % period < self._gathered
        if is_wanted or self._gathered >= self._block_samples:
            self.flush()

    def flush(self) -> None:
        if self._packets:
            samples = np.concatenate(self._packets, axis=1)
            self._emit(self._next_index - self._gathered, self._new_segment, samples)
            self._packets, self._gathered, self._new_segment = [], 0, False

    def end_segment(self) -> None:
        """The stream is being restarted, so what follows has an unrelated phase."""
        self.flush()
        self._next_tick, self._new_segment = None, True

    def _jump_to(self, tick: int) -> None:
        self.flush()
        if self._next_tick is not None:
            lost, remainder = divmod(tick - self._next_tick, self._ticks_per_sample)
            if lost > 0 and not remainder:
                self._next_index += lost
                return
        # Time went back or left the grid of samples, or this is the first packet of a stream.
        index = round((tick - self._origin_tick) / self._ticks_per_sample)
        if index < self._next_index:
            index = self._next_index
            self._origin_tick = tick - index * self._ticks_per_sample
        self._next_index, self._new_segment = index, True
