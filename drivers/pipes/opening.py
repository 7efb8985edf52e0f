"""Finding what a pipe holds."""

import re
import tempfile

from drivers.captures.layout import Layout
from drivers.captures.raw import raw_encoding
from drivers.captures.wav import WAV_MAGICS, lay_out_wav_stream
from drivers.errors import InputError
from drivers.opening import checked_format, warn_of_log_options
from drivers.pipes.pipe import Pipe
from drivers.pipes.samples import PipedSamples
from drivers.reading.options import RAW_LOG_FORMATS, ReadOptions
from drivers.reading.stored import StoredFile

_HEAD_BYTES = 1 << 14
_TWO_LINES = re.compile(rb"[^\r\n][\r\n]+[^\r\n]+[\r\n]")
_PRINTABLE = re.compile(rb"[\t\r\n -~]")
_LEAST_PRINTABLE = 0.85
# Formats that can be read only whole, each with a suffix that its reader may need.
_WHOLE = {
    re.compile(start): suffix
    for start, suffix in {
        rb"(?s)PK\x03\x04.{26}[^\0]{1,200}?\.npy": ".npz",
        rb"PK\x03\x04|\x1f\x8b\x08|BZh\d|\xfd7zXZ|\x93NUMPY|MATLAB ": "",
        rb"(?s)RIFF.{32}kiwi|.{257}ustar|.\x07\x02.{0,149}rx_rate": "",
        rb"\xff\xfe.\0|\xfe\xff\0|(\xef\xbb\xbf)?\"?# hwtrack": "",
    }.items()
}


def samples_on(pipe: Pipe, options: ReadOptions) -> PipedSamples | None:
    """Raw samples, if the options name their format, or those of a WAV stream."""
    format_name = checked_format(options)
    if format_name and (encoding := raw_encoding(format_name)):
        if options.rate_hz is None:
            raise InputError("Samples on a pipe do not state their rate. Give it with --rate.")
        source = PipedSamples(pipe, Layout("a raw stream", encoding), options)
    elif pipe.peek(4) in WAV_MAGICS and whole_file_suffix(pipe, options) is None:
        head = pipe.peek(_HEAD_BYTES)
        with tempfile.TemporaryFile() as file:
            file.write(head)
            layout, offset, size = lay_out_wav_stream(StoredFile("", file, len(head)), format_name)
        pipe.read(offset, least=offset)
        source = PipedSamples(pipe, layout, options, size)
    else:
        return None
    source.warnings += warn_of_log_options(options)
    return source


def whole_file_suffix(pipe: Pipe, options: ReadOptions) -> str | None:
    """None if it can be read as it comes."""
    if checked_format(options) in RAW_LOG_FORMATS:
        return ""
    head = pipe.peek(_HEAD_BYTES, _TWO_LINES)
    return next((suffix for start, suffix in _WHOLE.items() if start.match(head)), None)


def require_text(pipe: Pipe) -> None:
    """Samples with no format would otherwise be waited for without end."""
    head = pipe.peek(_HEAD_BYTES, _TWO_LINES)
    if not head:
        pipe.read(1)  # a device that failed says so
        raise InputError(f"Nothing came from {pipe.name}.")
    if len(_PRINTABLE.findall(head)) < _LEAST_PRINTABLE * len(head):
        remedy = (
            f"Give the instrument's speed, as in {pipe.name}@115200."
            if pipe.is_serial
            else "For samples, give --format and --rate; an RTL-SDR's are cu8."
        )
        raise InputError(f"What comes from {pipe.name} is not text. {remedy}")
