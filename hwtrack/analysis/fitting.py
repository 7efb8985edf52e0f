"""The one way in which every command fits a record."""

from dataclasses import dataclass

from calibration.estimates import NoiseFit
from calibration.fitting.fit import fit_noise
from calibration.record import PhaseRecord
from hwtrack.tracking.events import Event
from hwtrack.tracking.screening.events import Cleaned, clean


@dataclass(frozen=True, eq=False)
class RecordFit:
    """`fit` is that of `fitted`, which is the record less its `events`."""

    fit: NoiseFit
    fitted: PhaseRecord
    events: tuple[Event, ...]


def fit_record(
    record: PhaseRecord, method: str = "likelihood", keep_events: bool = False
) -> RecordFit:
    cleaned = Cleaned(record, ()) if keep_events else clean(record)
    fitted = cleaned.record
    fit = fit_noise(
        fitted.time_error_s,
        fitted.period_s,
        method=method,
        breaks=fitted.breaks,
        filter=fitted.filter,
    )
    return RecordFit(fit, fitted, cleaned.events)
