"""Sums over millions of lags, from a few hundred of them."""

import numpy as np

from calibration.arrays import Floats

_DISTANCES = np.unique(np.floor(1.2 ** np.arange(-1, 130)))
_OFFSETS = np.concatenate([-_DISTANCES, _DISTANCES])


def lag_grid(corners: Floats, first: float, last: float) -> tuple[Floats, Floats]:
    """Lags and weights that sum a function over the integers from `first` to `last`.

    The function must be smooth away from `corners`. Every integer near a corner is taken, and
    trapezoids span the rest, to within about 1 %.
    """
    offsets = _OFFSETS[np.abs(_OFFSETS) <= last - first]
    nearby = np.add.outer(corners, offsets).ravel()
    lags = np.unique(np.concatenate([nearby[(nearby > first) & (nearby < last)], [first, last]]))
    padded = np.concatenate([[first - 1], lags, [last + 1]])
    return lags, (padded[2:] - padded[:-2]) / 2
