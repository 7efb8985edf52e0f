"""Labelling the unbroken stretches of a stream of points."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from calibration.arrays import Flags, Indices


class Epochs:
    """Splits points where their label changes, within one call or from the last."""

    def __init__(self) -> None:
        self._last: int | None = None

    def split(self, labels: Indices) -> Iterator[tuple[slice, bool]]:
        """Each stretch of equal labels, and whether a change comes before it."""
        if not len(labels):
            return
        changes = (np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist()
        for start, stop in pairwise([0, *changes, len(labels)]):
            changed = self._last not in (None, labels[start])
            self._last = int(labels[start])
            yield slice(start, stop), changed


class Onsets:
    """Counts how often a flag has come on, from one call to the next."""

    def __init__(self) -> None:
        self._count, self._on = 0, False

    def count(self, flags: Flags) -> Indices:
        counts = self._count + np.cumsum(flags & ~np.append(self._on, flags[:-1]))
        self._count, self._on = int(counts[-1]), bool(flags[-1])
        return counts
