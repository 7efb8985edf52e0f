"""Cutting a stream of blocks into windows, whatever the size of the blocks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.streams import Block


def gather(blocks: Sequence[Block], start: int, stop: int) -> NDArray[Any]:
    """Samples `start` to `stop` in single precision; zero where lost or not finite."""
    real = blocks[0].channels[0].dtype.kind == "f"
    window = np.zeros(stop - start, np.float32 if real else np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):
        for block in blocks:
            if block.index < stop and block.end > start:
                part = block.part(max(0, start - block.index), stop - block.index)
                window[part.index - start : part.end - start] = part.samples()
        window[~(np.abs(window) < 1e18)] = 0  # also those whose power would overflow
    return window


class Framer:
    """Regroups blocks into runs of whole windows: `span` samples, every `step` from `origin`.

    A window that touches a gap or a change of segment is left out. Samples are copied only where
    a window straddles two blocks.
    """

    def __init__(self, origin: int, step: int, span: int) -> None:
        self._origin, self._step, self._span = origin, step, span
        self._next = self._end = origin
        self._segment: int | None = None
        self._held: list[Block] = []

    def runs(self, block: Block) -> Iterator[Block]:
        if (block.index, block.segment) != (self._end, self._segment):
            self._held = []
            self._next = block.index + (self._origin - block.index) % self._step
        self._end, self._segment = block.end, block.segment
        if self._held:
            self._held.append(block.part(0, self._span))
            if block.end - self._next < self._span:
                return
            yield from self._whole_windows(_joined(self._held))
            if self._next < block.index:
                return
        yield from self._whole_windows(block.part(self._next - block.index, len(block)))

    def _whole_windows(self, block: Block) -> Iterator[Block]:
        windows = max(0, (len(block) - self._span) // self._step + 1)
        self._next += windows * self._step
        rest = block.part(windows * self._step, len(block))
        self._held = [rest] if len(rest) else []
        if windows:
            yield block.part(0, (windows - 1) * self._step + self._span)


def _joined(blocks: Sequence[Block]) -> Block:
    alike = len({block.channels[0].dtype for block in blocks}) == 1
    parts = [block.channels[0] if alike else block.samples() for block in blocks]
    return Block(blocks[0].index, (np.concatenate(parts),), blocks[0].segment)
