"""From a phase record to everything that is reported about it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from calibration.estimates import NoiseFit
from calibration.profile import Profile
from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation
from drivers.findings import Finding, HasFindings, findings_json
from drivers.units import counted
from hwtrack.analysis.advice import Advice, advise
from hwtrack.analysis.bench.limits import floor_record_warnings, floor_warnings
from hwtrack.analysis.bench.measuring import record_deviation
from hwtrack.analysis.bench.preparing import without_drift
from hwtrack.analysis.checking.check import TrackingCheck, check_tracking
from hwtrack.analysis.fitting import fit_record
from hwtrack.sources.describing import fit_json, record_json
from hwtrack.tracking.events import Event


@dataclass(frozen=True, eq=False)
class Characterization(HasFindings):
    """`deviation` is that of the record as measured; the fit is to `fitted`, which is the record
    less its `events`. `advice` needs the carrier frequency.
    """

    record: PhaseRecord
    fitted: PhaseRecord
    events: tuple[Event, ...]
    deviation: Deviation
    floor: Deviation | None
    profile: Profile
    tracking: TrackingCheck
    advice: Advice | None
    warnings: tuple[str, ...]

    @property
    def fit(self) -> NoiseFit:
        return self.profile.fit

    def to_json(self) -> dict[str, Any]:
        """What `hwtrack characterize --json` prints."""
        return record_json(self.record) | {
            "stability": {"oadev": self.deviation.rows()},
            "fit": fit_json(self.fit, self.record.carrier_hz),
            "events": [vars(event) for event in self.events],
            "tracking": self.tracking.to_json(),
            "tracking_model": self.tracking.model_name,
            **({"forecast": self.advice.to_json()} if self.advice else {}),
            **findings_json(self.warnings),
        }


def characterize(
    record: PhaseRecord,
    *,
    method: str = "likelihood",
    update_periods_s: Sequence[float] | None = None,
    transmitters: int = 10,
    keep_events: bool = False,
    floor: PhaseRecord | None = None,
    remove_drift: bool = False,
) -> Characterization:
    """Fit a record's noise, check a tracker on it, and forecast for an array of such radios.

    `floor` is a record of the instrument's own noise.
    """
    measured, record = record, without_drift(record)[0] if remove_drift else record
    deviation = record_deviation(record)
    found = fit_record(record, method, keep_events)
    fit = found.fit
    tracking = check_tracking(measured, update_periods_s)
    warnings = [*record.origin.warnings, *_fit_warnings(fit, found.events), *tracking.warnings]
    floor_deviation = record_deviation(floor) if floor is not None else None
    if floor is not None and floor_deviation is not None:
        warnings += floor_warnings(deviation, floor_deviation) + floor_record_warnings(
            record, floor
        )
    profile = Profile(
        fit=fit,
        carrier_hz=record.carrier_hz,
        period_s=record.period_s,
        measuring_time_s=record.filter.averaging_s or record.period_s,
        filter=record.filter,
        tracking=tracking.model,
        points=len(record),
        origin=replace(record.origin, warnings=tuple(warnings)),
    )
    return Characterization(
        record=record,
        fitted=found.fitted,
        events=found.events,
        deviation=deviation,
        floor=floor_deviation,
        profile=profile,
        tracking=tracking,
        advice=advise(profile, record.carrier_hz, transmitters) if record.carrier_hz else None,
        warnings=tuple(warnings),
    )


def _fit_warnings(fit: NoiseFit, events: Sequence[Event]) -> list[Finding]:
    warnings = []
    if events:
        kinds = Counter(event.kind for event in events)
        found = ", ".join(counted(number, kind) for kind, number in kinds.items())
        message = f"Left out of the fit: {found}. The report lists each with its time."
        warnings.append(Finding("steps", message))
    if not fit.adequate:
        message = (
            "Three noise terms do not describe this record, so r, q1 and q2 are a summary, and "
            "less certain than their intervals say."
        )
        warnings.append(Finding("model-mismatch", message))
    return warnings
