"""Linear frequency drift."""

from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord


def remove_drift(record: PhaseRecord) -> tuple[PhaseRecord, float]:
    """The record without its drift, and that drift in the record's unit for each second squared.

    The drift is that of the least-squares parabola through the phase, in which every segment has
    its own phase origin. The frequency at the middle of the record is kept.
    """
    at = np.flatnonzero(np.isfinite(record.phase))
    segment = np.searchsorted(record.breaks, at, side="right")
    sizes = np.bincount(segment)

    def centred(values: Floats) -> Floats:
        return values - (np.bincount(segment, values) / np.maximum(sizes, 1))[segment]

    if len(at) - np.count_nonzero(sizes) < 2:
        raise ValueError("The record has too few points to find a drift.")
    time_s = (np.arange(len(record)) - at.mean()) * record.period_s
    parabola = time_s**2 / 2
    line, phase, bend = centred(time_s[at]), centred(record.phase[at]), centred(parabola[at])
    phase, bend = (values - line * (line @ values) / (line @ line) for values in (phase, bend))
    drift = float(bend @ phase / (bend @ bend))
    return replace(record, phase=record.phase - drift * parabola), drift
