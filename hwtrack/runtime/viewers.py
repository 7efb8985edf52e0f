"""Everyone who watches a run: ZeroMQ subscribers, and the dashboard."""

import logging
import secrets
import threading
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Protocol, Self

from msgspec.structs import replace

from drivers.findings import findings_of
from hwtrack.runtime.messaging.array_status import Control
from hwtrack.runtime.messaging.life import LIFE_EVERY_S, Life
from hwtrack.runtime.messaging.sockets import Publisher
from hwtrack.runtime.messaging.wire import Message


class Page(Protocol):
    """A dashboard, open already."""

    @property
    def url(self) -> str: ...

    def show(self, message: Message, run: str | None = None) -> None: ...

    def controls(self) -> Sequence[Message]: ...

    def close(self) -> None: ...


class Viewers:
    """Hands one run's messages on, and never makes it wait. With no arguments, nobody watches.

    It gives the run an identity, and tells of its life until it is closed: as finished, or as
    failed if an error leaves its `with` block. It closes the `dashboard` that it is given.
    """

    def __init__(
        self,
        *,
        endpoint: str | None = None,
        keys: Path | None = None,
        dashboard: Page | None = None,
    ) -> None:
        self._publisher: Publisher | None = None
        self.dashboard = dashboard
        self._run, self._life = secrets.token_hex(6), Life()
        self._lock, self._ended = threading.RLock(), threading.Event()
        log = logging.getLogger("hwtrack")
        with ExitStack() as resources:
            if dashboard:
                resources.enter_context(closing(dashboard))
            if endpoint is not None:
                publisher = Publisher(endpoint, keys, replies=[Control], run=self._run)
                self._publisher = resources.enter_context(publisher)
                log.info("Publishing on %s", publisher.endpoint)
            if dashboard:
                log.info("Dashboard at %s", dashboard.url)
            if self._publisher or dashboard:
                self._send(self._life)
                threading.Thread(target=self._beat, name="hwtrack-life", daemon=True).start()
            self._resources = resources.pop_all()

    @property
    def present(self) -> bool:
        """Whether anyone could be watching, so that a simulation should keep to real time."""
        return bool(self._publisher or self.dashboard)

    def publish(self, message: Message) -> None:
        self._send(message)

    def show_caption(self, text: str) -> None:
        self._change(caption=text)

    def show_findings(self, warnings: Iterable[str]) -> None:
        self._change(findings=tuple(findings_of(warnings)))

    def controls(self) -> list[Control]:
        """What visitors have asked for since the last call, which is thereby acknowledged."""
        controls = self._asked()
        for control in controls:
            out = {*self._life.nodes_out, control.node_out} - {control.node_in}
            self._change(nodes_out=tuple(sorted(filter(None, out))))
        return controls

    def close(self, failure: BaseException | None = None) -> None:
        with self._lock:
            if isinstance(failure, Exception):
                self._change(state="failed", reason=str(failure) or repr(failure))
            else:
                self._change(state="finished")
            self._ended.set()
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, failure: BaseException | None, traceback: object) -> None:
        self.close(failure)

    def _asked(self) -> list[Control]:
        with self._lock:
            asked = self._publisher.replies() if self._publisher else []
        asked += self.dashboard.controls() if self.dashboard else []
        return [message for message in asked if isinstance(message, Control)]

    def _change(self, **changes: Any) -> None:
        with self._lock:
            self._life = replace(self._life, **changes)
            self._send(self._life)

    def _beat(self) -> None:
        """A run is alive between its messages too, as when a log ticks every ten seconds."""
        while not self._ended.wait(LIFE_EVERY_S):
            self._change()

    def _send(self, message: Message) -> None:
        with self._lock:
            if self._ended.is_set():
                return
            if self._publisher:
                self._publisher.publish(message)
            if self.dashboard:
                self.dashboard.show(message, self._run)
