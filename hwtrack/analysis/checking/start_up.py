"""The transient with which a radio or a synthesizer starts, which says nothing of its noise."""

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord
from hwtrack.tracking.screening.scale import robust_sigma

_WILD_SIGMAS = 5.0
_FEWEST_BLOCKS, _MOST_BLOCKS = 64, 1024
_LONGEST_SHARE = 1 / 16  # whatever lasts longer is a part of the record


def start_up_points(record: PhaseRecord) -> int:
    """How many first points bend far more than the rest, with as many again for the tail."""
    known = np.flatnonzero(~np.isnan(record.phase))
    if len(known) < _FEWEST_BLOCKS:
        return 0
    phase = record.phase[known[0] : known[-1] + 1]
    if len(known) < len(phase) or len(record.breaks):
        phase = np.interp(np.arange(known[0], known[-1] + 1), known, record.phase[known])
        phase[
            record.breaks[(record.breaks > known[0]) & (record.breaks <= known[-1])] - known[0]
        ] = np.nan
    start, block = 0, 1
    while (len(phase) - start) // block >= _FEWEST_BLOCKS:
        longer = start + block * _wild_blocks(phase[start:], block)
        if longer > _LONGEST_SHARE * len(phase):
            break
        start, block = longer, 2 * block
    return int(known[0]) + 2 * start if start else 0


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
