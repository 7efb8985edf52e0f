"""Running a feed through the tracker until it ends."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from calibration.profile import Profile
from calibration.record import PhaseRecord
from drivers.captures.sigmf_writer import SigmfWriter
from drivers.errors import DeviceError
from drivers.units import with_prefix
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.live.feeds import Feed, RecordFeed, SampleFeed, Step
from hwtrack.live.grid import PointGrid
from hwtrack.live.link import Tell
from hwtrack.live.monitor import LinkMonitor
from hwtrack.live.summary import summarise
from hwtrack.runtime.interrupts import uninterrupted
from hwtrack.runtime.messaging.link_status import Health, Summary
from hwtrack.sources.accelerometers import Aid
from hwtrack.sources.opening import open_source
from hwtrack.sources.options import SourceOptions

_HEALTH_EVERY_S = 0.2
_REPEAT_EVERY_S = 2.0  # on the wall, for subscribers that came late


@dataclass(frozen=True, kw_only=True)
class TrackSettings:
    """With no `update_periods_s`, every point is an update. `observe` tells each update."""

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
    opened = open_source(spec, options)
    if isinstance(opened, PhaseRecord):
        if record_to:
            raise ValueError(f"--record saves radio samples, but {spec} is a log of phase.")
        yield RecordFeed(opened, speed)
        return
    with opened, ExitStack() as stack:
        recorder = None
        if record_to:
            writer = SigmfWriter(record_to, opened.info, source_warnings=opened.warnings)
            recorder = stack.enter_context(writer)
        yield SampleFeed(opened, options, speed, recorder)


class TrackRun:
    """`tell` gets every message once. `remind` gets the Allan deviation again now and then."""

    def __init__(
        self,
        feed: Feed,
        source: str,
        settings: TrackSettings,
        tell: Tell,
        remind: Tell | None = None,
    ) -> None:
        self._feed, self._source, self._settings = feed, source, settings
        self._tell, self._remind = tell, remind
        self._monitor: LinkMonitor | None = None
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._health_at_s = self._reminded_at_s = -math.inf
        self.failure: DeviceError | None = None

    def run(self, progress: Callable[[float], None] | None = None) -> Summary:
        """Ctrl-C, or a source that fails, ends the run early with what was measured.

        `progress` is given the source's time.
        """
        ended_by: BaseException | None = None
        try:
            for step in self._feed.steps():
                with uninterrupted():
                    self._take(step)
                if progress:
                    progress(step.time_s)
        except KeyboardInterrupt as interrupt:
            ended_by = interrupt
            self._warnings += ["The run was interrupted."] if self._feed.span_s else []
        except DeviceError as error:
            ended_by = self.failure = error
            self._warnings.append(str(error))
        try:
            return self._finish()
        except ValueError:
            if ended_by:
                raise ended_by from None
            raise

    def _take(self, step: Step) -> None:
        self._track(step.points)
        monitor = self._monitor
        if monitor and step.stalled:
            monitor.stall(step.time_s)
        if step.stalled or step.time_s >= self._health_at_s + 0.999 * _HEALTH_EVERY_S:
            self._health_at_s = step.time_s
            searching = Health(time_s=step.time_s, source=self._source, state="searching")
            self._tell([monitor.health(step.time_s, self._source) if monitor else searching])
        due = time.monotonic() > self._reminded_at_s + _REPEAT_EVERY_S
        if due and self._remind and monitor and monitor.stability:
            self._reminded_at_s = time.monotonic()
            self._remind([monitor.stability])

    def _track(self, runs: list[Points]) -> None:
        for points in runs:
            if self._monitor is None:
                assert self._feed.layout
                self._monitor = self._start(self._feed.layout)
            self._monitor.feed(points)

    def _finish(self) -> Summary:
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

    def _start(self, layout: PointGrid) -> LinkMonitor:
        settings = self._settings
        if settings.profile:
            layout = self._matched(layout, settings.profile)
        if settings.aid and layout.carrier_hz is None:
            raise ValueError("--accelerometer needs the carrier frequency. Give it with --carrier.")
        if settings.aid and not settings.profile:
            self._warnings.append(
                "With no profile, motion is fitted as clock noise, so the accelerometer helps less "
                "than it could. Characterize the link at rest, and give --profile."
            )
        strides = {self._stride(period_s, layout) for period_s in settings.update_periods_s}
        return LinkMonitor(
            layout,
            self._tell,
            profile=settings.profile,
            strides=sorted(strides or {1}),
            aid=settings.aid,
            observe=settings.observe,
        )

    def _matched(self, layout: PointGrid, profile: Profile) -> PointGrid:
        """A profile is in seconds, so phase in radians needs a carrier to use it."""
        if layout.knows_seconds:
            return layout
        if profile.carrier_hz is None:
            raise ValueError(
                "Neither the source nor the profile states the carrier. Give it with --carrier."
            )
        carrier = with_prefix(profile.carrier_hz, "Hz", 7)
        self._warnings.append(f"The source states no carrier, so the profile's {carrier} is used.")
        return replace(layout, carrier_hz=profile.carrier_hz)

    def _stride(self, update_period_s: float, layout: PointGrid) -> int:
        points = update_period_s / layout.period_s
        asked, spacing = with_prefix(update_period_s, "s"), with_prefix(layout.period_s, "s")
        if points < 0.99:
            remedy = "a longer one" + ", or a shorter --period" * isinstance(self._feed, SampleFeed)
            raise ValueError(
                f"An update period of {asked} is shorter than the {spacing} between the source's "
                f"points. Use {remedy}."
            )
        stride = round(min(points, 2.0**52))
        if not math.isclose(stride, points, rel_tol=1e-6):
            used = with_prefix(stride * layout.period_s, "s", 6)
            self._notes.append(f"Points are {spacing} apart, so {asked} was rounded to {used}.")
        return stride
