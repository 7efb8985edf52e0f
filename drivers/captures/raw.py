"""Headerless files of samples."""

from drivers.captures.encoding import Encoding
from drivers.captures.layout import Layout, StoredCapture
from drivers.captures.names import epoch_in_name, gqrx_rate_hz, rate_advice, take_centre_from_name
from drivers.errors import InputError
from drivers.reading.options import ReadOptions
from drivers.reading.stored import StoredFile

_ENCODINGS = {
    name: encoding
    for names, encoding in {
        "cf32 fc32 c64 cfile complex complex64": Encoding("f", 4, complex=True),
        "cf64 fc64 c128 complex128": Encoding("f", 8, complex=True),
        "sc16 cs16 ci16": Encoding("i", 2, complex=True),
        "cs8 sc8 ci8 complex16s": Encoding("i", 1, complex=True),
        # An RTL-SDR's silence lies between two codes.
        "cu8 complex16u": Encoding("u", 1, complex=True, zero=127.5),
    }.items()
    for name in names.split()
}


def raw_encoding(format_name: str) -> Encoding | None:
    """The layout that a --format value or an extension stands for, if it names raw samples."""
    return _ENCODINGS.get(format_name) or Encoding.of_datatype(format_name)


def open_raw(stored: StoredFile, encoding: Encoding, options: ReadOptions) -> StoredCapture:
    layout = Layout("a raw capture", encoding, gqrx_rate_hz(stored.name))
    layout.epoch_utc_s = epoch_in_name(stored.name)
    if layout.rate_hz is None and options.rate_hz is None:
        raise InputError(rate_advice(stored.name))
    take_centre_from_name(layout, stored.name, options)
    layout.add(0, stored.size)
    return StoredCapture(stored, layout, options)
