"""Running a feed through the tracker until it ends."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from calibration.profile import Profile
from calibration.record import PhaseRecord
from drivers.captures.sigmf_writer import SigmfWriter
from drivers.errors import DeviceError
from drivers.findings import Finding
from drivers.units import with_prefix
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.live.feeds import Arrival, Feed, RecordFeed, SampleFeed
from hwtrack.live.grid import PointGrid
from hwtrack.live.link import Send
from hwtrack.live.log_feed import LiveLogFeed
from hwtrack.live.monitor import LinkMonitor
from hwtrack.live.summary import summarise
from hwtrack.runtime.interrupts import uninterrupted
from hwtrack.runtime.messaging.link_status import Health, Summary
from hwtrack.sources.accelerometers import Aid
from hwtrack.sources.live_log import LiveRecord, open_live
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.runs.writer import RunWriter, StorageError

_HEALTH_EVERY_S = 0.2
_REPEAT_EVERY_S = 2.0  # on the wall, for subscribers that came late


@dataclass(frozen=True, kw_only=True)
class TrackSettings:
    """With no `update_periods_s`, every point is an update. `observe` sends each update."""

    profile: Profile | None = None
    update_periods_s: tuple[float, ...] = ()
    aid: Aid | None = None
    observe: bool = True


@contextmanager
def open_feed(
    spec: str, options: SourceOptions, speed: float | None = None, record_to: Path | None = None
) -> Iterator[Feed]:
    """A simulator that is paced, and given no duration, runs for ever."""
    if speed and spec.startswith("sim:") and not options.duration_s:
        options = replace(options, duration_s=math.inf)
    opened = open_live(spec, options)
    with ExitStack() as stack:
        if not isinstance(opened, PhaseRecord):
            stack.enter_context(opened)
        if isinstance(opened, PhaseRecord | LiveRecord):
            if record_to:
                raise ValueError(f"--record saves radio samples, but {spec} is a log of phase.")
            yield (
                LiveLogFeed(opened) if isinstance(opened, LiveRecord) else RecordFeed(opened, speed)
            )
            return
        recorder = None
        if record_to:
            writer = SigmfWriter(record_to, opened.info, source_warnings=opened.warnings)
            recorder = stack.enter_context(writer)
        yield SampleFeed(opened, options, speed, recorder)


class TrackRun:
    """`send` gets every message once. `remind` gets the Allan deviation again now and then.

    `keeper` saves the points, after the tracker has had them.
    """

    def __init__(
        self,
        feed: Feed,
        source: str,
        settings: TrackSettings,
        send: Send,
        remind: Send | None = None,
        keeper: RunWriter | None = None,
    ) -> None:
        self._feed, self._source, self._settings = feed, source, settings
        self._send, self._remind, self._keeper = send, remind, keeper
        self._monitor: LinkMonitor | None = None
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._health_at_s = self._reminded_at_s = -math.inf
        self.ended_by: KeyboardInterrupt | DeviceError | None = None

    @property
    def failure(self) -> DeviceError | None:
        return self.ended_by if isinstance(self.ended_by, DeviceError) else None

    def run(self, progress: Callable[[float], None] | None = None) -> Summary:
        """Ctrl-C, or a source that fails, ends the run early with what was measured.

        `progress` is given the source's time.
        """
        try:
            for step in self._feed.steps():
                with uninterrupted():
                    self._take(step)
                if progress:
                    progress(step.time_s)
        except KeyboardInterrupt as interrupt:
            self.ended_by = interrupt
            self._warnings += (
                [Finding("interrupted", "The run was interrupted.")] if self._feed.span_s else []
            )
        except DeviceError as error:
            self.ended_by = error
            self._warnings.append(Finding("interrupted", str(error)))
        try:
            return self._finish()
        except ValueError:
            if self.ended_by:
                raise self.ended_by from None
            raise

    def _take(self, step: Arrival) -> None:
        self._track(step.points)
        monitor = self._monitor
        if monitor and step.stalled:
            monitor.stall(step.time_s)
        if step.stalled or step.time_s >= self._health_at_s + 0.999 * _HEALTH_EVERY_S:
            self._health_at_s = step.time_s
            searching = Health(time_s=step.time_s, source=self._source, state="searching")
            self._send([monitor.health(step.time_s, self._source) if monitor else searching])
        due = time.monotonic() > self._reminded_at_s + _REPEAT_EVERY_S
        if due and self._remind and monitor and monitor.stability:
            self._reminded_at_s = time.monotonic()
            self._remind([monitor.stability])

    def _track(self, runs: list[Points]) -> None:
        for points in runs:
            if self._monitor is None:
                assert self._feed.grid
                self._monitor = self._start(self._feed.grid)
            self._monitor.feed(points)
        if self._keeper:
            self._keeper.add(runs, self._feed.description)

    def _finish(self) -> Summary:
        with suppress(StorageError):  # the keeper tells of it on closing
            self._track(self._feed.finish())
        if self._monitor:
            self._monitor.conclude()
        if not (self._monitor and self._monitor.link):
            raise ValueError(
                "The source is too short, or too broken, for the tracker to learn its noise. "
                "Use a longer one, or give --profile."
            )
        origin, aid = self._feed.origin(), self._settings.aid
        origin = replace(
            origin,
            notes=(*origin.notes, *self._notes),
            warnings=(*origin.warnings, *self._warnings, *(aid.warnings if aid else ())),
        )
        return summarise(self._monitor, origin, self._feed.slips)

    def _start(self, grid: PointGrid) -> LinkMonitor:
        settings = self._settings
        if settings.profile:
            grid = self._matched(grid, settings.profile)
        if settings.aid and grid.carrier_hz is None:
            raise ValueError("--accelerometer needs the carrier frequency. Give it with --carrier.")
        if settings.aid and not settings.profile:
            message = (
                "With no profile, motion is fitted as clock noise, so the accelerometer helps less "
                "than it could. Characterize the link at rest, and give --profile."
            )
            self._warnings.append(Finding("accelerometer", message))
        strides = {self._stride(period_s, grid) for period_s in settings.update_periods_s}
        return LinkMonitor(
            grid,
            self._send,
            profile=settings.profile,
            strides=sorted(strides or {1}),
            aid=settings.aid,
            observe=settings.observe,
        )

    def _matched(self, grid: PointGrid, profile: Profile) -> PointGrid:
        """A profile is in seconds, so phase in radians needs a carrier to use it."""
        if grid.knows_seconds:
            return grid
        if profile.carrier_hz is None:
            raise ValueError(
                "Neither the source nor the profile states the carrier. Give it with --carrier."
            )
        carrier = with_prefix(profile.carrier_hz, "Hz", 7)
        message = f"The source states no carrier, so the profile's {carrier} is used."
        self._warnings.append(Finding("guessed", message))
        return replace(grid, carrier_hz=profile.carrier_hz)

    def _stride(self, update_period_s: float, grid: PointGrid) -> int:
        points = update_period_s / grid.period_s
        asked, spacing = with_prefix(update_period_s, "s"), with_prefix(grid.period_s, "s")
        if points < 0.99:
            remedy = "a longer one" + ", or a shorter --period" * isinstance(self._feed, SampleFeed)
            raise ValueError(
                f"An update period of {asked} is shorter than the {spacing} between the source's "
                f"points. Use {remedy}."
            )
        stride = round(min(points, 2.0**52))
        if not math.isclose(stride, points, rel_tol=1e-6):
            used = with_prefix(stride * grid.period_s, "s", 6)
            self._notes.append(f"Points are {spacing} apart, so {asked} was rounded to {used}.")
        return stride
