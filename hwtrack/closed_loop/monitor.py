"""Watching an array through its messages alone: its state at any time, and its score."""

import dataclasses
import math
from typing import Literal, TypeVar

from drivers.findings import Finding, FindingJson
from hwtrack.closed_loop.alignment import AlignmentMeter
from hwtrack.closed_loop.config import ArrayConfig, Receiver, Transmitter
from hwtrack.closed_loop.diagnosis import Diagnosis
from hwtrack.closed_loop.ledger import Ledger
from hwtrack.closed_loop.messages import (
    Forecast,
    NodeMessage,
    ReceiverHealth,
    Soundings,
    TransmitterHealth,
    Weights,
)
from hwtrack.closed_loop.nodes.roster import Roster
from hwtrack.closed_loop.score import ArrayResult, PowerSums
from hwtrack.runtime.messaging.array_status import (
    ArrayStatus,
    LinkStatus,
    NodeStatus,
)

_Kind = TypeVar("_Kind", bound=NodeMessage)
_FINDINGS_PERIOD_S = 1.0


class ArrayMonitor:
    """Times are the run's own. Scoring starts `settle_s` after the first payload.

    `edge_cycles` is how far the payload's band reaches, in cycles per sample.
    """

    def __init__(self, config: ArrayConfig, edge_cycles: float = 0.0) -> None:
        self.config = config
        self._roster = Roster(config)
        self._now_s = 0.0
        self._ledger = Ledger(config, lambda name: self._latest(name, TransmitterHealth))
        self._diagnosis = Diagnosis(config, edge_cycles)
        self._alignment = AlignmentMeter(config)
        self._forecast: Forecast | None = None
        self._first_payload_s = math.inf
        self._whole, self._settled, self._recent = (PowerSums(config) for _ in range(3))
        self._status_s = 0.0
        self._symbols: dict[str, list[tuple[float, float]]] = {}
        self._findings: tuple[float, list[FindingJson]] = 0.0, []
        self._ever_sent: set[str] = set()

    def hear(self, message: NodeMessage, now_s: float) -> None:
        self._now_s = now_s
        if not self._roster.admit(message, now_s):
            return
        if isinstance(message, TransmitterHealth) and message.tuning:
            self._ledger.add(message)
            if message.power:
                self._ever_sent.add(message.sender)
        elif isinstance(message, ReceiverHealth):
            self._score(message)
        elif isinstance(message, Weights):
            self._ledger.issues.add_weights(message)
        elif isinstance(message, Forecast):
            self._forecast = message
            self._ledger.expect(message)
        if self._is_settled:
            self._examine(message)

    def status(self, now_s: float, controllable: bool = False) -> ArrayStatus:
        """The array now, with the powers that were measured since the last call."""
        self._now_s, config = now_s, self.config
        recent, self._recent = self._recent.result(now_s - self._status_s), PowerSums(config)
        self._status_s = now_s
        if self._is_settled and now_s >= self._findings[0] + _FINDINGS_PERIOD_S:
            self._findings = now_s, self.result().findings
        symbols, self._symbols = self._symbols, {}
        return ArrayStatus(
            master=config.master,
            payload=config.payload.kind,
            null_all_db=recent.null_all_db,
            forecast_null_all_db=recent.forecast_null_all_db,
            on_air=recent.on_air,
            evm_db=recent.evm_db,
            bit_error_rate=recent.bit_error_rate,
            lead_s=recent.latency_s.get("lead"),
            constellations=symbols,
            findings=self._findings[1],
            time_s=now_s,
            title=config.title,
            update_period_s=config.update_period_s,
            tracker=config.tracker,
            controllable=controllable,
            beam_db=recent.beam_db,
            forecast_beam_db=recent.forecast_beam_db,
            ideal_beam_db=recent.ideal_beam_db,
            null_db=recent.null_db,
            forecast_null_db=recent.forecast_null_db,
            nodes=[
                *map(self._transmitter_status, config.transmitters),
                *map(self._receiver_status, config.receivers),
            ],
            links=[
                self._link_status(row, column)
                for row in range(len(config.receivers))
                for column in range(len(config.transmitters))
            ],
        )

    def result(self) -> ArrayResult:
        """The score after settling or, with a warning, whatever there is."""
        config, span_s = self.config, max(self._now_s - self._first_payload_s, 0.0)
        if not self._whole.frames:
            failure = Finding("no-beam", f"No beam was formed. {self._obstacle()}")
            return dataclasses.replace(self._whole.result(span_s), warnings=(failure,))
        sums, warnings = self._settled, []
        if sums.frames:
            span_s -= config.settle_s
        else:
            sums = self._whole
            if not self._is_settled:
                message = (
                    f"The run ended before settle_s, {config.settle_s:g} s after the beam formed, "
                    "so these figures include the start."
                )
                warnings.append(Finding("short-record", message))
        score = sums.result(span_s)
        names = [node.name for node in config.transmitters]
        gone = {name for name in names if not self._latest(name, TransmitterHealth)}
        if self._is_settled or score.is_silent:
            warnings += self._diagnosis.findings(score, sums, span_s, gone)
        absent = [name for name in names if name not in self._ever_sent]
        absent += [name for name, value in score.receivers_db.items() if value is None]
        if absent:
            warnings.append(
                Finding("absent-nodes", f"These nodes took no part: {', '.join(absent)}.")
            )
        if self._roster.misfits:
            warnings.append(
                Finding(
                    "network",
                    f"{self._roster.misfits} messages did not fit this array and were dropped. "
                    "Give every node the same configuration.",
                )
            )
        if score.is_silent:
            score = dataclasses.replace(score, null_db=None, null_all_db=None)
        return dataclasses.replace(
            score,
            timing_error_s=self._alignment.rms_s,
            amplifiers=self._diagnosis.amplifiers,
            warnings=tuple(warnings),
        )

    @property
    def _is_settled(self) -> bool:
        return self._now_s >= self._first_payload_s + self.config.settle_s

    def _latest(self, name: str, kind: type[_Kind]) -> _Kind | None:
        return self._roster.latest(name, kind, self._now_s - self.config.patience_s)

    def _score(self, health: ReceiverHealth) -> None:
        if health.power is None or not health.gains:
            return
        sent = self._ledger.sent_to(health)
        if not sent.incoherent:
            return
        self._first_payload_s = min(self._first_payload_s, self._now_s)
        for sums in (self._whole, self._recent, *[self._settled] * self._is_settled):
            sums.add(health, sent)
        if self._is_settled:
            self._diagnosis.mixers.hear_health(health, sent)
        if health.decoded and health.decoded.symbols:
            scale = math.sqrt(sent.incoherent / self.config.stream_count)
            self._symbols[health.sender] = [
                (round(i / scale, 4), round(q / scale, 4)) for i, q in health.decoded.symbols
            ]

    def _examine(self, message: NodeMessage) -> None:
        if isinstance(message, TransmitterHealth | ReceiverHealth):
            self._diagnosis.hear_health(message)
        elif isinstance(message, Forecast):
            self._diagnosis.hear_forecast(message)
        elif isinstance(message, Soundings):
            self._diagnosis.mixers.hear_soundings(message)
            if message.sender == self.config.master:
                self._alignment.add(message)

    def _transmitter_status(self, node: Transmitter) -> NodeStatus:
        state: Literal["active", "muted", "out"] = "out"
        if health := self._latest(node.name, TransmitterHealth):
            state = "active" if health.power else "muted"
        return NodeStatus(name=node.name, role="transmitter", state=state)

    def _receiver_status(self, node: Receiver) -> NodeStatus:
        is_there = self._latest(node.name, ReceiverHealth) is not None
        return NodeStatus(name=node.name, role=node.role, state="active" if is_there else "out")

    def _link_status(self, row: int, column: int) -> LinkStatus:
        sender, receiver = self.config.transmitters[column].name, self.config.receivers[row].name
        soundings = self._latest(receiver, Soundings)
        is_there = self._latest(sender, TransmitterHealth) and self._latest(
            receiver, ReceiverHealth
        )
        if not is_there and self._whole.frames:
            return LinkStatus(transmitter=sender, receiver=receiver, state="lost")
        if not soundings:
            return LinkStatus(transmitter=sender, receiver=receiver, state="acquiring")
        reading = soundings.links[column]
        is_locked = reading.state == "locked"
        forecast = self._forecast if is_locked else None
        return LinkStatus(
            transmitter=sender,
            receiver=receiver,
            state=reading.state,
            error_rad=forecast.error_rad[row][column] if forecast else None,
            sd_rad=forecast.error_sd_rad[row][column] if forecast else None,
            frequency_hz=reading.frequency_hz if is_locked else None,
        )

    def _obstacle(self) -> str:
        config = self.config
        if not self._latest(config.master, ReceiverHealth):
            return f"Nothing came from the master, {config.master}. Start it, or mend the network."
        healths = [self._latest(node.name, TransmitterHealth) for node in config.transmitters]
        if not any(healths):
            return "Nothing came from any transmitter. Start them, or mend the network."
        if not any(health and health.tuning for health in healths):
            if dry := [health.sender for health in healths if health and health.underflows]:
                return (
                    f"The radio of {', '.join(dry)} ran dry, so its samples never left. Raise "
                    '`lead_s`, set it to "auto", or free the computer.'
                )
            return (
                "No transmitter joined the array. Run for longer; check that the master hears "
                "them well above its noise, with carriers within 0.3 of `rate_hz` of its own."
            )
        return (
            "Transmitters joined, but no prediction was good enough to send on. Run for longer, "
            "shorten `update_period_s` or `lead_s`, raise `sounding.amplitude` or, on a slow "
            "network, `timeout_s`."
        )
