"""Carrying messages between nodes: in memory within a process, and by ZeroMQ beyond it."""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np

from hwtrack.closed_loop.config import ArrayConfig, Node
from hwtrack.closed_loop.messages import Forecast, NodeMessage
from hwtrack.closed_loop.monitor import ArrayMonitor
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.payload.streams import PayloadStreams
from hwtrack.closed_loop.plugins import Plugins
from hwtrack.closed_loop.running.design import Design
from hwtrack.runtime.messaging.sockets import Publisher, Subscriber
from hwtrack.runtime.viewers import Viewers

_STATUS_PERIOD_S = 0.1


class Exchange:
    """The nodes of one process, which are `local`, and everyone whom they talk to.

    `nodes` holds those that are running. The monitor, the viewers and the `listeners` get every
    message, and the nodes get what the configuration's [network] leaves of them.
    """

    def __init__(
        self,
        config: ArrayConfig,
        local: Sequence[Node],
        viewers: Viewers,
        random: np.random.Generator,
        payload: PayloadStreams | None = None,
        design: Design | None = None,
    ) -> None:
        self.design = design or Design()
        self.payload = payload or PayloadStreams(config, local)
        self.nodes: dict[str, ArrayNode] = {}
        self.monitor = ArrayMonitor(config, self.payload.edge_cycles)
        self.network = config.network
        self.plugins = Plugins()
        self.listeners: list[Callable[[NodeMessage, float], None]] = []
        self._viewers = viewers
        self._random = random
        self._under_way: list[tuple[float, int, str, NodeMessage]] = []
        self._order = itertools.count()
        self._status_due_s = 0.0
        self._publishers: dict[str, Publisher] = {}
        self._subscriber: Subscriber | None = None
        with ExitStack() as resources:
            if remote := [node for node in config.nodes if node not in local]:
                keys = Path(config.network.keys) if config.network.keys else None
                for node in local:
                    publisher = Publisher(str(node.endpoint), keys)
                    self._publishers[node.name] = resources.enter_context(publisher)
                endpoints = [str(node.endpoint) for node in remote]
                subscriber = Subscriber(endpoints, self.design.kinds, keys)
                self._subscriber = resources.enter_context(subscriber)
            self._resources = resources.pop_all()

    @property
    def dropped(self) -> int:
        """Messages from other processes that were malformed, oversized or too new."""
        return self._subscriber.dropped.total if self._subscriber else 0

    @property
    def next_due_s(self) -> float:
        """When the next message that is under way will arrive."""
        return self._under_way[0][0] if self._under_way else math.inf

    def new_node(
        self, config: ArrayConfig, settings: Node, rate_hz: float, random: np.random.Generator
    ) -> ArrayNode:
        node = self.design.new_node(config, settings, rate_hz, random, self.payload)
        node.plugins = self.plugins
        return node

    def carry(self, now_s: float) -> None:
        """Deliver all that is due, and all that the nodes say in answer."""
        for message in self._subscriber.receive() if self._subscriber else ():
            assert isinstance(message, NodeMessage)
            self._post(message, now_s)
        self._deliver(now_s)
        # The master goes last, so that it steers once, on the soundings of all.
        master = self.monitor.config.master
        for name in sorted(self.nodes, key=master.__eq__):
            for message in self.nodes[name].messages():
                if publisher := self._publishers.get(name):
                    publisher.publish(message)
                self._post(message, now_s)
            self._deliver(now_s)

    def report(self, now_s: float, controllable: bool = False) -> None:
        """Tell the viewers how the array is, if that is due."""
        if now_s >= self._status_due_s and self._viewers.present:
            self._status_due_s = now_s + _STATUS_PERIOD_S * (1 - 1e-6)
            self._viewers.publish(self.monitor.status(now_s, controllable))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def _post(self, message: NodeMessage, now_s: float) -> None:
        self.monitor.hear(message, now_s)
        self.design.hear(message)
        self._viewers.publish(message)
        for listener in self.listeners:
            listener(message, now_s)
        if isinstance(message, Forecast):  # of no use to a node
            return
        network = self.network
        listeners = [name for name in self.nodes if name != message.sender]
        chances = self._random.random((len(listeners), 2)).tolist()
        for name, (luck, lateness) in zip(listeners, chances, strict=True):
            if luck >= network.loss:
                due_s = now_s + network.delay_s + lateness * network.jitter_s
                heapq.heappush(self._under_way, (due_s, next(self._order), name, message))

    def _deliver(self, now_s: float) -> None:
        while self._under_way and self._under_way[0][0] <= now_s:
            *_, name, message = heapq.heappop(self._under_way)
            if name in self.nodes:
                self.nodes[name].hear(message)
