"""Bringing finished records to the period that was asked for, or to one noise bandwidth."""

import math
from collections.abc import Sequence

import numpy as np

from calibration.arrays import require_positive
from calibration.averaging import FEWEST_POINTS, averaged, common_factors, share_a_bandwidth
from calibration.record import PhaseRecord
from drivers.findings import Finding
from drivers.units import with_prefix

_ROUNDED, _MOST_NEWLY_MISSING = 1e-4, 0.1


def at_period(record: PhaseRecord, period_s: float | None) -> PhaseRecord:
    """The record averaged down to a longer period.

    Args:
        record: A log or a stored record.
        period_s: The nearest multiple of the record's own is used. None changes nothing.
    """
    if period_s is None:
        return record
    require_positive("period_s", period_s)
    if period_s < record.period_s * (1 - _ROUNDED):
        raise ValueError(
            f"--period can only average a log or a stored record down, and this one has a period "
            f"of {record.period_s:g} s. If a log's period is {period_s:g} s, use --rate "
            f"{1 / period_s:.10g}."
        )
    factor = round(period_s / record.period_s)
    return with_rounding_told(_averaged(record, factor, ""), period_s)


def with_rounding_told(result: PhaseRecord, period_s: float) -> PhaseRecord:
    """`result` was averaged down to near `period_s`."""
    if math.isclose(result.period_s, period_s, rel_tol=_ROUNDED):
        return result
    rounded = (
        f"The period was rounded to {with_prefix(result.period_s, 's', 6)}, a whole multiple of "
        "the record's own."
    )
    return result.remarked(warnings=(Finding("overridden", rounded),))


def in_common_bandwidth(records: Sequence[PhaseRecord]) -> list[PhaseRecord]:
    """The records in order, averaged down until white phase noise weighs the same in each.

    Each that changed has a note. If they cannot be matched, each has a finding.

    Args:
        records: The records to compare.
    """
    matched = [
        _averaged(record, factor, ", to match the other runs' noise bandwidth")
        if len(record) >= FEWEST_POINTS * factor
        else record
        for record, factor in zip(records, common_factors(records), strict=True)
    ]
    if share_a_bandwidth(matched):
        return matched
    unmatched = Finding(
        "bandwidth",
        "The runs are too short to be averaged to one noise bandwidth, so their white phase noise "
        "is not comparable. Extract them with one --period.",
    )
    return [record.remarked(warnings=(unmatched,)) for record in matched]


def _averaged(record: PhaseRecord, factor: int, reason: str) -> PhaseRecord:
    if factor == 1:
        return record
    result = averaged(record, factor)
    what = "frequency readings" if record.summed else "points"
    note = f"Each {factor} {what} were averaged into one ({with_prefix(result.period_s, 's')})"
    result = result.remarked(notes=(f"{note}{reason}.",))
    absent, before = np.isnan(result.phase), np.isnan(record.phase).mean()
    if np.count_nonzero(~absent) < FEWEST_POINTS:
        raise ValueError(
            f"The record has too many gaps for a period of {with_prefix(result.period_s, 's')}: "
            "a mean that lacks a point is missing. Use a shorter --period."
        )
    if absent.mean() - before <= _MOST_NEWLY_MISSING:
        return result
    thinned = (
        f"A mean that lacks a point is missing, so {100 * absent.mean():.0f} % of the averaged "
        "record is. A shorter --period keeps more."
    )
    return result.remarked(warnings=(Finding("gaps", thinned),))
