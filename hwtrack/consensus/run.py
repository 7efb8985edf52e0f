"""Running one leaderless array, and judging how well it agreed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration.arrays import Flags, Floats
from drivers.findings import Finding, findings_json
from hwtrack.consensus.batch import iterate
from hwtrack.consensus.graph import components, metropolis_weights, weights_as_heard
from hwtrack.consensus.network import ConsensusNetwork
from hwtrack.consensus.node import FUSIONS
from hwtrack.consensus.oscillators import DRAWS, spread_rad
from hwtrack.results import Result

RESULT_VERSION = 1
AGREED_DEG = 3.0
SETTLED_SHARE = 0.2  # the last part of a run, over which its residual is taken


@dataclass(frozen=True, eq=False)
class ConsensusRun(Result):
    """True states just before each update, as (iterations, nodes). A node that has left is NaN."""

    network: ConsensusNetwork
    graph: Flags
    frequency_hz: Floats
    phase_rad: Floats

    @property
    def remaining(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.phase_rad[-1])).tolist()

    @property
    def groups(self) -> list[list[int]]:
        """The sets of nodes that could still reach one another at the end."""
        working = self.graph & ~self.network.failed_links(len(self.phase_rad) - 1)
        return components(working, self.remaining)

    def spread_deg(self, nodes: list[int] | None = None) -> Floats:
        """The spread of total phase at each iteration, over `nodes` or all that remain."""
        chosen = self.remaining if nodes is None else nodes
        if len(chosen) < 2:
            return np.zeros(len(self.phase_rad))
        states = self.frequency_hz[:, chosen], self.phase_rad[:, chosen]
        return np.degrees(spread_rad(*states, self.network.update_period_s))

    def residual_deg(self, nodes: list[int] | None = None) -> float:
        return float(settled(self.spread_deg(nodes)).mean())

    @property
    def beam_db(self) -> float:
        """The remaining nodes' power over that of incoherent transmission, after settling."""
        total_rad = math.tau * self.network.update_period_s * self.frequency_hz + self.phase_rad
        field = np.exp(1j * settled(total_rad)[:, self.remaining]).sum(axis=1)
        return 10 * math.log10(np.mean(np.abs(field) ** 2) / len(self.remaining))

    @property
    def warnings(self) -> list[Finding]:
        warnings = []
        if len(self.phase_rad) < self.network.iterations:
            warnings.append(
                Finding("interrupted", f"The run ended after {len(self.phase_rad)} iterations.")
            )
        done = np.isfinite(self.phase_rad).sum(axis=0)
        for node in np.flatnonzero(done < len(self.phase_rad)):
            warnings.append(
                Finding("absent-nodes", f"Node {node} left after {done[node]} iterations.")
            )
        if len(self.groups) > 1:
            warnings.append(disconnection(self.groups))
        elif self.residual_deg() > max(AGREED_DEG, 3 * math.degrees(self.network.floor_rad)):
            warnings.append(
                Finding(
                    "short-record",
                    "The nodes are far from the floor. Give them more iterations or links.",
                )
            )
        return warnings

    def to_json(self) -> dict[str, Any]:
        network, spread_deg = self.network, self.spread_deg()
        consensus = {
            "version": RESULT_VERSION,
            "level": "states",
            "algorithm": network.algorithm,
            "nodes": network.nodes,
            "links": np.argwhere(np.triu(self.graph)).tolist(),
            "iterations": len(spread_deg),
            "messages_per_iteration": len(FUSIONS[network.algorithm]),
            "iterations_to_3_deg": iterations_to_agree(spread_deg),
            "residual_deg": self.residual_deg(),
            "floor_deg": math.degrees(network.floor_rad),
            "groups": [
                {"nodes": nodes, "residual_deg": self.residual_deg(nodes)} for nodes in self.groups
            ],
            "spread_deg": spread_deg.tolist(),
        }
        array = {"beam_db": self.beam_db, "ideal_beam_db": 10 * math.log10(len(self.remaining))}
        return {"array": array | {"null_db": None}, "consensus": consensus} | findings_json(
            self.warnings
        )


def disconnection(groups: list[list[int]] | list[list[str]]) -> Finding:
    listed = " and ".join(str(group) for group in groups)
    return Finding(
        "network",
        f"The graph is disconnected: the groups {listed} cannot agree with one another. Add a link "
        "between them.",
    )


def settled(values: Floats) -> Floats:
    """The last rows, by which a run should have settled."""
    return values[-math.ceil(SETTLED_SHARE * len(values)) :]


def iterations_to_agree(spread_deg: Floats) -> int | None:
    """How many updates bring the spread under AGREED_DEG for the first time."""
    agreed = np.flatnonzero(spread_deg < AGREED_DEG)
    return int(agreed[0]) if len(agreed) else None


def run_network(
    network: ConsensusNetwork, progress: Callable[[float], None] | None = None
) -> ConsensusRun:
    """Run in this process or in one for each node, to the same result. Ctrl-C keeps the past."""
    graph = network.graph()
    states = np.full((2, network.iterations, network.nodes), np.nan)
    done = 0
    try:
        for done in (_separately if network.processes else _batched)(network, states):
            if progress:
                progress(done)
        done = int(np.isfinite(states[0]).any(axis=1).sum())
    except KeyboardInterrupt:
        if not done:
            raise
    if not done:
        raise RuntimeError("No node finished an iteration.")
    return ConsensusRun(network, graph, states[0, :done], states[1, :done])


def _batched(network: ConsensusNetwork, states: Floats) -> Iterator[int]:
    """Fill `states`, yielding the number of iterations that are complete."""
    nodes = range(network.nodes)
    randoms, ends = (
        [network.random_of(n) for n in nodes],
        np.array([*map(network.iterations_of, nodes)]),
    )
    weights, exchanges = metropolis_weights(network.graph()), len(FUSIONS[network.algorithm])

    def draw() -> Floats:
        return np.column_stack([random.standard_normal(DRAWS) for random in randoms])

    def weights_in(exchange: int) -> Floats:
        present = exchange // exchanges < ends
        return weights_as_heard(weights, network.deliverable(exchange) & present)

    steps = iterate(network.algorithm, network, draw, weights_in)
    for iteration in range(network.iterations):
        states[:, iteration] = np.where(iteration < ends, next(steps), np.nan)
        yield iteration + 1


def _separately(network: ConsensusNetwork, states: Floats) -> Iterator[int]:
    from hwtrack.consensus.processes import NodeProcesses

    counts = np.zeros(network.nodes, int)
    with NodeProcesses(network) as processes:
        for iteration, node, frequency_hz, phase_rad in processes.reports():
            states[:, iteration, node] = frequency_hz, phase_rad
            counts[node] = iteration + 1
            yield int(counts[processes.running].min())
