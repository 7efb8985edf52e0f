"""What an array's nodes are. Another kind of array, such as a leaderless one, overrides this."""

import math
from collections.abc import Callable

import numpy as np

from hwtrack.closed_loop.config import ArrayConfig, Node, Receiver, Transmitter
from hwtrack.closed_loop.messages import KINDS, NodeMessage
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.nodes.receiver import ReceiverNode
from hwtrack.closed_loop.nodes.transmitter import TransmitterNode
from hwtrack.closed_loop.payload.streams import PayloadStreams
from hwtrack.runtime.messaging.array_status import Control

NewNode = Callable[[ArrayConfig, Node, float, np.random.Generator], ArrayNode]


class Design:
    """`kinds` are the messages that it uses. Its nodes need a turn every `longest_step_s`."""

    kinds: tuple[type[NodeMessage], ...] = KINDS
    longest_step_s = math.inf

    def new_node(
        self,
        config: ArrayConfig,
        settings: Node,
        rate_hz: float,
        random: np.random.Generator,
        payload: PayloadStreams,
    ) -> ArrayNode:
        if isinstance(settings, Receiver):
            return ReceiverNode(config, settings, rate_hz, random, payload)
        assert isinstance(settings, Transmitter)
        return TransmitterNode(config, settings, rate_hz, random, payload)

    def hear(self, message: NodeMessage) -> None:
        """It gets every message, as the monitor does."""

    def controls(self, time_s: float) -> list[Control]:
        """What is now due to happen to a simulated array."""
        return []
