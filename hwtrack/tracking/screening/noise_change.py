"""Changes in the level of the noise, found without a fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.estimates import LevelChange
from calibration.fitting.levels import loud_part
from calibration.record import PhaseRecord

_GROWTH = 16
_FEWEST_VALUES = 500
_STRETCHES, _STRETCH_VALUES = 512, 256


def noise_change(record: PhaseRecord) -> LevelChange | None:
    """The largest change in the points, or in means of 16, 256, ... of them.

    Third differences hold no drift, and the means show a clock's noise from under the receiver's.
    """
    means, breaks, parts = record.phase, record.breaks, []
    while len(means) >= _FEWEST_VALUES:
        broken = np.zeros(len(means), bool)
        broken[breaks[breaks < len(means)]] = True
        values = np.where(_stretches(broken), np.nan, _stretches(means))
        parts.append(loud_part(np.diff(values, 3).ravel()))
        means = means[: len(means) // _GROWTH * _GROWTH].reshape(-1, _GROWTH).mean(axis=1)
        breaks = breaks // _GROWTH
    part = max(filter(None, parts), key=lambda part: part.ratio, default=None)
    if part is None:
        return None
    length_s = len(record) * record.period_s
    return LevelChange(part.start * length_s, part.stop * length_s, part.ratio)


def _stretches(values: NDArray[Any]) -> NDArray[Any]:
    """All of a short series, and evenly spread rows of a long one."""
    if len(values) <= _STRETCHES * _STRETCH_VALUES:
        return values
    rows = values[: len(values) // _STRETCHES * _STRETCHES].reshape(_STRETCHES, -1)
    return rows[:, :_STRETCH_VALUES]
