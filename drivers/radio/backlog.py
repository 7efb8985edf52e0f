"""Blocks that have been received and not yet used."""

import threading
from collections import deque

import numpy as np

from drivers.streams import Block

_LARGEST_BYTES = 256 << 20
_JOINED_SAMPLES = 1 << 18


class Backlog:
    """A bounded queue between two threads. It never makes the receiving side wait."""

    def __init__(self, largest_bytes: int = _LARGEST_BYTES) -> None:
        self._blocks: deque[Block] = deque()
        self._free_bytes = largest_bytes
        self._ended = False
        self._changed = threading.Condition()

    @property
    def is_ready(self) -> bool:
        """Whether `take` would return at once."""
        return bool(self._blocks) or self._ended

    def offer(self, block: Block) -> bool:
        """False if there is no room, and so the block was dropped."""
        with self._changed:
            if _size_bytes(block) > self._free_bytes:
                return False
            self._blocks.append(block)
            self._free_bytes -= _size_bytes(block)
            self._changed.notify()
        return True

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def take(self, most_samples: float = _JOINED_SAMPLES) -> Block | None:
        """The next block, or None after the last. A user who is behind gets longer blocks."""
        with self._changed:
            self._changed.wait_for(lambda: self._blocks or self._ended)
            if not self._blocks:
                return None
            run = [self._blocks.popleft()]
            while self._blocks and _extends(run, self._blocks[0], most_samples):
                run.append(self._blocks.popleft())
            self._free_bytes += sum(map(_size_bytes, run))
        if len(run) == 1:
            return run[0]
        channels = zip(*(block.channels for block in run), strict=True)
        return Block(run[0].index, tuple(map(np.concatenate, channels)), run[0].segment)


def _extends(run: list[Block], block: Block, most_samples: float) -> bool:
    follows = (block.index, block.segment) == (run[-1].end, run[-1].segment)
    return follows and block.end - run[0].index <= most_samples


def _size_bytes(block: Block) -> int:
    return sum(channel.nbytes for channel in block.channels)
