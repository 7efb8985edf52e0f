"""Digital RF recordings, read through the optional digital_rf package."""

import bisect
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from drivers.captures.encoding import Encoding
from drivers.captures.layout import BLOCK_SAMPLES, Layout, plausible_utc_s, stream_info
from drivers.errors import InputError
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import listed, quoted
from drivers.streams import Block, SampleSource
from drivers.units import parse_hertz, with_prefix

_PROPERTIES = "drf_properties.h5"
_GRAPE_BELOW_HZ = 100  # HamSCI's Grape receivers write megahertz where hertz belong
_LARGEST_PARENT_DEPTH = 2


def find_channels(path: Path) -> list[Path]:
    """The channel folders that `path` names: itself, its children, or the one it lies in."""
    path = path.resolve()
    for folder in (path, *path.parents[:_LARGEST_PARENT_DEPTH]):
        if (folder / _PROPERTIES).is_file():
            return [folder]
    return sorted(found.parent for found in path.glob(f"*/{_PROPERTIES}"))


class DigitalRfCapture(SampleSource):
    """One subchannel of one channel. `--channel` is NAME, SUBCHANNEL or NAME:SUBCHANNEL."""

    def __init__(self, channels: list[Path], options: ReadOptions) -> None:
        folder, wanted = _choose_channel(channels, options.channel)
        self._name = folder.name
        with _reporting_damage():
            self._reader = _library().DigitalRFReader(str(folder.parent))
        try:
            with _reporting_damage():
                layout = self._survey(wanted)
                super().__init__(stream_info(layout, options))
            self.warnings += layout.warnings
            self.info.settings["channel"] = f"{self._name}:{self._subchannel}"
        except BaseException:
            self._reader.close()
            raise

    def _survey(self, wanted: str) -> Layout:
        self._first, self._last = self._reader.get_bounds(self._name)
        if self._first is None:
            raise InputError("It holds no samples.")
        properties = self._reader.get_properties(self._name)
        count = int(properties["num_subchannels"])
        limits.require_within(count, limits.CHANNELS, "channels")
        tunings = self._tunings(count)
        centres_hz = next(iter(tunings.values()), [])
        self._subchannel = _choose_subchannel(wanted, count, centres_hz)
        self._block_samples = max(1, BLOCK_SAMPLES // 4 // count)
        self._first = next(self._written_runs(), (self._first,))[0]  # after the file's padding
        sample = _numbers(next(iter(self._read(self._first, self._first).values())))
        self._encoding = Encoding(
            sample.dtype.kind, sample.itemsize, bool(properties["is_complex"])
        )
        centre_hz = centres_hz[self._subchannel] if centres_hz else None
        layout = Layout(
            "Digital RF", self._encoding, float(properties["samples_per_second"]), centre_hz
        )
        layout.epoch_utc_s = plausible_utc_s(self._first / float(properties["samples_per_second"]))
        self._retunes: list[int] = []
        for (_, before), (number, after) in pairwise(tunings.items()):
            if before[self._subchannel] != after[self._subchannel]:
                layout.index = number - self._first
                layout.retune(before[self._subchannel], after[self._subchannel])
                self._retunes.append(layout.index)
        layout.add(0, (self._last - self._first + 1) * self._encoding.frame_bytes)
        layout.notes.append(f"It is channel {quoted(self._name)}, subchannel {self._subchannel}.")
        return layout

    def _tunings(self, count: int) -> dict[int, list[float]]:
        """Each subchannel's centre, by the sample from which the metadata states it."""
        try:
            metadata = self._reader.get_digital_metadata(self._name)
        except OSError:
            return {}
        entries = metadata.read(self._first, self._last, method="ffill") or metadata.read_latest()
        tunings = {int(n): _centres_hz(fields, count) for n, fields in sorted(entries.items())}
        return {number: centres_hz for number, centres_hz in tunings.items() if centres_hz}

    def _read(self, first: int, last: int) -> dict[int, np.ndarray]:
        return self._reader.read(first, last, self._name, self._subchannel)

    def _written_runs(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each run's first sample number, and its numbers."""
        for start in range(self._first, self._last + 1, self._block_samples):
            with _reporting_damage():
                pieces = self._read(start, min(start + self._block_samples - 1, self._last))
            for index, piece in pieces.items():
                numbers = _numbers(piece)
                for begin, end in _written(numbers):
                    yield int(index) + begin, numbers[begin:end]

    def blocks(self) -> Iterator[Block]:
        for number, numbers in self._written_runs():
            channels = self._encoding.decode(numbers.reshape(-1).view(np.uint8))
            yield from self._by_tuning(Block(number - self._first, channels))

    def _by_tuning(self, block: Block) -> Iterator[Block]:
        first = bisect.bisect_right(self._retunes, block.index)
        inside = self._retunes[first : bisect.bisect_left(self._retunes, block.end)]
        for segment, (start, stop) in enumerate(pairwise([block.index, *inside, block.end]), first):
            yield replace(block.part(start - block.index, stop - block.index), segment=segment)

    def close(self) -> None:
        self._reader.close()


def _centres_hz(fields: dict[str, Any], count: int) -> list[float]:
    centres = np.ravel(fields.get("center_frequencies", [])).astype(float).tolist()
    if len(centres) != count or not np.isfinite(centres).all():
        return []
    in_megahertz = max(centres) < _GRAPE_BELOW_HZ
    return [round(hertz * 1e6, 3) for hertz in centres] if in_megahertz else centres


def _numbers(piece: np.ndarray) -> np.ndarray:
    """A row of little-endian numbers for each sample."""
    if piece.dtype.names:
        from numpy.lib.recfunctions import structured_to_unstructured

        piece = structured_to_unstructured(piece)
    elif piece.dtype.kind == "c":
        piece = np.stack([piece.real, piece.imag], axis=-1)
    return np.ascontiguousarray(piece, piece.dtype.newbyteorder("<")).reshape(len(piece), -1)


def _written(numbers: np.ndarray) -> list[list[int]]:
    """The runs of real samples. A continuous recording pads with NaN or the lowest integer."""
    if numbers.dtype.kind == "f":
        padding = np.isnan(numbers).all(axis=1)
    else:
        padding = (numbers == np.iinfo(numbers.dtype).min).all(axis=1)
    return np.flatnonzero(np.diff(~padding, prepend=False, append=False)).reshape(-1, 2).tolist()


def _choose_channel(channels: list[Path], wanted: str | None) -> tuple[Path, str]:
    """The folder, and what is left of `wanted` to name a subchannel."""
    name, _, rest = (wanted or "").partition(":")
    named = [folder for folder in channels if folder.name == name]
    if named:
        return named[0], rest
    if len(channels) > 1:
        names = listed([folder.name for folder in channels])
        raise InputError(f"It holds the Digital RF channels {names}. Pick one with --channel.")
    return channels[0], wanted or ""


def _choose_subchannel(wanted: str, count: int, centres_hz: list[float]) -> int:
    if count == 1 and not wanted:
        return 0
    if re.fullmatch(r"[0-9]{1,4}", wanted) and int(wanted) < count:
        return int(wanted)
    if re.fullmatch(r"[0-9.]+ ?([kMG]?Hz|[kMG]|e[0-9])", wanted):
        wanted_hz = parse_hertz(wanted)
        for number, centre_hz in enumerate(centres_hz):
            if abs(centre_hz - wanted_hz) <= 1e-6 * wanted_hz:
                return number
    choices = [f"{n} ({with_prefix(hertz, 'Hz', 9)})" for n, hertz in enumerate(centres_hz)]
    raise InputError(
        f"Its subchannels are {', '.join(choices) or f'0 to {count - 1}'}. "
        "Pick one with --channel, by number" + (" or frequency." if choices else ".")
    )


def _library() -> Any:
    try:
        import digital_rf
    except ImportError as error:
        raise InputError("Digital RF needs an extra package: pip install digital-rf") from error
    return digital_rf


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, StopIteration) as error:
        raise InputError(f"The Digital RF recording is damaged: {error}.") from error
