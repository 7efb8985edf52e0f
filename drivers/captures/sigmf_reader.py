"""SigMF recordings: every datatype, several captures, and non-conforming datasets.

Real files break the schema in small ways, so only the fields that place samples are checked.
"""

import json
import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from fractions import Fraction
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np

from drivers.captures.encoding import Encoding
from drivers.captures.layout import Layout, StoredCapture, plausible_utc_s
from drivers.errors import InputError
from drivers.findings import Finding, about
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import StoredFile, quoted
from drivers.units import with_prefix

META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
_Hertz = Annotated[float, msgspec.Meta(ge=-1e18, le=1e18)]
_JSON_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d{1,30})")


_Kind = TypeVar("_Kind")
_OUR_KEYS = ("segment", "clip_level", "settings", "warnings", "codes")
_SDRANGEL_KEYS = {"capture_rate": "sdrangel:sample_rate", "bits": "sdrangel:rx_bits"}


def _key(name: str) -> str:
    return _SDRANGEL_KEYS.get(name) or f"{'hwtrack' if name in _OUR_KEYS else 'core'}:{name}"


class _Global(msgspec.Struct, rename=_key):
    datatype: str
    sample_rate: _Hertz | None = None
    num_channels: Annotated[int, msgspec.Meta(ge=1)] = 1
    offset: _Count = 0
    dataset: str | None = None
    trailing_bytes: _Count = 0
    metadata_only: bool = False
    clip_level: _Hertz | None = None
    bits: int | None = None
    settings: dict[str, Any] = {}
    warnings: list[str] = []
    codes: list[str] = []


class _Capture(msgspec.Struct, rename=_key):
    sample_start: _Count | None = None
    length: _Count = 0  # SDRangel writes this in place of sample_start
    header_bytes: _Count = 0
    global_index: _Count | None = None
    frequency: _Hertz | None = None
    datetime: str | None = None
    segment: _Count | None = None
    capture_rate: _Hertz | None = None


class _Metadata(msgspec.Struct):
    recording: _Global = msgspec.field(name="global")
    captures: list[_Capture] = []


@dataclass(frozen=True)
class _ExactTime:
    time_s: Fraction
    resolution_s: Fraction


def open_sigmf(meta: StoredFile, options: ReadOptions, data: StoredFile | None) -> StoredCapture:
    """The recording that `meta` describes; `data` is its dataset, if that is already open."""
    metadata = parse_metadata(meta, _Metadata)
    recording = metadata.recording
    encoding = Encoding.of_datatype(recording.datatype)
    if encoding is None:
        raise InputError(f"{quoted(recording.datatype)} is not a SigMF datatype, such as cf32_le.")
    data = data or _dataset(meta, recording)
    captures = metadata.captures or [_Capture()]
    rate_hz, chosen = _at_one_rate(captures, recording.sample_rate, options.rate_hz)
    bits = 24 if (recording.bits, encoding.kind, encoding.width) == (24, "i", 4) else None
    layout = Layout(
        "SigMF",
        replace(encoding, channels=recording.num_channels, bits=bits),
        rate_hz,
        next((capture.frequency for capture in chosen if capture.frequency is not None), None),
        recording.clip_level,
    )
    _take_what_was_said(layout, recording, chosen[0])
    starts = _first_samples(captures, recording.offset)
    placer = _CapturePlacer(layout, chosen, options.rate_hz or layout.rate_hz)
    end, position = data.size - recording.trailing_bytes, 0
    if starts[0]:
        position = starts[0] * layout.encoding.frame_bytes
        layout.warn("damaged", f"The {starts[0]} samples before the first capture were left out.")
    for capture, start, stop in zip(captures, starts, [*starts[1:], None], strict=True):
        position += capture.header_bytes
        if position >= end:
            cut_off = "The dataset ends before its last capture begins; it may be cut off."
            layout.warn("damaged", cut_off)
            break
        stated = end if stop is None else (stop - start) * layout.encoding.frame_bytes
        if (capture.capture_rate or recording.sample_rate or rate_hz) == rate_hz:
            placer.place(capture)
            layout.add(position, min(stated, end - position))
        elif layout.runs:
            layout.restart("A capture at another rate is left out")
        position += stated
    return StoredCapture(data, layout, options)


def _at_one_rate(
    captures: list[_Capture], stated_hz: float | None, asked_hz: float | None
) -> tuple[float | None, list[_Capture]]:
    """The rate and its captures. SDRangel goes on in the same file when its rate is changed."""
    rates_hz = [capture.capture_rate or stated_hz or None for capture in captures]
    distinct_hz = list(dict.fromkeys(filter(None, rates_hz)))
    if len(distinct_hz) < 2:
        return next(iter(distinct_hz), None), captures
    if asked_hz not in distinct_hz:
        named = ", ".join(with_prefix(rate_hz, "S/s", 10) for rate_hz in distinct_hz[:10])
        raise InputError(f"Its rate changes between captures: {named}. Pick one with --rate.")
    pairs = zip(captures, rates_hz, strict=True)
    return asked_hz, [capture for capture, rate_hz in pairs if rate_hz == asked_hz]


def _take_what_was_said(layout: Layout, recording: _Global, first: _Capture) -> None:
    """The start time, and from hwtrack's own recordings the bench's tone and its warnings."""
    if stamp := _parse_stamp(first.datetime):
        layout.epoch_utc_s = plausible_utc_s(float(stamp.time_s))
    tone_offset_hz = recording.settings.get("tone_offset_hz")
    if isinstance(tone_offset_hz, int | float) and abs(tone_offset_hz) < 1e18:
        layout.settings["tone_offset_hz"] = tone_offset_hz
    coded = len(recording.codes) == len(recording.warnings)  # version 1 has no codes
    said = map(Finding, recording.codes, recording.warnings) if coded else recording.warnings
    layout.warnings += about("When it was recorded", said)


def parse_metadata(meta: StoredFile, kind: type[_Kind]) -> _Kind:
    limits.require_within(meta.size, limits.METADATA_BYTES, "bytes of metadata")
    content = meta.read(0, meta.size)
    try:
        text = content.decode(json.detect_encoding(content), "replace")
        limits.require_within(_depth(text), limits.METADATA_DEPTH, "levels of nesting in metadata")
        return msgspec.convert(json.loads(text), kind, strict=False)
    except InputError:
        raise
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"Its SigMF metadata is not valid: {error}.") from error


def _depth(text: str) -> int:
    """The deepest nesting of a JSON text, found without recursion."""
    characters = np.frombuffer(_JSON_ESCAPE.sub(b"", text.encode()), np.uint8)
    marks = characters[np.isin(characters, list(b'"[]{}'))]
    brackets = marks[~np.logical_xor.accumulate(marks == ord('"')) & (marks != ord('"'))]
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    return int(np.cumsum(steps, dtype=np.int32).max(initial=0))


def _dataset(meta: StoredFile, recording: _Global) -> StoredFile:
    if recording.metadata_only:
        raise InputError("It is a SigMF recording of metadata only, with no samples.")
    name = recording.dataset or meta.stem + DATA_SUFFIX
    data = meta.companion(name) or meta.companion(meta.stem + DATA_SUFFIX.upper())
    if data is None:
        raise InputError(f"Its samples are missing: {quoted(name)} must lie in the same folder.")
    return data


def _first_samples(captures: list[_Capture], offset: int) -> list[int]:
    """Where each capture begins in the dataset."""
    starts: list[int] = []
    following = 0
    for capture in captures:
        starts.append(following if capture.sample_start is None else capture.sample_start)
        following = starts[-1] + capture.length
    if starts != sorted(starts):
        raise InputError("Its SigMF captures are not in order of core:sample_start. Sort them.")
    # Writers differ on whether sample_start counts from core:offset or from the dataset's start.
    return [start - offset for start in starts] if starts[0] >= offset else starts


class _CapturePlacer:
    """Moves a layout to where each capture begins, by its global index or else its time."""

    def __init__(self, layout: Layout, captures: list[_Capture], rate_hz: float | None) -> None:
        self._layout = layout
        self._rate_hz = Fraction(limits.checked_rate_hz(rate_hz)) if rate_hz else None
        stamps = (_parse_stamp(capture.datetime) for capture in captures)
        # Writers drop trailing zeros, so the longest stamp shows the resolution of them all.
        self._resolution_s = min((stamp.resolution_s for stamp in stamps if stamp), default=1)
        self._centre_hz = layout.centre_hz
        self._index_origin: int | None = None
        self._time_origin_s: Fraction | None = None

    def place(self, capture: _Capture) -> None:
        layout = self._layout
        if capture.frequency is not None and self._centre_hz is not None:
            if capture.frequency != self._centre_hz:
                layout.retune(self._centre_hz, capture.frequency)
            self._centre_hz = capture.frequency
        if capture.segment is not None:  # hwtrack's own recording, replayed as it was received
            layout.segment = capture.segment
            self._index_origin = self._index_origin or 0
        segment = layout.segment
        by_index = capture.global_index is not None
        if capture.global_index is not None:
            self._follow_index(capture.global_index)
        stamp = _parse_stamp(capture.datetime)
        if stamp and self._rate_hz:
            if self._time_origin_s is not None and not by_index:
                late = (stamp.time_s - self._time_origin_s) * self._rate_hz - layout.index
                layout.follow_stamp(float(late), float(self._resolution_s * self._rate_hz))
            if self._time_origin_s is None or layout.segment != segment:
                self._time_origin_s = stamp.time_s - layout.index / self._rate_hz
        elif capture.datetime and not stamp and layout.runs and not by_index:
            layout.restart("A capture's core:datetime is not an ISO 8601 time")

    def _follow_index(self, global_index: int) -> None:
        layout = self._layout
        if self._index_origin is None:  # earlier captures that state none count from 0
            self._index_origin = 0 if layout.runs else global_index
        if global_index - self._index_origin < layout.index:
            layout.restart("A capture's core:global_index goes backward")
            self._index_origin = global_index - layout.index
        layout.index = global_index - self._index_origin


def _parse_stamp(text: str | None) -> _ExactTime | None:
    """Exact, because datetime keeps only microseconds."""
    if not text:
        return None
    fraction = _FRACTION.search(text)
    digits = fraction[1] if fraction else ""
    try:
        whole = datetime.fromisoformat(_FRACTION.sub("", text))
        second = int(whole.replace(tzinfo=whole.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError):
        return None
    resolution_s = Fraction(1, 10 ** len(digits))
    return _ExactTime(second + int(digits or 0) * resolution_s, resolution_s)
