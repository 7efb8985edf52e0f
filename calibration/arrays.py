"""Array types, and the argument checks that the mathematics shares."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

# No quantity of a clock or a radio comes near this, and its fourth power is still a number.
_LARGEST = 1e30


def require_positive(name: str, value: float) -> None:
    if not (_is_number(name, value) and value > 0):
        raise ValueError(f"{name} must be a positive number, not {value}.")


def require_non_negative(name: str, value: float) -> None:
    if not (_is_number(name, value) and value >= 0):
        raise ValueError(f"{name} must be zero or a positive number, not {value}.")


def _is_number(name: str, value: float) -> bool:
    try:
        finite = math.isfinite(value)
    except TypeError as error:
        raise ValueError(f"{name} must be a number, not {value!r:.40}.") from error
    if finite and value > _LARGEST:
        raise ValueError(f"{name} cannot be as large as {value:g}. Check its unit.")
    return finite


def as_series(name: str, values: ArrayLike) -> Floats:
    """`values` as one contiguous float64 series, copied only if it is not one already."""
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        raise ValueError(
            f"{name} must be one series of real numbers, not {array.dtype} of shape {array.shape}."
        )
    if isinstance(values, np.ma.MaskedArray):
        return np.ascontiguousarray(np.where(np.ma.getmaskarray(values), np.nan, array), float)
    return np.ascontiguousarray(array, dtype=np.float64)


def checked_breaks(breaks: ArrayLike, points: int) -> Indices:
    """The distinct breaks inside the record, in order."""
    indices = np.asarray(breaks)
    if not indices.size:
        return np.empty(0, np.int64)
    if indices.dtype.kind not in "iu" or indices.min() < 0:
        raise ValueError("breaks must be the indices of the points that start a new segment.")
    return np.unique(indices[(indices > 0) & (indices < points)]).astype(np.int64)


def wrap_rad(phase_rad: ArrayLike) -> Floats:
    """The same angles within [-π, π]."""
    phase = np.asarray(phase_rad, dtype=np.float64)
    wrapped = np.rint(phase / math.tau)
    wrapped *= -math.tau  # in place: on a large array, fresh memory costs more than arithmetic
    wrapped += phase
    return wrapped
