"""Counting what is wrong with the samples themselves: losses, restarts and clipping."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.findings import Finding
from drivers.streams import Block
from drivers.units import counted

_CLIPPED_SHARE = 1e-5
_FLAT_TOP_SHARE = 0.01


def flat_top_share(samples: NDArray[Any]) -> float:
    """The share of I and Q values at their common peak: how floating-point samples show clipping.

    A clean synthetic tone may repeat its peak too, but has few other values.
    """
    values = np.abs(samples[-16384:].view(np.float32))
    share = float(np.mean(values == values.max()))
    if share < _FLAT_TOP_SHARE or not values.any():
        return 0.0
    levels = np.unique(np.rint(values / values.max() * 4096))
    return share if len(levels) > 1024 else 0.0


class SampleHealth:
    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None
        self.samples = self.lost = self.losses = self.restarts = 0

    def count(self, block: Block) -> None:
        end, segment = self._last or (block.index, block.segment)
        if block.index < end:
            raise ValueError(f"The source's samples go back in time, at sample {block.index}.")
        if block.segment != segment:
            self.restarts += 1
        elif block.index > end:
            self.lost += block.index - end
            self.losses += 1
        self._last = block.end, block.segment
        self.samples += len(block)

    def warnings(self, clipped: int, flat_top_share: float) -> list[str]:
        warnings: list[str] = []
        if self.lost:
            lost = f"{self.lost} samples were lost, in {counted(self.losses, 'gap')}."
            warnings.append(Finding("gaps", lost))
        if self.restarts:
            times = counted(self.restarts, "time")
            restarted = f"The stream restarted {times}; phase is not carried across a restart."
            warnings.append(Finding("restart", restarted))
        share = min(1.0, max(clipped / max(self.samples, 1), flat_top_share))
        if share > _CLIPPED_SHARE:
            clipping = (
                f"The signal is clipped in {100 * share:.2g} % of samples, which distorts its "
                "phase. Lower the gain or add attenuation."
            )
            warnings.append(Finding("clipping", clipping))
        return warnings
