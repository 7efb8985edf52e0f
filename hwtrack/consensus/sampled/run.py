"""Running a leaderless array of radios, on the closed loop's runner."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from drivers.errors import InputError
from drivers.findings import code_of
from hwtrack.closed_loop.config import ArrayConfig, Node, Transmitter
from hwtrack.closed_loop.messages import KINDS, NodeMessage
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.payload.streams import PayloadStreams
from hwtrack.closed_loop.run import run_array
from hwtrack.closed_loop.running.design import Design
from hwtrack.consensus.sampled.config import ConsensusConfig
from hwtrack.consensus.sampled.messages import Opinion
from hwtrack.consensus.sampled.nodes import BeaconNode, MemberNode
from hwtrack.consensus.sampled.score import SampledConsensus, SumScorer
from hwtrack.runtime.messaging.array_status import Control
from hwtrack.runtime.viewers import Viewers

_STEPS_PER_UPDATE = 4.5
# The scorer says these in a leaderless array's own terms.
_RESTATED_CODES = ("absent-nodes", "weak-beam")


class Leaderless(Design):
    kinds = (*KINDS, Opinion)

    def __init__(self, config: ConsensusConfig) -> None:
        self.longest_step_s = config.update_period_s / _STEPS_PER_UPDATE
        self.scorer = SumScorer(config)
        self._config = config
        self._events: list[tuple[float, Control]] = []
        for absence in config.consensus.absences:
            self._events.append((absence.start_s, Control(node_out=absence.node)))
            self._events.append((absence.end_s or math.inf, Control(node_in=absence.node)))
        self._events.sort(key=lambda event: event[0])

    def new_node(
        self,
        config: ArrayConfig,
        settings: Node,
        rate_hz: float,
        random: np.random.Generator,
        payload: PayloadStreams,
    ) -> ArrayNode:
        if not isinstance(settings, Transmitter):
            return super().new_node(config, settings, rate_hz, random, payload)
        kind = MemberNode if settings in config.listeners else BeaconNode
        return kind(self._config, settings, rate_hz, random, payload)

    def hear(self, message: NodeMessage) -> None:
        self.scorer.hear(message)

    def controls(self, time_s: float) -> list[Control]:
        due = [control for due_s, control in self._events if due_s <= time_s]
        del self._events[: len(due)]
        return due


def run_consensus_array(
    config: ConsensusConfig,
    *,
    duration_s: float | None = None,
    seed: int = 0,
    nodes: Sequence[str] = (),
    simulate: bool = False,
    audience: Viewers | None = None,
    progress: Callable[[float], None] | None = None,
) -> SampledConsensus:
    """Let radios agree on a carrier with no leader, and measure their sum. Ctrl-C keeps the result.

    Args:
        config: From `load_consensus_config`.
        duration_s: Default: the configuration's. It may be infinite.
        seed: For simulated clocks, noise and losses. Default: 0.
        nodes: Run only these, and reach the others at their endpoints. Default: all.
        simulate: Put simulated radios in the place of those that the configuration names.
            Default: False.
        audience: Gets all messages. Default: nobody.
        progress: Is called with the seconds run so far. Default: nothing is.
    """
    if config.consensus.absences and config.has_radios and not simulate:
        raise InputError("`consensus.absences` is for simulated radios. Stop a --node instead.")
    design = Leaderless(config)
    array = run_array(
        config,
        duration_s=duration_s,
        seed=seed,
        nodes=nodes,
        simulate=simulate,
        audience=audience,
        progress=progress,
        design=design,
    )
    findings = [said for said in array.warnings if code_of(said) not in _RESTATED_CODES]
    return design.scorer.result(array, findings)
