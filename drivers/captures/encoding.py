"""How samples are laid out in bytes, and their conversion to the arrays of a Block."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?")


@dataclass(frozen=True)
class Encoding:
    """Interleaved channels of numbers; `kind` is "f", "i" or "u", and `width` is in bytes.

    `zero` is the stored value of a silent unsigned sample, if it is not half the range. `bits` is
    the size of an integer, if that leaves the top of its width unused.
    """

    kind: str
    width: int
    complex: bool
    channels: int = 1
    big_endian: bool = False
    zero: float | None = None
    bits: int | None = None

    @classmethod
    def of_datatype(cls, datatype: str) -> "Encoding | None":
        """From a SigMF datatype, such as ci16_le."""
        found = _DATATYPE.fullmatch(datatype)
        if not found:
            return None
        width = int(found[2][1:]) // 8
        return cls(found[2][0], width, found[1] == "c", big_endian=found[3] == "_be")

    @property
    def frame_bytes(self) -> int:
        """The size of one sample of every channel."""
        return self.width * (2 if self.complex else 1) * self.channels

    @property
    def clip_level(self) -> float | None:
        return None if self.kind == "f" else 1 - 1 / self._full_scale

    @property
    def _full_scale(self) -> int:
        return 1 << ((self.bits or 8 * self.width) - 1)

    def __str__(self) -> str:
        number = {"f": "floating-point", "i": "integer", "u": "unsigned"}[self.kind]
        order = "big-endian " if self.big_endian and self.width > 1 else ""
        channels = f" in {self.channels} channels" if self.channels > 1 else ""
        form = "IQ" if self.complex else "real"
        return f"{order}{self.bits or 8 * self.width}-bit {number} {form} samples{channels}"

    def decode(self, raw: NDArray[np.uint8]) -> tuple[NDArray[Any], ...]:
        """One read-only array for each channel: a view of `raw` wherever its layout allows."""
        numbers = self._numbers(raw)
        if numbers.dtype == np.int16 and self.complex:
            frames: NDArray[Any] = numbers.reshape(-1, self.channels, 2)
        else:
            floats = numbers if self.kind == "f" else self._scaled(numbers)
            samples = floats.view(f"c{2 * floats.itemsize}") if self.complex else floats
            frames = samples.reshape(-1, self.channels)
        channels = tuple(np.ascontiguousarray(frames[:, each]) for each in range(self.channels))
        for channel in channels:
            channel.flags.writeable = False
        return channels

    def _numbers(self, raw: NDArray[np.uint8]) -> NDArray[Any]:
        """The stored numbers, aligned and in this machine's byte order."""
        order = ">" if self.big_endian else "<"
        if self.width == 3:
            padded = np.zeros((len(raw) // 3, 4), np.uint8)
            padded[:, slice(0, 3) if self.big_endian else slice(1, 4)] = raw.reshape(-1, 3)
            return padded.view(f"{order}i4")[:, 0] >> 8
        code = f"{self.kind}{self.width}"
        return np.require(raw.view(order + code), code, "A")

    def _scaled(self, integers: NDArray[Any]) -> NDArray[Any]:
        floats: NDArray[Any] = integers.astype(np.float64 if self.width > 3 else np.float32)
        if self.kind == "u":
            floats -= self._full_scale if self.zero is None else self.zero
        floats *= 1 / self._full_scale
        return floats
