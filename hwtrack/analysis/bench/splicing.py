"""One deviation of a long record: short taus from its excerpts, and long ones from all of it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from calibration.long_record import at_both_scales
from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation

# These average the phase themselves, so the means serve them exactly.
_OF_MEANS = ("mdev", "tdev", "mtotdev", "ttotdev")


def finest(record: PhaseRecord) -> PhaseRecord:
    """What has the period, filter and bandwidth of the record's deviations."""
    scales = at_both_scales(record)
    return scales[0] if scales else record


def spliced(
    record: PhaseRecord, statistic: str, measure: Callable[[PhaseRecord], Deviation]
) -> Deviation:
    """`measure(record)`, with the taus below the period too if the record has detail."""
    scales = at_both_scales(record)
    if scales is None:
        return measure(record)
    excerpts, thinned = scales
    if statistic in _OF_MEANS:
        thinned = replace(thinned, phase=record.phase)
    long = measure(thinned)
    with suppress(ValueError):  # every tau that was asked for is too long for an excerpt
        short = measure(excerpts)
        below = short.tau_s < long.tau_s[0] * (1 - 1e-9)
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(short, name, np.ones(len(below)))[below], column])
            for name, column in vars(long).items()
            if isinstance(column, np.ndarray)
        }
        return replace(long, **columns)
    return long
