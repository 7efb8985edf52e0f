"""Everyone who watches a run: ZeroMQ subscribers, and the dashboard."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Protocol, Self

from hwtrack.runtime.messaging.array_status import Control
from hwtrack.runtime.messaging.sockets import Publisher
from hwtrack.runtime.messaging.wire import Message


class Page(Protocol):
    """A dashboard, open already."""

    @property
    def url(self) -> str: ...

    def show(self, message: Message) -> None: ...

    def controls(self) -> Sequence[Message]: ...

    def close(self) -> None: ...


class Viewers:
    """Hands a run's messages on, and never makes it wait. With no arguments, nobody watches.

    It closes the `dashboard` that it is given, and belongs to one thread.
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
        log = logging.getLogger("hwtrack")
        with ExitStack() as resources:
            if dashboard:
                resources.enter_context(closing(dashboard))
            if endpoint is not None:
                publisher = Publisher(endpoint, keys, replies=[Control])
                self._publisher = resources.enter_context(publisher)
                log.info("Publishing on %s", publisher.endpoint)
            if dashboard:
                log.info("Dashboard at %s", dashboard.url)
            self._resources = resources.pop_all()

    @property
    def present(self) -> bool:
        """Whether anyone could be watching, so that a simulation should keep to real time."""
        return bool(self._publisher or self.dashboard)

    def publish(self, message: Message) -> None:
        if self._publisher:
            self._publisher.publish(message)
        if self.dashboard:
            self.dashboard.show(message)

    def controls(self) -> list[Control]:
        """What visitors have asked for since the last call."""
        asked = self._publisher.replies() if self._publisher else []
        asked += self.dashboard.controls() if self.dashboard else []
        return [message for message in asked if isinstance(message, Control)]

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
