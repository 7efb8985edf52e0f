"""Which stored values make a sample. A tone that jumps to its mirror has had I and Q swapped."""

from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEVEL_WITHIN, _PLAINLY_STRONGER = 0.25, 1.15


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
    frame = 2 * span
    if len(samples) < frame or span < 2:
        return None
    taper = np.hanning(frame + 2)[1:-1]
    taps = taper / taper.sum() * np.exp(-2j * np.pi * cycles_per_sample * np.arange(frame))
    tone, mirror = {}, {}
    for pairing in Pairing:
        frames = pairing.mended(samples)[: len(samples) // frame * frame].reshape(-1, frame)
        tone[pairing] = np.median(np.abs(np.einsum("ij,j", frames, taps)))
        mirror[pairing] = np.median(np.abs(np.einsum("ij,j", frames, taps.conj())))
    best = max(Pairing, key=lambda pairing: tone[pairing] - mirror[pairing])
    restored = abs(tone[best] - level) < _LEVEL_WITHIN * level
    return best if restored and tone[best] > _PLAINLY_STRONGER * tone[present] else None
