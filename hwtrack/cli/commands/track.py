"""`hwtrack track`."""

import math
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from drivers.atomic import check_writable
from drivers.captures.sigmf_writer import capture_paths
from hwtrack.cli.flags.declaring import seconds
from hwtrack.cli.flags.motion import MotionFlags
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.flags.viewers import ViewerFlags
from hwtrack.cli.output.terminal import progress
from hwtrack.cli.output.track import News, print_summary
from hwtrack.live.run import TrackRun, TrackSettings, open_feed
from hwtrack.live.warm_up import warm_up
from hwtrack.runtime.messaging.wire import Message, encode
from hwtrack.runtime.viewers import Viewers
from hwtrack.sources.profiles import load_profile
from hwtrack.sources.schemes import is_live


@dataclass(frozen=True)
class PaceFlags:
    realtime: Annotated[
        bool,
        typer.Option("--realtime", help="Pace a replay or a simulation, as watching it does too."),
    ] = False
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Pace it at X times real time.")
    ] = None

    def chosen(self, watched: bool) -> float | None:
        if self.speed is not None and not (0 < self.speed < math.inf):
            raise ValueError(f"--speed must be a positive number, not {self.speed:g}.")
        return self.speed or (1.0 if self.realtime or watched else None)


def command(
    source: Source,
    flags: SourceFlags,
    pace: PaceFlags,
    watching: ViewerFlags,
    motion: MotionFlags,
    profile: Annotated[
        Path | None,
        typer.Option(
            metavar="P", help="From `hwtrack characterize`. Default: learn the noise while running."
        ),
    ] = None,
    update_periods_s: Annotated[
        list[float] | None,
        seconds("--update-period", help="Update this often; may be repeated. Default: each point."),
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="X.sigmf-meta", help="Save the samples too.")
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print each message as a line of JSON.")
    ] = False,
) -> int:
    """Track a source's phase, live or on a replay, and score the tracker's forecasts."""
    options, live = flags.options(), is_live(source)
    if live and pace.speed:
        raise ValueError(f"{source} runs in real time, so it takes no --speed.")
    loaded = load_profile(profile) if profile else None
    files = {"capture": str(capture_paths(record)[0])} if record else {}
    if record:
        check_writable(record.parent)
    aid = motion.open(source, options.seed, watching.keys)
    with aid or nullcontext(), watching.open() as audience:
        speed = pace.chosen(audience.present)
        settings = TrackSettings(
            profile=loaded,
            update_periods_s=tuple(update_periods_s or ()),
            aid=aid,
            observe=json or audience.present,
        )
        outlet = _Outlet(audience, json, News() if live or speed else None)
        if live or speed:
            warm_up(aid.model if aid else None)
        with open_feed(source, options, speed, record) as feed:
            run = TrackRun(feed, source, settings, outlet.tell, outlet.publish)
            if live or speed:
                summary = run.run()
            else:
                with progress("Tracking", feed.span_s) as report:
                    summary = run.run(lambda time_s: report(time_s - options.start_s))
        summary = msgspec.structs.replace(summary, files=files)
        outlet.tell([summary])
    if not json:
        print_summary(source, summary)
    if run.failure:
        raise run.failure
    return 0


@dataclass(frozen=True)
class _Outlet:
    audience: Viewers
    json: bool
    news: News | None

    def publish(self, messages: Sequence[Message]) -> None:
        if self.audience.present:
            for message in messages:
                self.audience.publish(message)

    def tell(self, messages: Sequence[Message]) -> None:
        self.publish(messages)
        if self.json and messages:
            sys.stdout.write(b"\n".join([*map(encode, messages), b""]).decode())
            sys.stdout.flush()
        elif self.news:
            self.news.show(messages)
