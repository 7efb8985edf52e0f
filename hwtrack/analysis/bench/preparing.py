"""A record as a bench command uses it: screened, but as measured unless cleaning was asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from calibration.record import PhaseRecord
from calibration.stability.drift import remove_drift
from drivers.findings import findings_json
from hwtrack.results import Result
from hwtrack.sources.describing import record_json
from hwtrack.tracking.screening.screen import Screening, screen
from hwtrack.tracking.screening.wording import tally

if TYPE_CHECKING:  # it loads the deviations and spectra, which `extract` can do without
    from hwtrack.analysis.bench.effect import EventEffect, Measured

_SECONDS_PER_DAY = 86400


@dataclass(frozen=True, eq=False)
class Prepared(Result):
    """`drift` is what was taken out of the screening's records; None if that was not asked for."""

    screening: Screening
    is_cleaned: bool = False
    drift: dict[str, float] | None = None
    effects: tuple["EventEffect", ...] = ()
    drift_findings: tuple[str, ...] = ()

    @property
    def record(self) -> PhaseRecord:
        """The record to measure."""
        return self.screening.record if self.is_cleaned else self.screening.measured

    @property
    def described(self) -> PhaseRecord:
        """The record to describe: lost samples are no part of its mean offset."""
        return self.record if self.is_cleaned else self.screening.without_losses

    @property
    def warnings(self) -> tuple[str, ...]:
        moved = [effect.sentence for effect in self.effects]
        if self.is_cleaned:
            heading, advice = "Taken out of the record", "With --json each is listed."
        else:
            heading, advice = "In the record", "Only fits leave them out, unless you use --clean."
        found = self.screening.warnings_for(heading, " ".join([*moved, advice]))
        return (*self.record.origin.warnings, *found, *self.drift_findings)

    def weighed(
        self,
        name: str,
        measure: Callable[[PhaseRecord], "Measured"],
        result: "Measured | None" = None,
    ) -> "Prepared":
        """This, with how far the events move what `measure` gives.

        `name` is that quantity's, for people. `result` is `measure(self.record)`, if it is known.
        """
        from hwtrack.analysis.bench.effect import event_effect

        screening = self.screening
        if not screening.events:
            return self
        try:
            own = measure(self.record) if result is None else result
            other = measure(screening.measured if self.is_cleaned else screening.record)
        except ValueError:  # too little is left to measure; the events are still reported
            return self
        effect = event_effect(name, *((other, own) if self.is_cleaned else (own, other)))
        return replace(self, effects=(*self.effects, effect)) if effect else self

    def to_json(self) -> dict[str, Any]:
        events = self.screening.events
        removed = {"events": events if self.is_cleaned else None, "drift": self.drift}
        return (
            record_json(self.described)
            | {key: value for key, value in removed.items() if value is not None}
            | {"screening": {"events": events, "effects": self.effects}}
            | findings_json(self.warnings)
        )


def prepare(record: PhaseRecord, *, clean: bool = False, remove_drift: bool = False) -> Prepared:
    screening, drift, spoilt = screen(record), None, []
    measured, cleaned = record, screening.record
    if clean:
        note = f"Cleaning took out {tally(screening.events) or 'nothing'}."
        cleaned = cleaned.remarked(notes=(note,))
    if remove_drift:
        from hwtrack.analysis.trend.warm_up import warm_up_findings

        spoilt = warm_up_findings(screening)
        measured, measured_drift = without_drift(record)
        cleaned, cleaned_drift = (
            (measured, measured_drift) if cleaned is record else without_drift(cleaned)
        )
        drift = cleaned_drift if clean else measured_drift
    screening = replace(screening, measured=measured, record=cleaned)
    return Prepared(screening, clean, drift, drift_findings=tuple(spoilt))


def without_drift(record: PhaseRecord) -> tuple[PhaseRecord, dict[str, float]]:
    """The record, with a note of the drift removed; and that drift in the units that are known."""
    level, slope = remove_drift(record)
    drift, sizes = {}, []
    if record.unit == "s" or record.carrier_hz:
        fractional = slope if record.unit == "s" else slope / record.radians_per_second
        drift["fractional_per_s"] = fractional
        sizes.append(f"{fractional:+.4g} a second, {fractional * _SECONDS_PER_DAY:+.4g} a day")
    if record.unit == "rad" or record.carrier_hz:
        drift["hz_per_s"] = (
            slope / (2 * np.pi) if record.unit == "rad" else slope * (record.carrier_hz or 0)
        )
        sizes.append(f"{drift['hz_per_s']:+.4g} Hz/s")
    return level.remarked(notes=(f"Removed a linear frequency drift: {'; '.join(sizes)}.",)), drift
