"""The receive loop: one continuous stream, restarted only when the radio has stopped it."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.radio.worker.timeline import Timeline

START_MARGIN_S = 0.05
_LONGEST_START_MARGIN_S = 1.6
_SILENCE_S = 2.0
_STOPPING_ERRORS = {
    "overflow": "overflowed",
    "late": "got its start command late",
    "broken_chain": "stopped streaming",
    "alignment": "lost the alignment of its channels",
}
_UNCOUNTED_LOSS = (
    "The radio lost samples and cannot tell how many, so the phase starts afresh after each loss. "
    "Lower --rate, or free the computer and its USB bus."
)


class Packet(NamedTuple):
    """Samples and the tick of the first, or else an error, by the name that UHD gives it.

    `follows_loss` means that an unknown number of samples is missing before these.
    """

    samples: NDArray[np.complex64] | None
    tick: int = 0
    error: str = ""
    follows_loss: bool = False


class PacketStream(Protocol):
    def start(self, margin_s: float) -> None:
        """Start streaming, no sooner than `margin_s` from now."""

    def read(self) -> Packet:
        """One packet, because UHD hides a loss that falls inside a longer read."""

    def stop(self) -> None: ...


def receive(
    stream: PacketStream,
    timeline: Timeline,
    stopping: threading.Event,
    warn: Callable[[str, str], Any],
) -> None:
    """Feed `timeline` until `stopping` is set.

    An error code only tells why the stream may have stopped. Some radios carry on by themselves
    and an N210 does not, so the stream is restarted only if a timeout follows.
    """
    margin_s = START_MARGIN_S
    stream.start(margin_s)
    waiting_since_s: float | None = None
    trouble = ""
    try:
        while not stopping.is_set():
            samples, tick, error, follows_loss = stream.read()
            if samples is not None:
                if follows_loss:
                    timeline.end_segment()
                    warn("restart", _UNCOUNTED_LOSS)
                timeline.add(tick, samples)
                margin_s, waiting_since_s, trouble = START_MARGIN_S, None, ""
            elif error in _STOPPING_ERRORS:
                trouble = _STOPPING_ERRORS[error]
            else:
                timeline.flush()
                waiting_since_s = waiting_since_s or time.monotonic()
                if time.monotonic() - waiting_since_s > margin_s + _SILENCE_S:
                    trouble = trouble or "sent no samples"
                if trouble and error == "timeout":
                    margin_s = _restart(stream, timeline, trouble, margin_s)
                    warn("restart", f"The radio {trouble}, so its stream was started again.")
                    waiting_since_s, trouble = None, ""
    finally:
        timeline.flush()


def _restart(stream: PacketStream, timeline: Timeline, trouble: str, margin_s: float) -> float:
    if margin_s >= _LONGEST_START_MARGIN_S:
        raise DeviceError(
            f"The radio {trouble}, however often its stream was started. "
            "Check its connection, and that no other program uses the radio."
        )
    timeline.end_segment()
    stream.start(2 * margin_s)
    return 2 * margin_s
