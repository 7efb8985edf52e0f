"""A record too long to hold: means of its points, and enough of the points for short times."""

from dataclasses import dataclass, fields, replace
from typing import Any

from calibration.arrays import Floats
from calibration.record import PhaseRecord


@dataclass(frozen=True, eq=False)
class RecordDetail:
    """`excerpts` are parts at the measured period, end to end, and `middle` is one longer part,
    for a tracker. `first_less_mean` has, for each mean, the first of its points less that mean.
    `note` is the one among the record's that tells of all this.
    """

    excerpts: PhaseRecord
    middle: PhaseRecord
    first_less_mean: Floats
    note: str


@dataclass(frozen=True, eq=False)
class LongRecord(PhaseRecord):
    """The phase is that of the means. A cut or a further averaging drops the `detail`."""

    detail: RecordDetail | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.detail and len(self.detail.first_less_mean) != len(self):
            notes = tuple(note for note in self.origin.notes if note != self.detail.note)
            object.__setattr__(self, "origin", replace(self.origin, notes=notes))
            object.__setattr__(self, "detail", None)


def without_detail(record: PhaseRecord) -> PhaseRecord:
    """The means alone, as a file holds them."""
    if not (isinstance(record, LongRecord) and record.detail):
        return record
    notes = tuple(note for note in record.origin.notes if note != record.detail.note)
    return replace(record, detail=None, origin=replace(record.origin, notes=notes))


def middle_of(record: PhaseRecord) -> PhaseRecord:
    """A long record's longest part in full detail. Any other record is that itself."""
    if not (isinstance(record, LongRecord) and record.detail):
        return record
    return replace(record.detail.middle, **_set_by_options(record))


def _set_by_options(record: PhaseRecord) -> dict[str, Any]:
    """What options may have changed since the record was read."""
    return {name: getattr(record, name) for name in ("carrier_hz", "nominal_hz", "origin")}


def at_both_scales(record: PhaseRecord) -> tuple[PhaseRecord, PhaseRecord] | None:
    """A long record's excerpts, and all of it thinned: both in the bandwidth that was measured.

    The thinned points follow whatever was taken out of the means, such as steps or drift.
    """
    if not (isinstance(record, LongRecord) and record.detail):
        return None
    excerpts = record.detail.excerpts
    means = PhaseRecord(**{key.name: getattr(record, key.name) for key in fields(PhaseRecord)})
    thinned = replace(
        means,
        phase=means.phase + record.detail.first_less_mean,
        filter=excerpts.filter,
        start_s=means.start_s - (means.period_s - excerpts.period_s) / 2,
    )
    return replace(excerpts, **_set_by_options(record)), thinned
