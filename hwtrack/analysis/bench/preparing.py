"""A record as a bench command uses it: as measured, unless cleaning was asked for."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration.record import PhaseRecord
from calibration.stability.drift import remove_drift
from drivers.findings import HasFindings
from drivers.units import counted
from hwtrack.sources.describing import record_json
from hwtrack.tracking.events import Event

_SECONDS_PER_DAY = 86400


@dataclass(frozen=True, eq=False)
class Prepared(HasFindings):
    """`events` and `drift` are what was taken out of `record`; None if that was not asked for."""

    record: PhaseRecord
    events: tuple[Event, ...] | None = None
    drift: dict[str, float] | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.record.origin.warnings

    def to_json(self) -> dict[str, Any]:
        removed = {"events": self.events, "drift": self.drift}
        return record_json(self.record) | {k: v for k, v in removed.items() if v is not None}


def prepare(record: PhaseRecord, *, clean: bool = False, remove_drift: bool = False) -> Prepared:
    events = drift = None
    if clean:
        from hwtrack.tracking.screening import events as screening

        cleaned = screening.clean(record)
        events, kinds = cleaned.events, Counter(event.kind for event in cleaned.events)
        found = ", ".join(counted(count, kind) for kind, count in kinds.items())
        record = cleaned.record.remarked(notes=(f"Cleaning took out {found or 'nothing'}.",))
    if remove_drift:
        record, drift = without_drift(record)
    return Prepared(record, events, drift)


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
