"""From bytes to clean lines of text, a batch at a time."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator

from drivers.errors import InputError
from drivers.reading import limits
from drivers.reading.stored import StoredFile

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BATCH_BYTES = 2**18
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f\ufffd]")
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}[mK]")
_GROUPING_SPACE = re.compile(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_LOOKALIKES = str.maketrans(
    {"−": "-", "⁻": "-", "–": "-", "’": "'", "º": "°", "\ufeff": None, "\u200b": None}
)


class TextFile:
    """Lines without their ends, with typographic digits, signs and spaces made plain.

    Whatever matches the pattern `ignored` is taken out.
    """

    def __init__(self, stored: StoredFile, ignored: str = "") -> None:
        self.name, self._ignored = stored.name, ignored
        self._stored = stored
        sample = stored.read(0, _BATCH_BYTES)
        self.encoding = _encoding(sample)
        text = sample.decode(self.encoding, "replace").rstrip("\0")
        if not text or len(_CONTROL.findall(text)) > 2 + len(text) // 50:
            raise InputError(
                "It is binary, with no header that states its format. Give --format: cf32, cf64, "
                "sc16, cs8 or cu8 for IQ samples, or f32 or f64 for a log."
            )
        limits.require_within(stored.size, limits.TEXT_BYTES, "bytes of text")

    @property
    def is_whole(self) -> bool:
        """Whether the last line has its line end."""
        tail = self._stored.read(max(0, self._stored.size - 4), 4)
        return tail.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))

    def batches(self) -> Iterator[list[str]]:
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self.encoding)("replace"), translate=True
        )
        unfinished = ""
        for offset in range(0, self._stored.size, _BATCH_BYTES):
            last = offset + _BATCH_BYTES >= self._stored.size
            text = unfinished + decoder.decode(self._stored.read(offset, _BATCH_BYTES), last)
            text = _plain(text)
            lines = (re.sub(self._ignored, "", text) if self._ignored else text).split("\n")
            if _has_long_line(text):
                limits.require_within(
                    max(map(len, lines)),
                    limits.LINE_CHARACTERS,
                    "characters in a line",
                    "A log needs one reading on each line.",
                )
            unfinished = "" if last and lines[-1] else lines.pop()
            yield lines

    def head(self, count: int) -> list[str]:
        lines: list[str] = []
        for batch in self.batches():
            lines += batch
            if len(lines) >= count:
                break
        return lines[:count]


def _has_long_line(text: str) -> bool:
    """A quick screen: a line over the limit covers a whole stretch of half that length."""
    stretch = limits.LINE_CHARACTERS // 2
    return any(
        text.find("\n", at, at + stretch) < 0 for at in range(0, len(text) - stretch, stretch)
    )


def _encoding(sample: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    even, odd = sample[0:4096:2], sample[1:4096:2]
    for encoding, zeros, letters in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > 0.9 * len(zeros) > 0 and b"\0" not in letters:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return "cp1252"  # digits are the same in every code page, and µ and ° in the usual ones
    return "utf-8"


def _plain(text: str) -> str:
    if "\0" in text or "\x1a" in text:  # left by a power cut, and by DOS
        text = text.replace("\0", "").replace("\x1a", "")
    if "\x1b" in text:
        text = _COLOUR.sub("", text)
    if text.isascii():
        return text
    text = _GROUPING_SPACE.sub("", text).translate(_LOOKALIKES)
    return unicodedata.normalize("NFKC", text)
