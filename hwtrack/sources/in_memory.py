"""Samples that a program already holds, or makes as it goes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibration.arrays import require_positive
from calibration.record import PhaseRecord
from drivers.streams import Block, SampleSource, StreamInfo
from hwtrack.sources.opening import extracted
from hwtrack.sources.options import SourceOptions

_BLOCK_SAMPLES = 1 << 20
_MOST_CHANNELS = 64


def extract(
    samples: ArrayLike | Iterable[ArrayLike],
    *,
    rate_hz: float,
    carrier_hz: float | None = None,
    nominal_hz: float | None = None,
    tone_hz: float | None = None,
    period_s: float | None = None,
    channel: int | str | None = None,
) -> PhaseRecord:
    """The phase record of the tone in `samples`.

    Args:
        samples: An array, or an iterable of consecutive ones: complex or real floating point, with
            time along the first axis and a column for each channel. NaN marks a lost sample.
        rate_hz: Samples in each second.
        carrier_hz: The radio's centre frequency. Default: unknown, which leaves phase in radians
            alone; for real samples, 0.
        nominal_hz: The frequency that the oscillator should have. Default: unknown.
        tone_hz: Where to look for the tone, from the centre. Default: the strongest steady one.
        period_s: The spacing of the phase points. Default: from the signal.
        channel: A column, from 0, or a difference such as "0-1". Default: 0.
    """
    require_positive("rate_hz", rate_hz)
    for name, value in ("nominal_hz", nominal_hz), ("period_s", period_s):
        if value is not None:
            require_positive(name, value)
    if carrier_hz:
        require_positive("carrier_hz", carrier_hz)
    options = SourceOptions(
        carrier_hz=carrier_hz,
        nominal_hz=nominal_hz,
        tone_hz=tone_hz,
        period_s=period_s,
        channel=None if channel is None else str(channel),
    )
    record = extracted(_HeldSamples(_pieces(samples), rate_hz, carrier_hz), options)
    return replace(record, origin=replace(record.origin, source="samples"))


class _HeldSamples(SampleSource):
    def __init__(
        self, pieces: Iterator[NDArray[Any]], rate_hz: float, centre_hz: float | None
    ) -> None:
        first = next(pieces, None)
        if first is None:
            raise ValueError("samples is empty.")
        real = first.dtype.kind == "f"
        super().__init__(
            StreamInfo(rate_hz, (centre_hz or 0.0) if real else centre_hz, first.shape[1], real)
        )
        self._pieces = chain([first], pieces)

    def blocks(self) -> Iterator[Block]:
        index = 0
        for piece in self._pieces:
            if (piece.shape[1], piece.dtype.kind == "f") != (self.info.channels, self.info.real):
                raise ValueError(
                    f"The arrays in samples change their kind at sample {index}: all must be "
                    "complex or all real, with the same number of columns."
                )
            precise = piece.real.dtype.itemsize > 4
            kinds = (np.float32, np.float64) if self.info.real else (np.complex64, np.complex128)
            # A copy, since whoever makes the arrays may fill the same one again.
            yield Block(index, tuple(np.array(column, kinds[precise]) for column in piece.T))
            index += len(piece)


def _pieces(samples: Any) -> Iterator[NDArray[Any]]:
    """Arrays of shape (samples, channels), none of them empty or very long."""
    listed = isinstance(samples, list | tuple) and samples and np.ndim(samples[0]) == 0
    whole = listed or hasattr(samples, "__array__") or not isinstance(samples, Iterable)
    for part in [samples] if whole else samples:
        array = np.asarray(part)
        if array.dtype.kind not in "fc":
            raise ValueError(
                f"samples must be complex or real floating point, not {array.dtype}. Convert "
                "integers first, and read a file with load_record."
            )
        if array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] > _MOST_CHANNELS):
            raise ValueError(
                "samples must have time along the first axis and a column for each channel, "
                f"not the shape {array.shape}."
            )
        if isinstance(part, np.ma.MaskedArray):
            array = part.filled(np.nan)
        for start in range(0, len(array), _BLOCK_SAMPLES):
            piece = array[start : start + _BLOCK_SAMPLES]
            yield piece.reshape(len(piece), -1)
