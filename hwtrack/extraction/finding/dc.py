"""The DC offset beside a near tone, as the centre of the circle that the samples go round.

In a spectrum the tone's phase noise covers the offset. The circle's centre does not feel it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Complexes

_POINTS_PER_TURN, _FEWEST_POINTS = 10, 16
_ROUND = 0.2  # the radius may scatter by this share
_ALL_ROUND = 0.5  # the mean direction from the centre is shorter than this
_HALVES_AGREE, _SIGMAS = 0.3, 4.0


def circle_centre(samples: NDArray[Any], highest_cycles_per_sample: float) -> complex | None:
    """None unless both halves of the samples go round one centre, which is plainly not zero."""
    step = max(1, int(1 / (_POINTS_PER_TURN * highest_cycles_per_sample)))
    groups = samples[: len(samples) // step * step].reshape(-1, step)
    lost = (groups == 0).mean(axis=1) > 0.5 / step + 2 * np.median((groups == 0).mean(axis=1))
    points = groups.mean(axis=1, dtype=np.complex128)[~lost]
    if len(points) < 2 * _FEWEST_POINTS:
        return None
    whole, first, second = (_fit(part) for part in (points, *np.array_split(points, 2)))
    if not (whole and first and second):
        return None
    centre, error = whole
    plain = max(_SIGMAS * error, abs(first[0] - second[0]) / _HALVES_AGREE) < abs(centre)
    return centre if plain else None


def _fit(points: Complexes) -> tuple[complex, float] | None:
    """The centre and its error. |z|² is linear in z about any centre; a taper evens part turns."""
    middle = points.mean()
    points = points - middle
    weight = np.sqrt(np.hanning(len(points) + 2)[1:-1])
    terms = np.stack([2 * points.real, 2 * points.imag, np.ones(len(points))], axis=1)
    x, y, _ = np.linalg.lstsq(terms * weight[:, None], np.abs(points) ** 2 * weight)[0]
    around = points - complex(x, y)
    radius = np.abs(around)
    if not radius.std() < _ROUND * radius.mean() or abs(around.mean()) > _ALL_ROUND * radius.mean():
        return None
    return complex(middle + complex(x, y)), float(2 * radius.std() / np.sqrt(len(points)))
