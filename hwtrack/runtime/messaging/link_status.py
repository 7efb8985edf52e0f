"""What the tracker of one link says. Times count from the source's first sample."""

from typing import Any, Literal

import msgspec

from calibration.estimates import Estimate
from drivers.findings import FindingJson
from hwtrack.runtime.messaging.wire import Message

LinkState = Literal["searching", "calibrating", "acquiring", "locked", "lost"]


class Observation(Message, frozen=True, tag="observation"):
    """One update: the measured phase, unwrapped, and what was stated for it beforehand.

    `variance_rad2` leaves out the point's own noise; `band95_rad` includes it, and so bounds
    `error_rad`. They are None while the tracker starts.
    """

    time_s: float
    update_period_s: float
    phase_rad: float
    predicted_rad: float | None
    variance_rad2: float | None
    band95_rad: float | None
    error_rad: float | None
    locked: bool


class TimeObservation(Message, frozen=True, tag="time-observation"):
    """An `Observation` of a time log whose carrier is unknown."""

    time_s: float
    update_period_s: float
    time_error_s: float
    predicted_s: float | None
    variance_s2: float | None
    band95_s: float | None
    error_s: float | None
    locked: bool


class PredictedPhase(Message, frozen=True, kw_only=True, tag="prediction"):
    """The true phase at `time_s`, when the next update is due. `frequency_hz` is its slope."""

    time_s: float
    update_period_s: float
    phase_rad: float
    frequency_hz: float
    variance_rad2: float
    band95_rad: float
    locked: bool


class LockChange(Message, frozen=True, kw_only=True, tag="lock"):
    time_s: float
    state: Literal["locked", "lost", "reacquired"]
    cause: str | None = None


class Disturbance(Message, frozen=True, kw_only=True, tag="event"):
    """An outlier, or a step in phase or frequency, of `size` in `unit`."""

    time_s: float
    kind: str
    size: float
    unit: str


class Health(Message, frozen=True, kw_only=True, tag="health"):
    """Phase is relative to `carrier_hz`; `offset_hz` counts from `centre_hz`, the radio's
    centre, and `fractional_offset` from `nominal_hz`.
    """

    time_s: float
    source: str
    state: LinkState
    carrier_hz: float | None = None
    offset_hz: float | None = None
    fractional_offset: float | None = None
    level_dbfs: float | None = None
    gaps: int = 0
    missing_s: float = 0.0
    losses: int = 0
    centre_hz: float | None = None
    nominal_hz: float | None = None


class Fit(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`method` is "profile", or "running-allan" for a fit that was made while tracking."""

    r_s2: Estimate
    r_rad2: Estimate | None = None
    q1_s: Estimate
    q2_hz: Estimate
    adequate: bool
    method: str | None = None


class AllanPoint(msgspec.Struct, frozen=True, kw_only=True):
    """`fitted` is the deviation that the noise model in use gives."""

    tau_s: float
    value: float
    low: float | None
    high: float | None
    terms: int
    fitted: float


class Stability(Message, frozen=True, kw_only=True, tag="stability"):
    """The Allan deviation so far, and the fit in use, which is `refitted` or a profile's."""

    time_s: float
    oadev: list[AllanPoint]
    fit: Fit
    refitted: bool


class Summary(Message, frozen=True, kw_only=True, omit_defaults=True, tag="summary"):
    """The last message of a run, with the keys that other commands print."""

    version: int
    signal: dict[str, Any]
    record: dict[str, Any]
    stability: dict[str, list[AllanPoint]] | None = None
    fit: Fit | None = None
    tracking: list[dict[str, Any]]
    lock: dict[str, Any]
    events: dict[str, int]
    files: dict[str, str]
    notes: list[str]
    warnings: list[str]
    findings: list[FindingJson] | None = None
