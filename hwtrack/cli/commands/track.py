"""`hwtrack track`."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from hwtrack.cli.flags.declaring import seconds
from hwtrack.cli.flags.motion import MotionFlags
from hwtrack.cli.flags.pace import PaceFlags
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.flags.viewers import ViewerFlags
from hwtrack.cli.output.terminal import progress
from hwtrack.cli.output.track import News, print_summary
from hwtrack.jobs.track import TrackJob, track
from hwtrack.live.run import TrackSettings
from hwtrack.runtime.messaging.wire import Message, encode
from hwtrack.sources.profiles import load_profile
from hwtrack.sources.schemes import is_live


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
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="RUN",
            help="Keep the phase here. Default: for a live source, a new folder in hwtrack-track.",
        ),
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print each message as a line of JSON.")
    ] = False,
) -> int:
    """Track a source's phase, live or on a replay, and score the tracker's forecasts."""
    options = flags.options()
    pace.chosen(source, False)  # a bad --speed is refused before anything opens
    loaded = load_profile(profile) if profile else None
    aid = motion.open(source, options.seed, watching.keys)
    with aid or nullcontext(), watching.open() as viewers:
        speed = pace.chosen(source, viewers.present)
        settings = TrackSettings(
            profile=loaded,
            update_periods_s=tuple(update_periods_s or ()),
            aid=aid,
            observe=json or viewers.present,
        )
        job = TrackJob(source, options, settings, speed, capture=record, folder=output)
        news = News().show if speed or is_live(source) else None
        summary, failure = track(job, viewers, _print_lines if json else news, progress)
        if not json:
            print_summary(source, summary)
        if failure:
            raise failure
    return 0


def _print_lines(messages: Sequence[Message]) -> None:
    if messages:
        sys.stdout.write(b"\n".join([*map(encode, messages), b""]).decode())
        sys.stdout.flush()
