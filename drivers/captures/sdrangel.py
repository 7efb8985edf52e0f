"""SDRangel's .sdriq files: a header of 32 bytes, and then samples."""

import struct
import zlib

from drivers.captures.encoding import Encoding
from drivers.captures.layout import Layout, StoredCapture, plausible_utc_s
from drivers.errors import InputError
from drivers.reading.options import ReadOptions
from drivers.reading.stored import StoredFile

SDRIQ_SUFFIX = ".sdriq"

_HEADER = struct.Struct("<IQQIII")  # rate, centre, start, bits, padding, CRC-32 of those
_WIDTHS = {16: 2, 24: 4}


def has_sdriq_header(stored: StoredFile) -> bool:
    head = stored.read(0, _HEADER.size)
    return len(head) == _HEADER.size and zlib.crc32(head[:-4]) == _HEADER.unpack(head)[-1]


def open_sdriq(stored: StoredFile, options: ReadOptions) -> StoredCapture:
    if not has_sdriq_header(stored):
        raise InputError(
            "Its SDRangel header fails its checksum: it is damaged, or from an early release. "
            "SDRangel's rescuesdriq writes a new one."
        )
    rate_hz, centre_hz, start, bits, *_ = _HEADER.unpack(stored.read(0, _HEADER.size))
    if bits not in _WIDTHS:
        raise InputError(f"Its SDRangel header states samples of {bits} bits, not 16 or 24.")
    encoding = Encoding("i", _WIDTHS[bits], complex=True, bits=bits)
    layout = Layout("an SDRangel recording", encoding, rate_hz or None, float(centre_hz) or None)
    # Earlier releases count seconds, and later ones milliseconds.
    layout.epoch_utc_s = plausible_utc_s(start) or plausible_utc_s(start / 1000)
    layout.add(_HEADER.size, stored.size - _HEADER.size)
    return StoredCapture(stored, layout, options)
