"""The transient with which a radio or a synthesizer starts, which says nothing of its noise."""

import numpy as np

from calibration.arrays import Floats
from calibration.pieces import bridge, without_missing_ends
from calibration.record import PhaseRecord
from hwtrack.tracking.screening.scale import robust_sigma

_WILD_SIGMAS = 5.0
_FEWEST_BLOCKS, _MOST_BLOCKS = 64, 1024
_LONGEST_SHARE = 1 / 16  # whatever lasts longer is a part of the record


def start_up_points(record: PhaseRecord) -> int:
    """How many first points bend far more than the rest, with as many again for the tail."""
    if len(record) - np.count_nonzero(np.isnan(record.phase)) < _FEWEST_BLOCKS:
        return 0
    known = without_missing_ends(record.phase)
    inside = record.part(known.start, known.stop)
    phase, missing = inside.phase, np.isnan(inside.phase)
    if missing.any() or len(inside.breaks):
        bridge(phase := phase.copy(), missing)
        phase[inside.breaks] = np.nan
    start, block = 0, 1
    while (len(phase) - start) // block >= _FEWEST_BLOCKS:
        longer = start + block * _wild_blocks(phase[start:], block)
        if longer > _LONGEST_SHARE * len(phase):
            break
        start, block = longer, 2 * block
    return known.start + 2 * start if start else 0


def settled(record: PhaseRecord, start_up: int) -> PhaseRecord:
    return record.part(start_up, len(record)) if start_up else record


def _wild_blocks(phase: Floats, block: int) -> int:
    """The run of wild second differences with which the means of `block` points begin."""
    count = min(len(phase) // block, _MOST_BLOCKS)
    bends = np.diff(phase[: count * block].reshape(count, block) @ np.full(block, 1 / block), 2)
    if np.isnan(bends).mean() > 0.5:
        return 0
    sizes = np.abs(bends - np.nanmedian(bends))
    rounding = 64 * np.spacing(np.nanmax(np.abs(phase[: count * block : block])))
    sigma = robust_sigma(sizes)
    return int(np.argmin(sizes > _WILD_SIGMAS * sigma)) if sigma > rounding else 0
