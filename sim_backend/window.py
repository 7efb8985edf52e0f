"""The recent part of an endless series."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class SlidingWindow:
    """Items `first` to `end` (excluded) of a series that grows and forgets its past."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.first = 0
        self.end = 0
        self._store: NDArray[Any] = np.empty(0, dtype)
        self._store_first = 0

    def append(self, items: NDArray[Any]) -> None:
        if self.end + len(items) > self._store_first + len(self._store):
            kept = self.between(self.first, self.end)
            self._store = np.empty(2 * (len(kept) + len(items)), kept.dtype)
            self._store[: len(kept)] = kept
            self._store_first = self.first
        self.end += len(items)
        self.between(self.end - len(items), self.end)[:] = items

    def between(self, first: int, end: int) -> NDArray[Any]:
        if not self.first <= first <= end <= self.end:
            raise IndexError(f"Items {first} to {end} are outside {self.first} to {self.end}.")
        return self._store[first - self._store_first : end - self._store_first]

    def forget_before(self, index: int) -> None:
        self.first = min(max(self.first, index), self.end)
