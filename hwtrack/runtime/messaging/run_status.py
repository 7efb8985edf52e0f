"""What `acquire` says of its run. Times count from the run's first sample."""

from typing import Literal

from hwtrack.runtime.messaging.wire import Message


class RunStatus(Message, frozen=True, kw_only=True, tag="run"):
    """`room_s` is how much longer the disk can hold the run."""

    time_s: float
    source: str
    folder: str
    state: Literal["searching", "measuring", "silent", "ended"]
    points: int
    level_dbfs: float | None = None
    room_s: float | None = None


class RunOverview(Message, frozen=True, kw_only=True, tag="run-overview"):
    """The whole run, in at most a thousand steps, with None in its gaps.

    `phase` is in `unit`, less the line of the mean frequency. `frequency` is less that mean:
    fractional for "s", and in Hz for "rad". `oadev` has rows as in `stability`.
    """

    time_s: list[float]
    unit: Literal["s", "rad"]
    phase: list[float | None]
    frequency: list[float | None]
    oadev: list[dict[str, float | None]]
    start_utc: str | None
    signal: dict[str, float]
    gaps: int
    missing_s: float
    warnings: list[str]
