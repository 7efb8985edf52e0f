"""SigMF collections: several recordings, which are often the channels of one receiver."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePosixPath

import msgspec

from drivers.captures.sigmf_reader import META_SUFFIX, open_sigmf, parse_metadata
from drivers.errors import InputError
from drivers.findings import Finding, about
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import StoredFile, listed, open_stored, quoted
from drivers.streams import Block, SampleSource

COLLECTION_SUFFIX = ".sigmf-collection"


class _Named(msgspec.Struct):
    name: str


class _Streams(msgspec.Struct):
    """Early versions of the standard give each as a list of its name and its hash."""

    streams: list[_Named | list[str]] = msgspec.field(name="core:streams", default_factory=list)


class _Collection(msgspec.Struct):
    collection: _Streams


def open_collection(
    stored: StoredFile, folder: Path, options: ReadOptions, handles: ExitStack
) -> SampleSource:
    """`--channel` is a stream's name or number, or the difference of two numbers."""
    streams = parse_metadata(stored, _Collection).collection.streams
    names = [each.name if isinstance(each, _Named) else "".join(each[:1]) for each in streams]
    limits.require_within(len(names), limits.CHANNELS, "channels")
    if not names:
        raise InputError("The SigMF collection names no recording in core:streams.")

    def opened(name: str) -> SampleSource:
        return open_sigmf(_member(stored, folder, name, handles), options, None)

    wanted = options.channel or "0"
    if wanted not in names and re.fullmatch(r"\d+-\d+", wanted):
        with ExitStack() as parts:
            joined = _Joined(names, [parts.enter_context(opened(name)) for name in names])
            parts.pop_all()
        return joined
    numbered = {str(number): name for number, name in enumerate(names)}
    name = wanted if wanted in names else numbered.get(wanted)
    choices = f"--channel picks from {listed(names)}, by name or by number from 0."
    if name is None:
        raise InputError(f"It has no recording {quoted(wanted)}. {choices}")
    capture = opened(name)
    capture.info.settings["channel"] = name
    if options.channel is None and len(names) > 1:
        capture.warnings.append(Finding("guessed", f"The first recording is used. {choices}"))
    return capture


def _member(stored: StoredFile, folder: Path, name: str, handles: ExitStack) -> StoredFile:
    """A name may lead into a subfolder, but not out of the collection's own."""
    relative = PurePosixPath(name.removesuffix(META_SUFFIX) + META_SUFFIX)
    inside = not (relative.is_absolute() or ".." in relative.parts or "\0" in name)
    if inside and len(relative.parts) > 1 and (folder / relative).is_file():
        return open_stored(folder / relative, handles)
    if meta := stored.companion(relative.name):
        return meta
    raise InputError(f"Its recording {quoted(relative.name)} must lie in the same folder.")


class _Joined(SampleSource):
    """The recordings as channels, over the samples that they all have."""

    def __init__(self, names: list[str], parts: list[SampleSource]) -> None:
        infos = [part.info for part in parts]
        if len({(info.rate_hz, info.centre_hz, info.real, info.channels) for info in infos}) > 1:
            raise InputError(
                "Its recordings differ in rate, centre or kind, so they are not channels of one "
                "receiver. Pick one with --channel."
            )
        channels = sum(info.channels for info in infos)
        notes = (*infos[0].notes, f"Its channels are {listed(names)}, in that order.")
        super().__init__(replace(infos[0], channels=channels, notes=notes))
        self._parts = parts
        for name, part in zip(names, parts, strict=True):
            self.warnings += about(name, part.warnings)
        if len({info.epoch_utc_s for info in infos}) > 1:
            message = (
                "The recordings state different start times, yet their first samples were taken "
                "as simultaneous. If they are not, what they share cancels only in part."
            )
            self.warnings.append(Finding("timing", message))

    def blocks(self) -> Iterator[Block]:
        streams = [part.blocks() for part in self._parts]
        heads = [next(stream, None) for stream in streams]
        while len(blocks := [head for head in heads if head is not None]) == len(streams):
            start, stop = max(each.index for each in blocks), min(each.end for each in blocks)
            if start < stop:
                parts = [each.part(start - each.index, stop - each.index) for each in blocks]
                channels = tuple(channel for part in parts for channel in part.channels)
                yield Block(start, channels, sum(part.segment for part in parts))
            heads = [
                block if block.end > stop else next(stream, None)
                for block, stream in zip(blocks, streams, strict=True)
            ]

    def close(self) -> None:
        for part in self._parts:
            part.close()
