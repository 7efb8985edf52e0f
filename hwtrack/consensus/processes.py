"""Each node in a process of its own, exchanging beliefs with its neighbours over ZeroMQ.

The launcher hands out addresses and keeps the score. It takes no part in the consensus.
"""

import logging
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait
from typing import Annotated, Any, Self

import numpy as np
from msgspec import Meta

from hwtrack.consensus.graph import metropolis_weights, weights_as_heard
from hwtrack.consensus.network import ConsensusNetwork
from hwtrack.consensus.node import FUSIONS, Belief, measured, require_positive_definite, stacked
from hwtrack.consensus.oscillators import DRAWS, Oscillators
from hwtrack.runtime.children import Child
from hwtrack.runtime.messaging.sockets import Publisher, Subscriber
from hwtrack.runtime.messaging.wire import Message

_REPEAT_S = 0.05


class BeliefMessage(Message, frozen=True, kw_only=True, tag="belief"):
    """`covariance` is that of frequency, of frequency with phase, and of phase."""

    node: int
    exchange: int
    frequency_hz: float
    phase_rad: float
    coherence: Annotated[float, Meta(ge=0, le=1.001)]
    covariance: tuple[float, float, float]

    def __post_init__(self) -> None:
        require_positive_definite(*self.covariance)


class Neighbourhood:
    """One node's exchanges. It waits for each neighbour, unless that one has fallen silent."""

    def __init__(
        self, node: int, neighbours: list[int], out: Publisher, into: Subscriber, timeout_s: float
    ) -> None:
        self._node, self._out, self._into, self._timeout_s = node, out, into, timeout_s
        self._heard_at_s = dict.fromkeys(neighbours, time.monotonic())
        self._latest = dict.fromkeys(neighbours, -1)
        self._inbox: dict[tuple[int, int], BeliefMessage] = {}
        self._sent: list[BeliefMessage] = []

    def exchange(self, number: int, belief: Belief) -> dict[int, BeliefMessage]:
        """Send this node's belief, and return those of the same exchange by sender, with it."""
        own = BeliefMessage(node=self._node, exchange=number, **belief.fields())
        self._sent = [*self._sent[-1:], own]
        self._out.publish(own)
        repeat_at_s = time.monotonic() + _REPEAT_S
        self._listen(0.0, number)
        while any(self._is_awaited(neighbour, number) for neighbour in self._latest):
            self._listen(_REPEAT_S, number)
            if time.monotonic() > repeat_at_s:
                self.repeat()
                repeat_at_s = time.monotonic() + _REPEAT_S
        heard = {n: self._inbox.pop((number, n), None) for n in self._latest} | {self._node: own}
        return {sender: message for sender, message in sorted(heard.items()) if message}

    def repeat(self) -> None:
        """Show that this node lives, and serve a neighbour that is one exchange behind."""
        for message in self._sent:
            self._out.publish(message)

    def _listen(self, timeout_s: float, number: int) -> None:
        for message in self._into.receive(timeout_s):
            if isinstance(message, BeliefMessage) and message.node in self._latest:
                self._heard_at_s[message.node] = time.monotonic()
                self._latest[message.node] = max(self._latest[message.node], message.exchange)
                if message.exchange >= number:
                    self._inbox[message.exchange, message.node] = message

    def _is_awaited(self, neighbour: int, number: int) -> bool:
        silent = time.monotonic() - self._heard_at_s[neighbour] > self._timeout_s
        gone_ahead = self._latest[neighbour] > number + 1
        return not ((number, neighbour) in self._inbox or silent or gone_ahead)


class NodeProcesses:
    """The running nodes. Leaving the `with` block ends them."""

    def __init__(self, network: ConsensusNetwork) -> None:
        self.running = list(range(network.nodes))
        self._network = network
        self._children: list[Any] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for child in self._children:
            child.stop()

    def reports(self) -> Iterator[tuple[int, int, float, float]]:
        """Start the nodes; yield (iteration, node, frequency, phase) from before each update."""
        self._start()
        while self.running:
            ready: list[Any] = wait([self._children[node] for node in self.running])
            for child in ready:
                if (report := _received(child)) is None:
                    self.running.remove(self._children.index(child))
                else:
                    yield report

    def _start(self) -> None:
        for node in range(self._network.nodes):
            self._children.append(Child(_serve, self._network, node, name=f"node {node}"))
        endpoints = [_received(child) for child in self._children]
        for child in self._children:
            child.send(endpoints)
        ids = ", ".join(str(child.pid) for child in self._children)
        logging.getLogger("hwtrack").info("The nodes are the processes %s.", ids)


def _received(child: Child) -> Any:
    """None if the process has ended."""
    try:
        return child.pipe.recv()
    except (EOFError, OSError):
        return None


def _serve(launcher: Connection, network: ConsensusNetwork, node: int) -> None:
    with Publisher("tcp://127.0.0.1:*") as out:
        launcher.send(out.endpoint)
        endpoints = launcher.recv()
        neighbours = [n for n in np.flatnonzero(network.graph()[node]).tolist() if endpoints[n]]
        with Subscriber([endpoints[n] for n in neighbours], [BeliefMessage]) as into:
            neighbourhood = Neighbourhood(node, neighbours, out, into, network.timeout_s)
            for report in _run_node(network, node, neighbourhood):
                launcher.send(report)
            neighbourhood.repeat()


def _run_node(
    network: ConsensusNetwork, node: int, neighbourhood: Neighbourhood
) -> Iterator[tuple[int, int, float, float]]:
    random, all_weights = network.random_of(node), metropolis_weights(network.graph())
    oscillator, belief = Oscillators(network, random.standard_normal((DRAWS, 1))), None
    noises, fusions = (network.process_noise, network.measurement_noise), FUSIONS[network.algorithm]
    for iteration in range(network.iterations_of(node)):
        measurement = oscillator.run_interval(random.standard_normal((DRAWS, 1)))
        belief = measured(belief, *measurement, *noises)
        yield iteration, node, oscillator.frequency_hz.item(), oscillator.phase_rad.item()
        for exchange, fuse in enumerate(fusions, start=iteration * len(fusions)):
            messages = neighbourhood.exchange(exchange, belief)
            senders = list(messages)
            heard = network.deliverable(exchange) & np.isin(np.arange(network.nodes), senders)
            weights = weights_as_heard(all_weights, heard)[node, None, senders]
            belief = fuse(belief, stacked(list(messages.values())), weights.reshape(1, -1))
        oscillator.retune(belief)
