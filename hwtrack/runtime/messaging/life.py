"""What every watched run says of itself, so that no viewer has to guess."""

from typing import Literal

from drivers.findings import FindingJson
from hwtrack.runtime.messaging.wire import Message

LIFE_EVERY_S = 1.0


class Life(Message, frozen=True, kw_only=True, tag="life"):
    """Sent first, then every second, at each change, and last.

    `reason` says why a run failed. `caption` is a word to whoever watches. `nodes_out` are those
    that viewers have switched off.
    """

    state: Literal["running", "finished", "failed"] = "running"
    reason: str | None = None
    caption: str = ""
    nodes_out: tuple[str, ...] = ()
    findings: tuple[FindingJson, ...] = ()
