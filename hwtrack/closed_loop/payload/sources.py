"""A user's own payload: an IQ file, or a GNU Radio stream."""

import math
import queue
import threading
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.findings import Finding, about
from drivers.opening import ReadOptions, open_file
from drivers.streams import SampleSource
from drivers.zmq_source import open_zmq
from hwtrack.closed_loop.payload.waveforms import Waveform

_MOST_FILE_SAMPLES = 1 << 25
_QUEUED_BLOCKS = 256
_KEPT_S = 4.0
_PATIENCE_S = 30.0


def read_payload(path: Path, rate_hz: float, format_name: str | None) -> NDArray[np.complex64]:
    """All of a capture. One that states no rate is taken to have the array's."""
    try:
        source = open_file(path, ReadOptions(format=format_name))
    except InputError:
        source = open_file(path, ReadOptions(format=format_name, rate_hz=rate_hz))
    if not isinstance(source, SampleSource):
        raise InputError(f"{path} is a log. A payload is IQ samples, such as a .cf32 file.")
    with source:
        if not math.isclose(source.info.rate_hz, rate_hz, rel_tol=1e-6):
            raise InputError(
                f"{path} has {source.info.rate_hz:.9g} samples a second, and the array "
                f"{rate_hz:.9g}. Resample the file, or change `rate_hz`."
            )
        if source.info.channels != 1:
            raise InputError(f"{path} has {source.info.channels} channels. A payload has one.")
        parts, count = [np.zeros(0, np.complex64)], source.info.expected_samples or 0
        for block in source.blocks():
            if max(count, block.end) > _MOST_FILE_SAMPLES:
                raise InputError(f"{path} has over {_MOST_FILE_SAMPLES} samples. Cut it shorter.")
            parts.append(block.samples().astype(np.complex64))
    samples = np.concatenate(parts)
    if not np.isfinite(samples).all() or not samples.any():
        raise InputError(f"{path} must hold finite samples, and not only zeros.")
    return samples


class LiveStream(Waveform):
    """Samples are sent at their own level, in the order in which they come.

    A simulation `waits` for them. Radios cannot, and send silence in their place.
    """

    def __init__(self, endpoint: str, rate_hz: float, waits: bool) -> None:
        self._endpoint, self._waits = endpoint, waits
        self._source = open_zmq(
            endpoint,
            rate_hz=rate_hz,
            carrier_hz=None,
            patience_s=_PATIENCE_S if waits else math.inf,
        )
        self._kept_samples = round(_KEPT_S * rate_hz)
        self._blocks: queue.Queue[NDArray[Any] | Exception] = queue.Queue(_QUEUED_BLOCKS)
        self._first = 0
        self._samples = np.zeros(0, np.complex64)
        self._has_begun = self._was_held_up = False
        self._missing = self._lost = self._not_finite = 0
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def warnings(self) -> list[Finding]:
        troubles = {
            f"It came too slowly, and {self._missing} zeros were sent in it.": self._missing,
            f"{self._lost} of its samples were lost on the way.": self._lost,
            f"{self._not_finite} samples that were not finite went as zeros.": self._not_finite,
            "It came faster than it was sent, so it was late, and its sender may have dropped "
            "samples. Throttle it to `rate_hz` times the share of time on air.": (
                self._was_held_up and not self._waits
            ),
        }
        found = [Finding("payload", text) for text, happened in troubles.items() if happened]
        return about(f"The payload from {self._endpoint}", [*self._source.warnings, *found])

    def samples(self, first: int, end: int) -> NDArray[np.complex64]:
        if not self._first - self._kept_samples < first < self._end + self._kept_samples:
            self._first, self._samples = first, self._samples[:0]  # the array's time began anew
        if end > self._end:
            self._extend(end)
        return self._held(first, end)

    def compare(self, first: int, received: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        return received, self._held(first, first + len(received))

    def close(self) -> None:
        self._source.close()
        while self._reader.is_alive():  # it may be waiting for room
            while not self._blocks.empty():
                self._blocks.get()
            self._reader.join(0.01)

    @property
    def _end(self) -> int:
        return self._first + len(self._samples)

    def _held(self, first: int, end: int) -> NDArray[np.complex64]:
        samples = np.zeros(end - first, np.complex64)
        low, high = max(first, self._first), min(end, self._end)
        if low < high:
            held = self._samples[low - self._first : high - self._first]
            samples[low - first : high - first] = held
        return samples

    def _extend(self, end: int) -> None:
        dropped = max(len(self._samples) - self._kept_samples, 0)
        parts, wanted = [self._samples[dropped:]], end - self._end
        while wanted > 0 and (self._waits or not self._blocks.empty()):
            block = self._blocks.get()
            if isinstance(block, Exception):
                raise block
            self._has_begun = True
            parts.append(block)
            wanted -= len(block)
        if wanted > 0:
            self._missing += wanted
            parts.append(np.zeros(wanted, np.complex64))
        self._first, self._samples = self._first + dropped, np.concatenate(parts)

    def _read(self) -> None:
        expected = 0
        try:
            for block in self._source.blocks():
                self._lost, expected = self._lost + block.index - expected, block.end
                is_finite = np.isfinite(block.samples())
                self._not_finite += int(np.count_nonzero(~is_finite))
                self._was_held_up |= self._has_begun and self._blocks.full()
                self._blocks.put(np.where(is_finite, block.samples(), 0))
        except Exception as error:
            self._blocks.put(error)
