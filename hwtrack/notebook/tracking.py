"""`hwtrack track`, as a call."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from calibration.arrays import require_positive
from calibration.profile import Profile
from drivers.findings import Finding
from hwtrack.jobs.track import TrackJob, track
from hwtrack.live.run import TrackSettings
from hwtrack.notebook.records import options_from, source_name
from hwtrack.results import Result
from hwtrack.runtime.messaging.link_status import Summary
from hwtrack.runtime.messaging.wire import Message, encode
from hwtrack.runtime.viewers import Viewers
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.profiles import load_profile


@dataclass(frozen=True)
class TrackResult(Result):
    """`summary` is the run's last message, and `rows()` its score at each update period."""

    summary: Summary

    @property
    def warnings(self) -> list[Finding]:
        return [Finding(each["code"], each["message"]) for each in self.summary.findings or ()]

    def rows(self) -> list[dict[str, Any]]:
        return self.summary.tracking

    def to_json(self) -> dict[str, Any]:
        return msgspec.json.decode(encode(self.summary))

    def _facts(self) -> Mapping[str, object]:
        return {"summary.lock": self.summary.lock, "summary.events": self.summary.events}


def track_source(
    source: str | Path,
    options: SourceOptions | None = None,
    *,
    profile: Profile | str | Path | None = None,
    update_periods_s: Sequence[float] = (),
    on_message: Callable[[dict[str, Any]], None] | None = None,
    speed: float | None = None,
    record: str | Path | None = None,
    output: str | Path | None = None,
    publish: str | None = None,
    keys: str | Path | None = None,
    dashboard: bool = False,
    **settings: Any,
) -> TrackResult:
    """Track a source's phase, live or on a replay, until it ends or the kernel is interrupted.

    Args:
        source: A file, a run's folder, or a source such as "sim:n210-15mhz" or "uhd:addr=…".
        options: What the source does not state about itself. Default: nothing.
        profile: A `Profile`, or its file. Default: learn the noise while running.
        update_periods_s: One tracker runs at each. Default: every point is an update.
        on_message: Is given each message as it arises, as a dictionary. Default: none.
        speed: Pace a replay at so many times real time. Default: as fast as it can be read.
        record: A SigMF file for the samples. Default: they are not kept.
        output: A folder for the phase. Default: for a live source, a new one in hwtrack-track.
        publish: A loopback port or an endpoint for ZeroMQ messages. Default: none.
        keys: A folder from `hwtrack keys`, for any address but loopback. Default: none.
        dashboard: Show the run on a local page. Default: False.
        **settings: Fields of `SourceOptions`, such as `rate_hz`, which override `options`.
    """
    name, options = source_name(source), options_from(options, settings)
    update_periods_s = np.ravel(update_periods_s).tolist()
    for period_s in update_periods_s:
        require_positive("update_periods_s", period_s)
    if speed is not None:
        require_positive("speed", speed)
    if isinstance(profile, str | Path):
        profile = load_profile(profile)

    def hand_on(messages: Sequence[Message]) -> None:
        for message in messages:
            if on_message:
                on_message(msgspec.json.decode(encode(message)))

    page = None
    if dashboard:
        from hwtrack.dashboard.server import Dashboard

        page = Dashboard(0)
    with Viewers(endpoint=publish, keys=_path(keys), dashboard=page) as viewers:
        watched = viewers.present or on_message is not None
        how = TrackSettings(
            profile=profile, update_periods_s=tuple(update_periods_s), observe=watched
        )
        job = TrackJob(name, options, how, speed, _path(record), _path(output))
        summary, failure = track(job, viewers, hand_on)
        if failure:
            raise failure
    return TrackResult(summary)


def _path(name: str | Path | None) -> Path | None:
    return None if name is None else Path(name)
