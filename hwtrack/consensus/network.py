"""A leaderless array as a configuration describes it: its graph, and what goes wrong in it."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from calibration.arrays import Flags
from drivers.settings import Positive, Settings
from hwtrack.consensus.graph import given_or_random, linked
from hwtrack.consensus.node import FUSIONS, Algorithm
from hwtrack.consensus.oscillators import Conditions

Count = Annotated[int, Meta(ge=0)]
_MOST_PROCESSES = 64


class Departure(Settings, frozen=True):
    """A node that stops without a word, once it has done `iteration` iterations."""

    node: Count
    iteration: Count


class Outage(Settings, frozen=True):
    """A link that carries nothing from iteration `start` until `end`, or for good."""

    link: tuple[Count, Count]
    start: Count = 0
    end: Count | None = None


class ConsensusNetwork(Conditions, frozen=True, kw_only=True):
    """The graph is `links`, or else a random one. `loss` is the share of messages lost."""

    algorithm: Algorithm = "HA-DKF"
    nodes: Annotated[int, Meta(ge=2, le=2000)]
    links: tuple[tuple[int, int], ...] | None = None
    connectivity: Annotated[float, Meta(gt=0, le=1)] | None = None
    iterations: Annotated[int, Meta(ge=1, le=1_000_000)] = 150
    loss: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    outages: tuple[Outage, ...] = ()
    departures: tuple[Departure, ...] = ()
    processes: bool = False
    timeout_s: Positive = 2.0
    seed: Count = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.links is not None and self.connectivity is not None:
            raise ValueError("give `links` or `connectivity`, not both")
        if self.processes and self.nodes > _MOST_PROCESSES:
            raise ValueError(f"`processes` allows {_MOST_PROCESSES} nodes at most")
        if any(departure.node >= self.nodes for departure in self.departures):
            raise ValueError(f"`departures` may only name the nodes 0 to {self.nodes - 1}")
        for key, links in (("links", self.links), ("outages", [o.link for o in self.outages])):
            if any(a == b or min(a, b) < 0 or max(a, b) >= self.nodes for a, b in links or ()):
                raise ValueError(
                    f"each of `{key}` must join two of the nodes 0 to {self.nodes - 1}"
                )

    def graph(self) -> Flags:
        random = np.random.default_rng([self.seed, *b"graph"])
        return given_or_random(self.nodes, self.links, self.connectivity, random)

    def random_of(self, node: int) -> np.random.Generator:
        """The source of one node's noise, the same in whichever process it runs."""
        return np.random.default_rng([self.seed, node, *b"node"])

    def iterations_of(self, node: int) -> int:
        ends = [departure.iteration for departure in self.departures if departure.node == node]
        return min([self.iterations, *ends])

    def failed_links(self, iteration: int) -> Flags:
        current = (
            o for o in self.outages if o.start <= iteration and (o.end is None or iteration < o.end)
        )
        return linked(self.nodes, [outage.link for outage in current])

    def deliverable(self, exchange: int) -> Flags:
        """Whether a message from each column's node would reach each row's, in one exchange."""
        working = ~self.failed_links(exchange // len(FUSIONS[self.algorithm]))
        if self.loss:
            random = np.random.default_rng([self.seed, exchange, *b"loss"])
            working &= random.random(working.shape) >= self.loss
        return working


class Configuration(Settings, frozen=True, kw_only=True):
    """An `array` configuration file that chooses consensus."""

    version: Literal[1] = 1
    consensus: ConsensusNetwork
