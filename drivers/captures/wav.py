"""WAV files: RIFF, RIFX and RF64, with the chunks that SDR programs add."""

import math
import re
import struct
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from drivers.captures.encoding import Encoding
from drivers.captures.kiwi import lay_out_kiwi
from drivers.captures.layout import Layout, StoredCapture
from drivers.captures.names import epoch_in_name, frequencies_in_name, take_centre_from_name
from drivers.errors import InputError
from drivers.findings import Finding
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import StoredFile

WAV_MAGICS = (b"RIFF", b"RIFX", b"RF64", b"BW64")

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_KEPT_CHUNK_BYTES = 2**16
_AUXI_CENTRE = slice(32, 36)  # after the start and stop times
_AUXI_XML_CENTRE = re.compile(rb'RadioCenterFreq="(\d{1,12})"')
_AUXI_WRAP_HZ = 2**32
_ENDLESS_BYTES = 0x7FFF0000  # streaming writers claim this much or more
_PROBES, _PROBE_FRAMES = 32, 4096


@dataclass
class _Chunks:
    """`data` holds each data chunk's offset and size, and `tags` the KiwiSDR tag before it."""

    big_endian: bool
    bodies: dict[bytes, bytes] = field(default_factory=dict)
    data: list[tuple[int, int]] = field(default_factory=list)
    tags: list[bytes] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def open_wav(stored: StoredFile, options: ReadOptions) -> StoredCapture:
    chunks = _scan(stored)
    encoding, header_rate_hz, clip_level = _parse_format(chunks)
    layout = Layout("WAV", encoding, header_rate_hz or None, clip_level=clip_level)
    layout.warnings += [Finding("damaged", warning) for warning in chunks.warnings]
    layout.epoch_utc_s = epoch_in_name(stored.name)
    if any(chunks.tags):
        lay_out_kiwi(layout, chunks.data, chunks.tags)
    else:
        for offset, size in chunks.data:
            layout.add(offset, size)
    _interpret_channels(stored, layout, options.format)
    if layout.encoding.complex and (centre_hz := _auxi_centre_hz(chunks.bodies.get(b"auxi", b""))):
        _take_auxi_centre(layout, centre_hz, stored.name)
    take_centre_from_name(layout, stored.name, options)
    return StoredCapture(stored, layout, options)


def lay_out_wav_stream(head: StoredFile, format_name: str | None) -> tuple[Layout, int, int | None]:
    """From the start of a stream: its layout, where its samples begin, and their size if known."""
    chunks = _scan(head)
    encoding, rate_hz, clip_level = _parse_format(chunks)
    if not chunks.data:
        raise InputError("Its WAV header is followed by no samples.")
    layout = Layout("a WAV stream", encoding, rate_hz or None, clip_level=clip_level)
    offset, present = chunks.data[0]
    layout.add(offset, present - present % encoding.frame_bytes)
    _interpret_channels(head, layout, format_name)
    if layout.encoding.complex and (centre_hz := _auxi_centre_hz(chunks.bodies.get(b"auxi", b""))):
        _take_auxi_centre(layout, centre_hz, "")
    claimed = int.from_bytes(head.read(offset - 4, 4), "big" if chunks.big_endian else "little")
    return layout, offset, claimed if 0 < claimed < _ENDLESS_BYTES else None


def _take_auxi_centre(layout: Layout, centre_hz: float, name: str) -> None:
    """The binary chunk holds 32 bits, and SDRangel drops the rest of a higher centre."""
    whole_hz = [
        hertz
        for hertz in frequencies_in_name(name)
        if hertz >= _AUXI_WRAP_HZ > centre_hz
        and abs(math.remainder(hertz - centre_hz, _AUXI_WRAP_HZ)) < 1e-3 * hertz
    ]
    if whole_hz:
        layout.centre_hz = (
            centre_hz + round((whole_hz[0] - centre_hz) / _AUXI_WRAP_HZ) * _AUXI_WRAP_HZ
        )
        layout.notes.append("The auxi chunk holds 32 bits of the centre; the name gives the rest.")
        return
    layout.centre_hz = centre_hz
    layout.notes.append("The centre frequency comes from the auxi chunk.")
    if centre_hz < _AUXI_WRAP_HZ and not frequencies_in_name(name):
        layout.notes.append("That cannot hold a centre above 4.29 GHz; for one, give --carrier.")


def _scan(stored: StoredFile) -> _Chunks:
    """Walk the chunks to the end of the file; the RIFF length is too often wrong to be used."""
    head = stored.read(0, 12)
    if head[:4] not in WAV_MAGICS or head[8:] != b"WAVE":
        raise InputError("It has no WAV header. If it holds raw samples, give --format.")
    chunks = _Chunks(big_endian=head[:4] == b"RIFX")
    position = 12
    for number in count():
        limits.require_within(number // 2, limits.PIECES, "pieces in a capture")  # each with a tag
        header = _chunk_header(stored, position, chunks.big_endian)
        if header is None:
            break
        name, size = header
        position += 8
        if name == b"data":
            size = _data_size(stored, position, size, chunks)
            chunks.data.append((position, size))
            chunks.tags.append(chunks.bodies.pop(b"kiwi", b""))
        elif name in (b"fmt ", b"ds64", b"auxi", b"kiwi"):
            chunks.bodies[name] = stored.read(position, min(size, _KEPT_CHUNK_BYTES))
        position += size
        if size % 2 and _chunk_header(stored, position, chunks.big_endian) is None:
            position += 1  # the padding of an odd chunk, which some writers forget
    if position != stored.size and chunks.data and not chunks.warnings and any(chunks.tags):
        chunks.warnings.append("The file is cut off or damaged; it was read as far as it is whole.")
    return chunks


def _chunk_header(stored: StoredFile, position: int, big_endian: bool) -> tuple[bytes, int] | None:
    header = stored.read(position, 8)
    if len(header) < 8 or not _CHUNK_NAME.fullmatch(header[:4]):
        return None
    return header[:4], int.from_bytes(header[4:], "big" if big_endian else "little")


def _data_size(stored: StoredFile, offset: int, claimed: int, chunks: _Chunks) -> int:
    """A data chunk's true size. Recorders that crash or pass 4 GB leave a false one."""
    if claimed == _UNKNOWN_SIZE and b"ds64" in chunks.bodies:
        claimed = int.from_bytes(chunks.bodies[b"ds64"][8:16], "little")
    present = stored.size - offset
    if claimed > present:
        if claimed != _UNKNOWN_SIZE:
            chunks.warnings.append(
                f"The file is cut off: it ends {claimed - present} bytes before its header says. "
                "It was read as far as it goes."
            )
        return present
    if b"kiwi" in chunks.bodies or _ends_chunk(stored, offset + claimed, chunks.big_endian):
        return claimed
    chunks.warnings.append(
        f"The header states {claimed} bytes of samples, but {present} follow it. All were read."
    )
    return present


def _ends_chunk(stored: StoredFile, position: int, big_endian: bool) -> bool:
    """Whether the end of the file, another chunk or an ID3 tag comes at `position`."""
    for start in {position, position + position % 2}:
        header = _chunk_header(stored, start, big_endian)
        if start == stored.size or stored.read(start, 3) in (b"ID3", b"TAG"):
            return True
        if header and (header[0] in (b"data", b"LIST") or start + 8 + header[1] <= stored.size):
            return True
    return False


def _parse_format(chunks: _Chunks) -> tuple[Encoding, float, float | None]:
    """The encoding with every channel taken as real, the rate, and the level of clipping."""
    body = chunks.bodies.get(b"fmt ", b"")
    if len(body) < 16:
        raise InputError("Its WAV header is damaged or cut off: the fmt chunk is missing.")
    order = ">" if chunks.big_endian else "<"
    code, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", body)
    width = max(-(-bits // 8), frame_bytes // max(channels, 1))
    if code == _EXTENSIBLE and len(body) >= 26:
        valid_bits, _, code = struct.unpack_from(f"{order}HIH", body, 18)
        bits = min(valid_bits or bits, bits)
    if not channels or not bits or width not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(code, ()):
        raise InputError(
            f"Its WAV encoding (code {code}, {bits} bits, {channels} channels) is not supported. "
            "Convert it to PCM of 8 to 32 bits, or to floating point."
        )
    limits.require_within(channels, limits.CHANNELS, "channels")
    kind = "f" if code == _FLOAT else "u" if width == 1 else "i"
    clip_level = None if code == _FLOAT else 1 - 2.0 ** (1 - bits)
    return Encoding(kind, width, False, channels, chunks.big_endian), float(rate_hz), clip_level


def _interpret_channels(stored: StoredFile, layout: Layout, format_name: str | None) -> None:
    """Decide whether pairs of channels are I and Q, since no WAV header says so."""
    channels = layout.encoding.channels
    if format_name == "iq" and channels % 2:
        raise InputError(f"--format iq needs pairs of channels, but it has {channels}.")
    if format_name == "real" or channels == 1:
        return
    if format_name != "iq":
        if channels > 2:
            layout.warn(
                "guessed",
                f"Its {channels} channels were read as real signals. If they are pairs of I and Q, "
                "give --format iq.",
            )
            return
        if _keep_lone_signal(stored, layout):
            return
        if layout.format_name != "KiwiSDR WAV":
            layout.notes.append("Left is I and right is Q; --format real reads two signals.")
    layout.encoding = replace(layout.encoding, complex=True, channels=channels // 2)


def _keep_lone_signal(stored: StoredFile, layout: Layout) -> bool:
    """Select one channel of a stereo file whose other one is a copy of it, or silent."""
    frame_bytes = layout.encoding.frame_bytes
    runs = layout.runs[:: max(1, len(layout.runs) // _PROBES)]
    probes = [
        stored.read(
            run.offset + at * frame_bytes, min(_PROBE_FRAMES, run.frames - at) * frame_bytes
        )
        for run in runs
        for at in range(0, run.frames, max(_PROBE_FRAMES, run.frames * len(runs) // _PROBES))
    ]
    channels = layout.encoding.decode(np.frombuffer(b"".join(probes), np.uint8))
    left, right = (np.where(np.isnan(channel), 0, channel) for channel in channels)
    if not (_varies(left) or _varies(right)):
        return False  # a constant is a noiseless IQ tone at 0 Hz, whatever its angle
    if np.array_equal(left, right):
        layout.only_channel = 0
        layout.notes.append("The two channels are identical, so they are one real signal, not IQ.")
    elif not (left.any() and right.any()):
        layout.only_channel = 0 if left.any() else 1
        layout.notes.append("One channel is silent, so the other is a real signal, not IQ.")
    return layout.only_channel is not None


def _varies(samples: np.ndarray) -> bool:
    return bool((samples[1:] != samples[:-1]).any())


def _auxi_centre_hz(body: bytes) -> float:
    """From SpectraVue's binary chunk or SDR Console's XML, in UTF-8 or UTF-16; 0 if unstated."""
    text = body.replace(b"\0", b"")
    if b"<?xml" in text[:8] or b"<SDR-XML" in text:
        found = _AUXI_XML_CENTRE.search(text)
        return float(found[1]) if found else 0.0
    return float(int.from_bytes(body[_AUXI_CENTRE], "little")) if len(body) >= 36 else 0.0
