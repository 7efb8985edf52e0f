"""A record too long to hold: means of its points, and enough of the points for short times."""

from dataclasses import dataclass, fields, replace

from calibration.arrays import Floats
from calibration.record import PhaseRecord


@dataclass(frozen=True, eq=False)
class RecordDetail:
    """`excerpts` are parts at the measured period, end to end. `first_less_mean` has, for each
    mean, the first of its points less that mean.
    """

    excerpts: PhaseRecord
    first_less_mean: Floats


@dataclass(frozen=True, eq=False)
class LongRecord(PhaseRecord):
    """The phase is that of the means. A cut or a further averaging drops the `detail`."""

    detail: RecordDetail | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.detail and len(self.detail.first_less_mean) != len(self):
            object.__setattr__(self, "detail", None)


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
    told = {name: getattr(record, name) for name in ("carrier_hz", "nominal_hz", "origin")}
    return replace(excerpts, **told), thinned
