"""The one way in which every command fits a record."""

from dataclasses import dataclass

from calibration.estimates import NoiseFit
from calibration.fitting.fit import fit_phase
from calibration.record import PhaseRecord
from drivers.findings import Finding
from hwtrack.analysis.misfit import with_cycles_tested
from hwtrack.results import Result
from hwtrack.tracking.events import Event
from hwtrack.tracking.screening.screen import Screening, screen


@dataclass(frozen=True, eq=False)
class RecordFit(Result):
    """`fit` is that of `fitted`, which is the record less its `events`.

    `warnings` are the screening's, and tell of events that were kept too.
    """

    fit: NoiseFit
    fitted: PhaseRecord
    events: tuple[Event, ...]
    screening: Screening
    warnings: tuple[Finding, ...]


def fit_record(
    record: PhaseRecord | Screening, method: str = "likelihood", keep_events: bool = False
) -> RecordFit:
    """Give the record's screening if there is one already."""
    screening = record if isinstance(record, Screening) else screen(record)
    fitted, events, warnings = screening.record, screening.events, screening.warnings
    if keep_events:
        fitted, events = screening.measured, ()
        warnings = screening.warnings_for("Kept in the fit", "They count as noise there.")
    fit = fit_phase(fitted, method)
    return RecordFit(with_cycles_tested(fit, fitted), fitted, events, screening, warnings)
