"""The arguments that every tracker of an array takes, and their checks."""

import math

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Flags, Floats


class LinkGrid:
    """`shape` is (receivers, transmitters), and `time_s` the time of the last update."""

    shape: tuple[int, int]
    time_s: float | None = None

    def _interval_to(self, time_s: float) -> float:
        if not math.isfinite(time_s):
            raise ValueError(f"time_s must be a finite number, not {time_s}.")
        if self.time_s is None:
            return 0.0
        if time_s < self.time_s:
            raise ValueError(
                f"time_s is {time_s}, before the last update at {self.time_s}. "
                "Give observations in order of time, and predict only from the last one on."
            )
        return float(time_s) - self.time_s

    def _checked_phases(self, phase_rad: ArrayLike) -> Floats:
        if isinstance(phase_rad, np.ma.MaskedArray):
            phase_rad = np.where(np.ma.getmaskarray(phase_rad), np.nan, phase_rad)
        phases = np.asarray(phase_rad)
        if phases.shape != self.shape or phases.dtype.kind not in "fiu":
            raise ValueError(
                f"phase_rad must be real, of shape (receivers, transmitters) = {self.shape}, "
                f"not {phases.dtype} of shape {phases.shape}."
            )
        return phases.astype(float, copy=False)

    def _r_per_link(self, r_rad2: ArrayLike, seen: Flags | bool) -> Floats:
        values = self._per_link("r_rad2", r_rad2)
        if not np.all(np.isfinite(values) & (values > 0), where=seen):
            raise ValueError("r_rad2 must be a positive number for every observed link.")
        return values

    def _finite_per_link(self, name: str, values: ArrayLike) -> Floats:
        array = self._per_link(name, values)
        if not np.isfinite(array).all():
            raise ValueError(f"{name} must hold only finite numbers.")
        return array

    def _per_link(self, name: str, values: ArrayLike) -> Floats:
        try:
            array = np.array(values, dtype=float)
            return array if array.shape == self.shape else np.broadcast_to(array, self.shape)
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"{name} must be one real number, or (receivers, transmitters) = {self.shape}."
            ) from error

    def _links_of(self, transmitter: int | None, receiver: int | None) -> Flags:
        """The links that have each of the nodes that are named."""
        links = np.zeros(self.shape, dtype=bool)
        rows = _chosen("receiver", receiver, self.shape[0])
        links[rows, _chosen("transmitter", transmitter, self.shape[1])] = True
        return links

    def _frequencies_of(self, links: Flags, frequency_hz: ArrayLike) -> Floats:
        """One for each of `links`, from one number, from that many, or from the whole grid's."""
        given_hz, count = np.asarray(frequency_hz, dtype=float), int(links.sum())
        if given_hz.shape == self.shape:
            given_hz = given_hz[links]
        if given_hz.shape not in ((), (count,)) or not np.isfinite(given_hz).all():
            raise ValueError(f"frequency_hz must be 1 or {count} finite numbers.")
        return np.broadcast_to(given_hz, count)


def _chosen(name: str, index: int | None, count: int) -> int | slice:
    if index is not None and not 0 <= index < count:
        raise ValueError(f"There is no {name} {index}; they are numbered 0 to {count - 1}.")
    return slice(None) if index is None else index
