"""Changes in the level of the noise, found without a fit."""

import numpy as np

from calibration.arrays import Floats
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
    means, parts = record.phase, []
    if len(record.breaks):
        means = means.copy()
        means[record.breaks] = np.nan
    while len(means) >= _FEWEST_VALUES:
        parts.append(loud_part(np.diff(_stretches(means), 3).ravel()))
        means = means[: len(means) // _GROWTH * _GROWTH].reshape(-1, _GROWTH).mean(axis=1)
    part = max(filter(None, parts), key=lambda part: part.ratio, default=None)
    if part is None:
        return None
    length_s = len(record) * record.period_s
    return LevelChange(part.start * length_s, part.stop * length_s, part.ratio)


def _stretches(values: Floats) -> Floats:
    """All of a short series, and evenly spread rows of a long one."""
    if len(values) <= _STRETCHES * _STRETCH_VALUES:
        return values
    rows = values[: len(values) // _STRETCHES * _STRETCHES].reshape(_STRETCHES, -1)
    return rows[:, :_STRETCH_VALUES]
