"""An array on simulated radios, in one process and as fast as it will go."""

import math

import numpy as np
from msgspec.structs import replace

from hwtrack.closed_loop.config import ArrayConfig, Node
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.nodes.receiver import ReceiverNode
from hwtrack.closed_loop.nodes.transmitter import TransmitterNode
from hwtrack.closed_loop.running.exchange import Exchange
from hwtrack.closed_loop.running.world import simulated_radios
from hwtrack.runtime.messaging.array_status import Control
from sim_backend.medium import Medium
from sim_backend.motion import SimulatedAccelerometer
from sim_backend.radios import SimulatedReceiver, SimulatedTransmitter

_LONGEST_CLOCK_STEP_S = 1e-3
_CLOCK_STEPS_PER_SLOT = 4
_LONGEST_STEP_S, _MOVING_STEP_S, _MESSAGE_STEP_S = 0.1, 0.01, 0.01


class SimulatedArray:
    """The radios, and the nodes on them. Each radio counts samples from an instant of its own."""

    def __init__(self, config: ArrayConfig, exchange: Exchange, seed: int) -> None:
        self.config = config
        self.time_s = 0.0
        self._exchange = exchange
        self._random = np.random.default_rng([seed, *b"nodes"])
        frame = config.frame
        step_s = _MOVING_STEP_S if config.moves else _LONGEST_STEP_S
        self._longest_step_s = min(step_s, exchange.design.longest_step_s)
        clock_step_s = min(frame.slot_s / _CLOCK_STEPS_PER_SLOT, _LONGEST_CLOCK_STEP_S)
        self._medium = medium = Medium(seed, clock_step_s, history_s=0.5 + 2 * frame.period_s)
        self._radios = simulated_radios(config, medium)
        self._sensors = {
            sender.name: SimulatedAccelerometer(sender.motion, seed, number)
            for number, sender in enumerate(config.transmitters)
            if sender.motion and config.accelerometers
        }
        self._start_s = {node.name: -self._random.uniform(0, 100) for node in config.nodes}
        self._sinks = {
            node.name: SimulatedTransmitter(
                medium, self._radios[node.name], gain_db=node.gain_db, **self._tuning(node)
            )
            for node in config.transmitters
        }
        self._sources = {
            node.name: SimulatedReceiver(medium, self._radios[node.name], **self._tuning(node))
            for node in config.receivers + config.listeners
        }
        # The next sample that each may send, and the next that it is to take.
        self._read_index: dict[str, int] = {}
        self._next_index = {node.name: 0 for node in config.nodes}
        for node in config.nodes:
            self._switch_on(node)

    def step(self) -> None:
        """Go on to the next instant at which a node may learn something.

        Nothing has changed for a transmitter since the last such instant, so it makes all its
        samples for the meantime at once, before it hears the news.
        """
        for control in self._exchange.design.controls(self.time_s):
            self.obey(control)
        self.time_s += self._quiet_s()
        nodes = self._exchange.nodes.values()
        for node in nodes:
            if isinstance(node, TransmitterNode):
                self._transmit(node)
        for name in self._sensors:
            self._sense(name)
        for node in nodes:
            if node.name in self._sources:
                self._receive(node)
        self._exchange.carry(self.time_s)
        self._medium.forget_before(self.time_s - self._medium.history_s)

    def obey(self, control: Control) -> None:
        """The update period goes to the nearest number of frames. Unknown names are ignored."""
        config, period_s = self.config, self.config.frame.period_s
        frames = max(round((control.update_period_s or config.update_period_s) / period_s), 1)
        frames = 1 if config.listeners else frames  # they act on every frame
        self.config = self._exchange.monitor.config = replace(
            config,
            tracker=config.tracker if config.moves else control.tracker or config.tracker,
            update_period_s=frames * period_s,
            sounding=replace(config.sounding, period_s=period_s),
        )
        running = self._exchange.nodes
        for name in list(running):
            running[name].config = self.config
            if name == control.node_out:
                del running[name]
        for node in config.nodes:
            if node.name == control.node_in and node.name not in running:
                self._switch_on(node)

    def _tuning(self, node: Node) -> dict[str, float]:
        return {
            "rate_hz": self.config.rate_hz,
            "carrier_hz": self.config.carrier_hz,
            "start_s": self._start_s[node.name],
            "lo_offset_hz": node.lo_offset_hz or 0.0,
        }

    def _switch_on(self, node: Node) -> None:
        """A node that is switched on remembers nothing."""
        config, (random,) = self.config, self._random.spawn(1)
        now_index = self._now_index(node.name)
        self._next_index[node.name] = max(self._next_index[node.name], now_index)
        self._read_index[node.name] = now_index
        exchange = self._exchange
        exchange.nodes[node.name] = exchange.new_node(config, node, config.rate_hz, random)
        exchange.nodes[node.name].now_s = now_index / config.rate_hz

    def _quiet_s(self) -> float:
        waits_s = [
            (node.wanted_index / node.rate_hz - node.now_s)
            for node in self._exchange.nodes.values()
            if isinstance(node, ReceiverNode)
        ]
        # The receivers' frames end at nearly one instant; a little slack serves them in one step.
        frame_s = max(min(waits_s, default=math.inf), 0.0) + self.config.frame.pulse_width_s
        message_s = max(self._exchange.next_due_s - self.time_s, _MESSAGE_STEP_S)
        return min(frame_s, message_s, self._longest_step_s)

    def _now_index(self, name: str) -> int:
        """What the radio's own sample counter shows."""
        reading_s = self._radios[name].oscillator.reading_s(self.time_s)
        return math.ceil((reading_s - self._start_s[name]) * self.config.rate_hz)

    def _sense(self, name: str) -> None:
        true_s, acceleration_m_s2 = self._sensors[name].until(self.time_s)
        node = self._exchange.nodes.get(name)
        if isinstance(node, TransmitterNode):
            reading_s = np.array([*map(self._radios[name].oscillator.reading_s, true_s)])
            node.sense(reading_s - self._start_s[name], acceleration_m_s2)

    def _transmit(self, node: TransmitterNode) -> None:
        if block := node.advance(self._now_index(node.name), self._next_index[node.name]):
            self._sinks[node.name].write(block)
            self._next_index[node.name] = block.end

    def _receive(self, node: ArrayNode) -> None:
        first, end = self._read_index[node.name], self._now_index(node.name)
        node.now_s = end / self.config.rate_hz
        if end > first and (not isinstance(node, ReceiverNode) or end >= node.wanted_index):
            node.feed(self._sources[node.name].read(first, end - first))
            self._read_index[node.name] = end
