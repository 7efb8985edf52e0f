"""Replaying a recorded run: the loop's own controller steers again, on the recorded soundings."""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from msgspec import structs
from threadpoolctl import threadpool_limits

from drivers.findings import Finding, code_of
from hwtrack.closed_loop.air.timebase import TimeBase
from hwtrack.closed_loop.config import ArrayConfig, Payload
from hwtrack.closed_loop.messages import (
    Accelerations,
    Forecast,
    NodeMessage,
    Soundings,
    TransmitterHealth,
    Weights,
)
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.nodes.controller import Controller
from hwtrack.closed_loop.nodes.roster import Roster
from hwtrack.closed_loop.plugins import Plugins, PrecoderChoice, TrackerChoice, with_algorithms
from hwtrack.closed_loop.recorded.history import ArrayHistory, SlicingMonitor, TimedResult
from hwtrack.closed_loop.recorded.scoring import MeasuredChannels, WeightScore
from hwtrack.closed_loop.recorded.store import StoredArrayRun
from hwtrack.closed_loop.recorded.timeline import RunTimeline, figures_of, slice_s
from hwtrack.closed_loop.score import ArrayResult

_Kind = TypeVar("_Kind", bound=NodeMessage)
_TOLERATED_DB, _TOLERATED_SD = 1.0, 3.0


@dataclass(frozen=True, eq=False)
class ArrayReplay(TimedResult):
    """`result` scores the replayed weights, and `rescored` the recorded ones in the same way.

    `recorded` is what the receivers really measured.
    """

    result: ArrayResult
    rescored: ArrayResult
    recorded: ArrayHistory
    timeline: RunTimeline
    algorithms: dict[str, str]

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {
            "algorithms": self.algorithms,
            "rescored": self.rescored.to_json()["array"],
            "measured": self.recorded.result.to_json()["array"],
        }

    def _facts(self) -> Mapping[str, object]:
        return self.algorithms | {"beam_db": self.result.beam_db, "null_db": self.result.null_db}


def replay_array(
    run: str | Path,
    *,
    precoder: PrecoderChoice = None,
    tracker: TrackerChoice = None,
    config: ArrayConfig | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> ArrayReplay:
    """Score other algorithms on the channels that a run measured.

    Args:
        run: The folder in which it was recorded.
        precoder: As for `run_array`. Default: the configuration's; a run imports no code.
        tracker: The same.
        config: What the replayed algorithms are told, such as other clocks. Default: the run's.
        seed: For the losses and jitter of the configuration's [network]. Default: 0.
        progress: Is called with the seconds replayed so far.
    """
    stored = StoredArrayRun.open(run)
    config, plugins = with_algorithms(config or stored.config, precoder, tracker)
    monitor = SlicingMonitor(stored.config, stored.header.duration_s)
    replay = _Replay(stored, config, plugins, seed)
    with threadpool_limits(1):
        for message, now_s in stored.messages():
            monitor.hear(message, now_s)
            replay.hear(message, now_s)
            if plugins.failure:
                raise plugins.failure
            if progress and isinstance(message, Weights):
                progress(now_s)
    history = monitor.history(stored)
    from_s = history.timeline.scored_s if math.isfinite(history.timeline.scored_s) else 0.0
    result, timeline = replay.new.scored(from_s)
    rescored, old = replay.old.scored(from_s)
    warnings = [each for each in history.warnings if code_of(each) == "interrupted"]
    warnings += [*replay.warnings, *_disagreement(history, rescored, old)]
    if result.beam_db is None:
        warnings.append(
            Finding(
                "no-beam",
                "The replay formed no beam: no prediction was good enough to send on, or the run "
                "is too short.",
            )
        )
    for role, name in stored.header.plugins.items():
        if {"precoder": precoder, "tracker": tracker}[role] is None:
            advice = (
                f"The run used the {role} {name}, and this replay the configuration's. To use "
                f"yours, name it with --{role}."
            )
            warnings.append(Finding("overridden", advice))
    names = {"tracker": config.tracker, "precoder": config.precoder, **plugins.names}
    return ArrayReplay(
        replace(result, warnings=tuple(warnings)), rescored, history, timeline, names
    )


def _disagreement(history: ArrayHistory, rescored: ArrayResult, old: RunTimeline) -> list[Finding]:
    """The recorded weights must score what they were measured to give."""
    scores, found = old.intervals(figures_of(rescored).items()), []
    for key, measured in history.intervals.items():
        if key in ("beam_db", "null_db") and (score := scores.get(key)):
            sd_db = math.hypot(score.high - score.value, measured.high - measured.value)
            if abs(score.value - measured.value) > max(_TOLERATED_DB, _TOLERATED_SD * sd_db):
                message = (
                    f"The recorded weights score a {key[:4]} of {score.value:.1f} dB, but gave "
                    f"{measured.value:.1f} dB. Soundings do not show fading, echoes, distortion or "
                    "late samples, and wrong clocks misjudge the time between them. Use the "
                    "scores to rank algorithms, and confirm the best in a live run."
                )
                found.append(Finding("model-mismatch", message))
    return found


class _StandIn(ArrayNode):
    """Steers in the place of the recorded node. Its clock is the master's."""

    def __init__(self, config: ArrayConfig, plugins: Plugins) -> None:
        if config.payload.kind in ("file", "zmq"):  # only their bandwidth counts
            config = structs.replace(
                config, payload=Payload(kind="qpsk", streams=config.payload.streams)
            )
        super().__init__(config, config.master, config.rate_hz, np.random.default_rng(0), None)
        self.plugins, self.time_base = plugins, TimeBase(config.carrier_hz, 0.0, 0.0, 0.0)
        self.controller = Controller(self)

    def say(self, kind: type[_Kind], **fields: Any) -> _Kind:
        self._outbox.append(message := kind(sender=self.name, boot=0, count=0, epoch=0, **fields))
        return message

    def _take(self, message: NodeMessage) -> None:
        self.controller.observe(message)

    def _leave(self) -> None:
        self.controller = Controller(self)


class _Replay:
    """It steers when the recorded node did, and weights take as long to reach the antennas."""

    def __init__(
        self, run: StoredArrayRun, config: ArrayConfig, plugins: Plugins, seed: int
    ) -> None:
        self._config, self._random = run.config, np.random.default_rng(seed)
        self.old, self.new = (
            WeightScore(run.config, slice_s(run.config, run.header.duration_s)) for _ in range(2)
        )
        self.warnings: dict[Finding, None] = {}
        self._node, self._roster = _StandIn(config, plugins), Roster(run.config)
        self._channels = MeasuredChannels(run.config)
        self._under_way: list[tuple[float, int, NodeMessage]] = []
        self._order = itertools.count()
        self._delays_s = {node.name: config.planned_lead_s for node in config.transmitters}
        self._steerer, self._steered_s = config.master, -math.inf

    def hear(self, message: NodeMessage, now_s: float) -> None:
        epoch, network = self._roster.epoch, self._config.network
        is_current = self._roster.admit(message, now_s)
        if self._roster.epoch != epoch:
            self._channels, self._node.now_s = MeasuredChannels(self._config), 0.0
            self.old.restart()
            self.new.restart()
        if not is_current or isinstance(message, Forecast):
            return
        if isinstance(message, Weights):
            self._send(self.old, message, message.sender)
            if message.sender == self._steerer or now_s > self._steered_s + self._config.patience_s:
                self._steerer, self._steered_s = message.sender, now_s
                self._steer(message.ready_s, now_s)
            return
        if message.sender == self._steerer:
            heapq.heappush(self._under_way, (now_s, next(self._order), message))
        elif self._random.random() >= network.loss:
            due_s = now_s + network.delay_s + self._random.random() * network.jitter_s
            heapq.heappush(self._under_way, (due_s, next(self._order), message))
        if isinstance(message, TransmitterHealth) and message.lead_s:
            transit_s = message.usage.transit_s if message.usage else network.delay_s
            self._delays_s[message.sender] = message.lead_s + transit_s
        elif isinstance(message, Accelerations):
            self._channels.tracking.add_accelerations(message)
        elif isinstance(message, Soundings):
            for instant in self._channels.add(message):
                self.old.add(instant, now_s)
                self.new.add(instant, now_s)

    def _steer(self, ready_s: float, now_s: float) -> None:
        node = self._node
        while self._under_way and self._under_way[0][0] <= now_s:
            due_s, _, message = heapq.heappop(self._under_way)
            node.now_s = ready_s - (now_s - due_s)
            node.hear(message)
        node.now_s = ready_s
        node.controller.steer(ready_s)
        for said in node.messages():
            if isinstance(said, Weights):
                self._send(self.new, said, None)
            elif isinstance(said, Forecast):
                self.new.expect(said)
                self.warnings |= dict.fromkeys(map(Finding, said.codes, said.warnings))

    def _send(self, score: WeightScore, weights: Weights, sender: str | None) -> None:
        is_own, loss = self._config.feedback == "broadcast", self._config.network.loss
        for number, (name, delay_s) in enumerate(self._delays_s.items()):
            if sender in (name, None) if is_own else self._random.random() >= loss:
                score.send(number, weights.ready_s + delay_s, weights)
