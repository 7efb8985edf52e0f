"""The closed loop's transmitters, with their weights from consensus and not from a tracker."""

import logging
import math
from typing import Any

import numpy as np

from drivers.streams import Block
from hwtrack.closed_loop.config import Transmitter
from hwtrack.closed_loop.messages import NodeMessage, Soundings, TransmitterHealth, Weight, Weights
from hwtrack.closed_loop.nodes.transmitter import TransmitterNode
from hwtrack.closed_loop.payload.streams import PayloadStreams
from hwtrack.consensus.sampled.config import ConsensusConfig
from hwtrack.consensus.sampled.listening import (
    BeaconListener,
    HeardCarrier,
    PathCalibration,
    Sighting,
)
from hwtrack.consensus.sampled.member import Member
from hwtrack.consensus.sampled.messages import Opinion

_log = logging.getLogger("hwtrack")


class BeaconNode(TransmitterNode):
    """It sounds in its slot, and sends no payload."""

    def _try_to_join(self) -> None:
        super()._try_to_join()
        self._controller = None

    def _weights(self) -> Weights | None:
        return None


class MemberNode(BeaconNode):
    """It also receives, and a sample's index is the same instant in both directions.

    From the receiver it takes its slot, its first carrier and one calibration; no later phase.
    """

    def __init__(
        self,
        config: ConsensusConfig,
        settings: Transmitter,
        rate_hz: float,
        random: np.random.Generator,
        payload: PayloadStreams | None = None,
    ) -> None:
        super().__init__(config, settings, rate_hz, random, payload)
        self._array, self._settings = config, settings
        self._calibration = PathCalibration(self._slot, config.consensus.calibration_updates)
        self._listener: BeaconListener | None = None
        self._member: Member | None = None
        self._share = len(config.listeners) ** -0.5 if config.power_limit == "total" else 1.0

    def feed(self, block: Block) -> None:
        if not self.time_base:
            return
        self._listener = self._listener or BeaconListener(
            self._array, self._settings, self.rate_hz, self.time_base, self.now_s
        )
        beacon = self.recent(self._array.consensus.beacon, TransmitterHealth)
        for sighting in self._listener.feed(block, beacon):
            self._sight(sighting)

    def messages(self) -> list[NodeMessage]:
        if self._member:
            self._member.act(self.now_s)
        return super().messages()

    def _take(self, message: NodeMessage) -> None:
        super()._take(message)
        if isinstance(message, Soundings):
            self._calibration.add_receivers(message)
        elif isinstance(message, Opinion) and self._member:
            self._member.hear(message, self.now_s)

    def _leave(self) -> None:
        """The calibration is kept, since it holds for as long as the radio runs."""
        super()._leave()
        self._listener = self._member = None

    def _sight(self, sighting: Sighting) -> None:
        assert self.time_base
        time_s = self.time_base.own_s(self.frame.observed_s(sighting.frame))
        self._calibration.add_own(sighting, self._tuning, time_s, self._shifted.at(time_s))
        if self._calibration.phase_rad is None:
            return
        if not self._member:
            _log.info(f"{self.name} is calibrated.")
            self._member = Member(self._array, self.name, self._shifted, self._say_opinion)
        self._member.sight(sighting, self.now_s)

    @property
    def _shifted(self) -> HeardCarrier:
        """The carrier of its soundings, against which weights are stated."""
        assert self.time_base
        return HeardCarrier(0.0, 0.0, self.time_base.shift_hz)

    def _weight_rad(self, time_s: float) -> float:
        assert self._member
        ahead_rad = self._member.carrier.at(time_s) - self._shifted.at(time_s)
        return math.remainder(ahead_rad - (self._calibration.phase_rad or 0.0), math.tau)

    def _say_opinion(self, frame: int, **fields: Any) -> Opinion:
        assert self.time_base
        return self.say(
            Opinion,
            frame=frame,
            tuning=self._tuning,
            weight_rad=self._weight_rad(self.time_base.own_s(self.frame.observed_s(frame))),
            calibration_rad=self._calibration.phase_rad,
            **fields,
        )

    def _weights(self) -> Weights | None:
        member, time_base = self._member, self.time_base
        if not (member and time_base and member.fresh_until_s > self.now_s):
            return None
        weights: list[Weight | None] = [None] * self.frame.slots
        weights[self._slot] = Weight(
            amplitude=self._share,
            phase_rad=self._weight_rad(self.now_s),
            frequency_hz=(member.carrier.frequency_hz - time_base.shift_hz) / time_base.pace,
            until_s=time_base.array_s(member.fresh_until_s),
            tuning=self._tuning,
        )
        time_s = time_base.array_s(self.now_s)
        return Weights(sender=self.name, boot=0, count=0, epoch=0, time_s=time_s, weights=weights)
