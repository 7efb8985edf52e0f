"""Watching an array through its messages alone: its state at any time, and its score."""

import math
from typing import Literal, TypeVar

from drivers.findings import Finding
from hwtrack.closed_loop.config import ArrayConfig, Receiver, Transmitter
from hwtrack.closed_loop.messages import (
    Forecast,
    NodeMessage,
    ReceiverHealth,
    Soundings,
    TransmitterHealth,
)
from hwtrack.closed_loop.nodes.roster import Roster
from hwtrack.closed_loop.score import ArrayResult, PowerSums
from hwtrack.runtime.messaging.array_status import ArrayStatus, LinkStatus, NodeStatus

_Kind = TypeVar("_Kind", bound=NodeMessage)
_REMEMBERED_FRAMES = 2048
_MOST_WARNINGS = 8
_SILENT_SHARE_TO_WARN = 0.05
_SHORTFALL_TO_WARN_DB = 6.0


class ArrayMonitor:
    """Times are the run's own. Scoring starts `settle_s` after the first payload."""

    def __init__(self, config: ArrayConfig) -> None:
        self.config = config
        self._roster = Roster(config)
        self._now_s = 0.0
        self._sent: dict[str, dict[int, float]] = {node.name: {} for node in config.transmitters}
        self._forecast: Forecast | None = None
        self._first_payload_s = math.inf
        self._whole, self._settled, self._recent = (
            PowerSums(config),
            PowerSums(config),
            PowerSums(config),
        )
        self._warnings: dict[Finding, None] = {}
        self._ever_sent: set[str] = set()

    def hear(self, message: NodeMessage, now_s: float) -> None:
        self._now_s = now_s
        if not self._roster.admit(message, now_s):
            return
        if isinstance(message, TransmitterHealth) and message.tuning:
            sent = self._sent[message.sender]
            sent.pop(message.frame, None)
            sent[message.frame] = message.power
            if len(sent) > _REMEMBERED_FRAMES:
                del sent[next(iter(sent))]
            if message.power:
                self._ever_sent.add(message.sender)
        elif isinstance(message, ReceiverHealth):
            self._score(message)
        elif isinstance(message, Forecast):
            self._forecast = message
            if self._is_settled and len(self._warnings) < _MOST_WARNINGS:
                self._warnings |= dict.fromkeys(
                    Finding("geometry", text) for text in message.warnings
                )

    def status(self, now_s: float, controllable: bool = False) -> ArrayStatus:
        """The array now, with the powers that were measured since the last call."""
        self._now_s, config = now_s, self.config
        recent, self._recent = self._recent.result(), PowerSums(config)
        return ArrayStatus(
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
        if not self._whole.frames:
            return self._whole.result(
                (Finding("no-beam", f"No beam was formed. {self._obstacle()}"),)
            )
        sums = self._settled if self._settled.frames else self._whole
        warnings = list(self._warnings)
        if sums is self._whole:
            warnings.append(
                Finding(
                    "short-record",
                    f"The run ended before settle_s, {self.config.settle_s:g} s after the beam "
                    "formed, so these figures include the start.",
                )
            )
        else:
            span_s = self._now_s - self._first_payload_s - self.config.settle_s
            silent_s = span_s - (sums.frames + 2) * self.config.frame.period_s
            if silent_s > _SILENT_SHARE_TO_WARN * span_s:
                warnings.append(
                    Finding(
                        "muted",
                        f"For {silent_s / span_s:.0%} of the time no payload was sent or measured.",
                    )
                )
        score = sums.result()
        shortfall_db = (score.null_db or -math.inf) - (score.forecast_null_db or math.inf)
        if sums is self._settled and shortfall_db > _SHORTFALL_TO_WARN_DB:
            warnings.append(
                Finding(
                    "model-mismatch",
                    f"The nulls are {shortfall_db:.0f} dB shallower than forecast. Unless nodes "
                    "dropped out or ran dry, the clocks or the channel wander more than is "
                    "configured.",
                )
            )
        absent = [name for name in self._sent if name not in self._ever_sent]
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
        return sums.result(tuple(warnings))

    @property
    def _is_settled(self) -> bool:
        return self._now_s >= self._first_payload_s + self.config.settle_s

    def _latest(self, name: str, kind: type[_Kind]) -> _Kind | None:
        return self._roster.latest(name, kind, self._now_s - self.config.patience_s)

    def _score(self, health: ReceiverHealth) -> None:
        if health.power is None or not health.gains:
            return
        incoherent = sum(
            gain * self._sent_power(name, health.frame)
            for gain, name in zip(health.gains, self._sent, strict=True)
        )
        if incoherent:
            self._first_payload_s = min(self._first_payload_s, self._now_s)
            for sums in (self._whole, self._recent, *[self._settled] * self._is_settled):
                sums.add(health.sender, health.power, incoherent, self._forecast)

    def _sent_power(self, name: str, frame: int) -> float:
        """If the word for `frame` was lost, the latest stands in."""
        latest = self._latest(name, TransmitterHealth)
        return self._sent[name].get(frame, latest.power) if latest and latest.tuning else 0.0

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
            return (
                "No transmitter joined the array. Run for longer; check that the master hears "
                "them well above its noise, with carriers within 0.3 of `rate_hz` of its own."
            )
        return (
            "Transmitters joined, but no prediction was good enough to send on. Run for longer, "
            "shorten `update_period_s` or `lead_s`, raise `sounding.amplitude` or, on a slow "
            "network, `timeout_s`."
        )
