"""Wraps: where a counter's reading reached the end of its range, and began again."""

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord
from hwtrack.tracking.screening.steps import Step

_OF_RANGE = 0.1
_LEAST_TRAVEL_SIGMAS = 100


def mark_wraps(record: PhaseRecord, cleaned: Floats, steps: list[Step]) -> None:
    """A wrap steps across all that the readings span, and they crossed that span by themselves."""
    jumps = [step for step in steps if step.kind == "phase step" and not step.slope]
    if not jumps or record.sample_rate_hz or len(record.breaks):
        return
    present = ~np.isnan(cleaned)
    span, travel = (
        each.max(where=present, initial=-np.inf) - each.min(where=present, initial=np.inf)
        for each in (record.phase, cleaned)
    )
    if travel < (1 - _OF_RANGE) * span:
        return
    for step in jumps:
        spans_all = (1 - _OF_RANGE) * span < abs(step.size) < (1 + 3 * _OF_RANGE) * span
        if spans_all and span > _LEAST_TRAVEL_SIGMAS * step.sigma:
            step.kind = "wrap"
