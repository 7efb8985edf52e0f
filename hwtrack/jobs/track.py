"""Tracking one source, for viewers and a printer, and keeping its phase."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from drivers.captures.sigmf_writer import claimed_capture
from drivers.errors import DeviceError
from drivers.outputs import check_writable, guarded, remove_if_empty, stamped
from hwtrack.live.link import Send
from hwtrack.live.run import TrackRun, TrackSettings, open_feed
from hwtrack.live.warm_up import warm_up
from hwtrack.runtime.messaging.link_status import Summary
from hwtrack.runtime.messaging.wire import Message
from hwtrack.runtime.viewers import Viewers
from hwtrack.sources.input_files import input_files
from hwtrack.sources.opening import Progress
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.runs.keeping import fresh_run
from hwtrack.sources.runs.writer import RunWriter
from hwtrack.sources.schemes import is_live

_USUAL_RUN = Path("hwtrack-track/run")
_log = logging.getLogger("hwtrack")


@dataclass(frozen=True)
class TrackJob:
    """`capture` gets the samples, and `folder` the phase: by default, a live source's only."""

    source: str
    options: SourceOptions
    settings: TrackSettings
    speed: float | None = None
    capture: Path | None = None
    folder: Path | None = None


def track(
    job: TrackJob, viewers: Viewers, show: Send | None = None, progress: Progress | None = None
) -> tuple[Summary, DeviceError | None]:
    """Returns the summary, and the failure that ended the run early, if one did."""

    def publish(messages: Sequence[Message]) -> None:
        for message in messages if viewers.present else ():
            viewers.publish(message)

    def send(messages: Sequence[Message]) -> None:
        publish(messages)
        if show:
            show(messages)

    aid, in_real_time = job.settings.aid, job.speed or is_live(job.source)
    with guarded("track", input_files(job.source)), ExitStack() as held:
        files = {"capture": str(claimed_capture(job.capture))} if job.capture else {}
        keeper = _keeper(job, held)
        if in_real_time:
            warm_up(aid.model if aid else None)
        feed = held.enter_context(open_feed(job.source, job.options, job.speed, job.capture))
        run = TrackRun(feed, job.source, job.settings, send, publish, keeper)
        if progress and not in_real_time:
            with progress("Tracking", feed.span_s) as report:
                summary = run.run(lambda time_s: report(time_s - job.options.start_s))
        else:
            summary = run.run()
        if keeper:
            keeper.close(run.ended_by)
            files["run"] = str(keeper.folder)
    summary = msgspec.structs.replace(summary, files=files)
    send([summary])
    return summary, run.failure or (keeper.failure if keeper else None)


def _keeper(job: TrackJob, held: ExitStack) -> RunWriter | None:
    folder = job.folder
    if folder is None:
        if not is_live(job.source):
            return None
        try:
            check_writable(_USUAL_RUN.parent)
        except ValueError as error:  # tracking is the job, and it needs no disk
            _log.info(f"The phase is not kept. {error}")
            return None
        _USUAL_RUN.parent.mkdir(exist_ok=True)
        while folder is None:
            with suppress(FileExistsError):  # another tracker began in the same second
                (name := stamped(_USUAL_RUN)).mkdir()
                folder = name
        held.callback(remove_if_empty, folder)
    _log.info(f"The phase is kept in {folder}.")
    return held.enter_context(fresh_run(folder, job.source, job.options))
