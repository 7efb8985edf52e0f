"""Files of GNU Radio's File Meta Sink, with headers among the samples or in a .hdr file."""

from fractions import Fraction
from itertools import count
from typing import Annotated, Literal

import msgspec

from drivers.captures.encoding import Encoding
from drivers.captures.layout import Layout, StoredCapture, plausible_utc_s
from drivers.captures.pmt import PmtReader
from drivers.errors import InputError
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import StoredFile

HEADER_SUFFIX = ".hdr"

_FIXED_HEADER_BYTES = 149
_LARGEST_HEADER_BYTES = 2**20
_NUMBERS = (("i", 1), ("i", 2), ("i", 4), ("i", 4), ("i", 8), ("f", 4), ("f", 8))  # by "type"
STAMP_RESOLUTION_SAMPLES = 0.1


class _Header(msgspec.Struct):
    """`strt` is the header's own length and `bytes` that of the samples it describes."""

    version: Literal[0]
    rx_rate: Annotated[float, msgspec.Meta(ge=limits.RATES_HZ[0], le=limits.RATES_HZ[1])]
    rx_time: tuple[int, Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]]
    size: Annotated[int, msgspec.Meta(ge=1)]
    type: Annotated[int, msgspec.Meta(ge=0, lt=len(_NUMBERS))]
    cplx: bool
    strt: Annotated[int, msgspec.Meta(ge=_FIXED_HEADER_BYTES, le=_LARGEST_HEADER_BYTES)]
    bytes: Annotated[int, msgspec.Meta(ge=0)]
    rx_freq: Annotated[float, msgspec.Meta(ge=-1e18, le=1e18)] | None = None

    @property
    def time_s(self) -> Fraction:
        return self.rx_time[0] + Fraction(self.rx_time[1])

    @property
    def encoding(self) -> Encoding:
        kind, width = _NUMBERS[self.type]
        channels, spare = divmod(self.size, width * (2 if self.cplx else 1))
        if spare:
            raise InputError(
                f"Its GNU Radio header's item size, {self.size}, does not fit its type."
            )
        return Encoding(kind, width, self.cplx, channels)


def has_gnuradio_header(stored: StoredFile) -> bool:
    start = stored.read(0, _FIXED_HEADER_BYTES)
    return start[1:3] == b"\x07\x02" and b"rx_rate" in start


def open_gnuradio(data: StoredFile, headers: StoredFile, options: ReadOptions) -> StoredCapture:
    """`headers` is `data` itself, or its detached header file."""
    inline = headers is data
    header = _read_header(headers, 0)
    layout = Layout("a GNU Radio metadata file", header.encoding, header.rx_rate)
    placer = _HeaderPlacer(layout)
    header_at = data_at = 0
    for number in count(1):
        limits.require_within(number, limits.PIECES, "pieces in a capture")
        data_at += header.strt if inline else 0
        header_at = data_at + header.bytes if inline else header_at + header.strt
        size = header.bytes
        if not size and not _header_follows(headers, header_at):
            size, header_at = data.size - data_at, headers.size  # the flowgraph was killed
        if data_at + size > data.size:
            layout.warn("damaged", "The file is cut off; it was read as far as it goes.")
            size, header_at = data.size - data_at, headers.size
        if size > 0:
            placer.place(header)
            layout.add(data_at, size)
        data_at += size
        if header_at >= headers.size:
            break
        try:
            header = _read_header(headers, header_at)
        except InputError:
            layout.warn("damaged", "A header is damaged or cut off; the file was read up to it.")
            break
    return StoredCapture(data, layout, options)


def _header_follows(headers: StoredFile, position: int) -> bool:
    return b"rx_rate" in headers.read(position, _FIXED_HEADER_BYTES)


class _HeaderPlacer:
    """Moves a layout to where each header's samples begin.

    A header that another tag causes repeats the time before it, and the block counts on from that
    stale time. So only a time that breaks the count comes from the radio.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._previous: tuple[_Header, int] | None = None
        self._origin_s = Fraction(0)

    def place(self, header: _Header) -> None:
        layout, rate_hz = self._layout, Fraction(header.rx_rate)
        if self._previous is None:  # a radio's first tags may follow an empty header
            layout.encoding, layout.rate_hz = header.encoding, header.rx_rate
            layout.centre_hz, self._origin_s = header.rx_freq, header.time_s
            layout.epoch_utc_s = plausible_utc_s(float(header.time_s))
        else:
            previous, previous_index = self._previous
            if (header.rx_rate, header.encoding) != (previous.rx_rate, previous.encoding):
                raise InputError(
                    f"Its rate or type changes at sample {layout.index}. Split it there."
                )
            if header.rx_freq is not None and previous.rx_freq not in (None, header.rx_freq):
                layout.retune(previous.rx_freq or 0.0, header.rx_freq)
            elapsed = (header.time_s - previous.time_s) * rate_hz
            if round(elapsed) not in (0, layout.index - previous_index):
                late = (header.time_s - self._origin_s) * rate_hz - layout.index
                layout.follow_stamp(float(late), STAMP_RESOLUTION_SAMPLES)
                self._origin_s = header.time_s - layout.index / rate_hz
        self._previous = (header, layout.index)


def _read_header(headers: StoredFile, position: int) -> _Header:
    fields = PmtReader(headers.read(position, _FIXED_HEADER_BYTES)).dictionary()
    try:
        extra_bytes = msgspec.convert(fields, _Header).strt - _FIXED_HEADER_BYTES
        if extra_bytes:
            extra = PmtReader(
                headers.read(position + _FIXED_HEADER_BYTES, extra_bytes)
            ).dictionary()
            fields["rx_freq"] = extra.get("rx_freq")
        return msgspec.convert(fields, _Header)
    except msgspec.ValidationError as error:
        raise InputError(f"Its GNU Radio header is not valid: {error}.") from error
