"""Samples on a pipe."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drivers.captures.layout import Layout, stream_info
from drivers.pipes.pipe import Pipe
from drivers.reading.options import ReadOptions
from drivers.streams import Block, SampleSource

_SHORTEST_BLOCK_S = 0.005
_LARGEST_BLOCK_BYTES = 4 << 20
_UNSTAMPED = (
    "A pipe has no time stamps, so samples that its writer loses can only be inferred, from steps "
    "of phase."
)


class PipedSamples(SampleSource):
    """All that comes, or the first `size_bytes`. Closing it closes the pipe."""

    def __init__(
        self, pipe: Pipe, layout: Layout, options: ReadOptions, size_bytes: int | None = None
    ) -> None:
        layout.notes.append(_UNSTAMPED)
        super().__init__(replace(stream_info(layout, options), expected_samples=None, live=True))
        self.warnings = layout.warnings
        self._pipe, self._layout, self._size_bytes = pipe, layout, size_bytes

    def blocks(self) -> Iterator[Block]:
        layout, frame_bytes = self._layout, self._layout.encoding.frame_bytes
        most = _LARGEST_BLOCK_BYTES // frame_bytes * frame_bytes
        least = min(max(round(_SHORTEST_BLOCK_S * self.info.rate_hz), 1) * frame_bytes, most)
        index, raw, left = 0, b"", self._size_bytes or 2**63
        while left and (more := self._pipe.read(min(most, left), least=min(least, left))):
            raw, left = raw + more, left - len(more)
            if frames := len(raw) // frame_bytes:
                channels = layout.encoding.decode(
                    np.frombuffer(raw, np.uint8, frames * frame_bytes)
                )
                only = layout.only_channel
                self._check_pace()
                yield Block(index, channels if only is None else (channels[only],))
                index, raw = index + frames, raw[frames * frame_bytes :]
        layout.add(0, len(raw))  # it warns of an incomplete sample

    def close(self) -> None:
        self._pipe.close()

    def _check_pace(self) -> None:
        """A file may wait for as long as it takes, but a radio cannot."""
        pipe = self._pipe
        taken_s = pipe.taken_bytes / self._layout.encoding.frame_bytes / self.info.rate_hz
        if pipe.held_back_s and pipe.held_back_s - pipe.opened_s > taken_s:
            self._layout.warn(
                "gaps",
                "The samples were used more slowly than their rate, so their writer had to wait. "
                "If it is a radio, it lost some. Lower its rate, or record first.",
            )
