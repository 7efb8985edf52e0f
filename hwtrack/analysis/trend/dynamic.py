"""The dynamic Allan deviation: that of each part of a record in turn."""

import math
from contextlib import suppress
from itertools import pairwise

import numpy as np

from calibration.record import PhaseRecord
from calibration.stability.deviation import deviation

_MOST_WINDOWS, _FEWEST_POINTS, _MOST_TAUS = 16, 48, 5
_TAUS_IN_A_WINDOW = 8


def dynamic_rows(record: PhaseRecord) -> list[dict[str, float | None]]:
    """Rows as in `stability`, at whole decades, each with its window's `time_s` and `window_s`."""
    windows = max(min(len(record) // _FEWEST_POINTS, _MOST_WINDOWS), 1)
    edges = np.linspace(0, len(record), windows + 1).astype(int).tolist()
    decades_s = 10.0 ** np.arange(math.floor(math.log10(record.period_s)), 9)
    factors = np.unique(np.rint(decades_s / record.period_s).clip(1))
    factors = factors[factors <= max(edges[1] / _TAUS_IN_A_WINDOW, 1)][-_MOST_TAUS:]
    rows = []
    for part in (record.part(start, stop) for start, stop in pairwise(edges)):
        window_s = len(part) * part.period_s
        place = {"time_s": part.start_s + window_s / 2, "window_s": window_s}
        with suppress(ValueError):  # it lies in a gap
            found = deviation(part.time_error_s, part.period_s, factors=factors, breaks=part.breaks)
            rows += [place | row for row in found.rows()]
    return rows
