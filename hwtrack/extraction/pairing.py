"""Which stored values make a sample. A tone that jumps to its mirror has had I and Q swapped."""

from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEVEL_WITHIN, _PLAINLY_STRONGER = 0.25, 1.15
_PLAINLY_MIRRORED, _COMPARED_POINTS = 4.0, 12


class Pairing(Enum):
    STORED = auto()
    SHIFTED = auto()  # an odd number of values was lost, so each Q lies with the next I
    EXCHANGED = auto()

    def mended(self, samples: NDArray[Any]) -> NDArray[Any]:
        if self is Pairing.STORED:
            return samples
        if self is Pairing.SHIFTED:
            return samples.imag + 1j * np.append(samples.real[1:], np.float32(0))
        return samples.imag + 1j * samples.real


def better_pairing(
    samples: NDArray[Any], present: Pairing, cycles_per_sample: float, span: int, level: float
) -> Pairing | None:
    """Another pairing, if it brings the tone back to `level`. Points cover `span` samples."""
    if len(samples) < 2 * span or span < 2:
        return None
    tone, mirror = _levels(samples, cycles_per_sample, span)
    best = max(Pairing, key=lambda pairing: tone[pairing] - mirror[pairing])
    restored = abs(tone[best] - level) < _LEVEL_WITHIN * level
    return best if restored and tone[best] > _PLAINLY_STRONGER * tone[present] else None


def pairing_since_start(samples: NDArray[Any], cycles_per_sample: float, span: int) -> Pairing:
    """How most of `samples` must be paired to hold the tone that their first points hold.

    The line at `cycles_per_sample` was found in most of them, and is a mirror if they swapped.
    """
    start, middle = samples[: 2 * span], samples[len(samples) // 2 :][: _COMPARED_POINTS * span]
    if len(middle) < 2 * span or span < 2:
        return Pairing.STORED
    as_found, level = (_level(start, sign * cycles_per_sample, span) for sign in (1, -1))
    if not level > _PLAINLY_MIRRORED * as_found:
        return Pairing.STORED
    better = better_pairing(middle, Pairing.STORED, -cycles_per_sample, span, level)
    return better or Pairing.STORED


def _levels(
    samples: NDArray[Any], cycles_per_sample: float, span: int
) -> tuple[dict[Pairing, float], dict[Pairing, float]]:
    """The tone's amplitude in each pairing, and its mirror's."""
    tone, mirror = (
        {each: _level(each.mended(samples), sign * cycles_per_sample, span) for each in Pairing}
        for sign in (1, -1)
    )
    return tone, mirror


def _level(samples: NDArray[Any], cycles_per_sample: float, span: int) -> float:
    frame = 2 * span
    taper = np.hanning(frame + 2)[1:-1]
    taps = taper / taper.sum() * np.exp(-2j * np.pi * cycles_per_sample * np.arange(frame))
    frames = samples[: len(samples) // frame * frame].reshape(-1, frame)
    return float(np.median(np.abs(np.einsum("ij,j", frames, taps))))
