"""How a source's blocks reach the tracker: whole, in small steps, or as a live one gives them."""

import math
import queue
import threading
from collections.abc import Iterator

from drivers.streams import Block, SampleSource

_QUEUED_BLOCKS = 64
_STALL_S, _STALL_BLOCKS = 1.0, 3


def batches(source: SampleSource, step_s: float | None) -> Iterator[list[Block]]:
    """The blocks, cut to `step_s` if that is given. An empty batch is a live source's silence."""
    if source.info.live:
        return _as_they_come(source)
    return ([block] for block in (_cut(source, step_s) if step_s else source.blocks()))


def _cut(source: SampleSource, step_s: float) -> Iterator[Block]:
    size = math.ceil(step_s * source.info.rate_hz)
    for block in source.blocks():
        for start in range(0, len(block), size):
            yield block.part(start, start + size)


def _as_they_come(source: SampleSource) -> Iterator[list[Block]]:
    """A tracker that has fallen behind gets all that waits in one batch, and so catches up.

    A thread does the waiting, until the source is closed.
    """
    arrivals: queue.Queue[Block | Exception | None] = queue.Queue(_QUEUED_BLOCKS)
    abandoned = threading.Event()

    def read() -> None:
        try:
            for block in source.blocks():
                arrivals.put(block)
                if abandoned.is_set():
                    return
            arrivals.put(None)
        except Exception as error:
            arrivals.put(error)

    threading.Thread(target=read, name="hwtrack-samples", daemon=True).start()
    patience_s = _STALL_S
    try:
        while True:
            try:
                waiting = [arrivals.get(timeout=patience_s)]
            except queue.Empty:
                yield []
                continue
            waiting += [arrivals.get() for _ in range(arrivals.qsize())]
            if blocks := [block for block in waiting if isinstance(block, Block)]:
                patience_s = max(_STALL_S, _STALL_BLOCKS * len(blocks[-1]) / source.info.rate_hz)
                yield blocks
            if isinstance(waiting[-1], Exception):
                raise waiting[-1]
            if waiting[-1] is None:
                return
    finally:
        abandoned.set()
        while not arrivals.empty():  # so that the thread is not left waiting for room
            arrivals.get()
