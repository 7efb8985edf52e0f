"""Nodes on radios, in real time."""

import dataclasses
import gc
import logging
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from drivers.errors import DeviceError, InputError
from drivers.findings import Finding, about
from drivers.radio.source import RadioSource
from drivers.usrp.radio import UsrpSink, open_transceiver, open_transmitter
from drivers.usrp.settings import RadioSettings
from hwtrack.closed_loop.config import ArrayConfig, Node, Receiver, Transmitter
from hwtrack.closed_loop.nodes.receiver import ReceiverNode
from hwtrack.closed_loop.running.exchange import Exchange
from hwtrack.closed_loop.running.lead import LONGEST_LEAD_S, LeadFinder
from hwtrack.closed_loop.running.ports import ReceivingPort, SendingPort, TransceivingPort
from hwtrack.sources.schemes import radio_kind

# Longer steps cost less, but age the prediction and eat into the lead.
_SHORTEST_STEP_S, _LONGEST_STEP_S, _STEPS_PER_LEAD = 0.003, 0.03, 10
_STEP_WITH_RESERVE_S = 0.01
# A receiver's node says which samples it waits for, so its other blocks may be long.
_LONGEST_BLOCK_S, _RECEIVERS_BLOCK_S = 0.005, 0.007
_GATHER_S = 0.003  # a packet of an N210 at its lowest rate, and a little
_HANDING_OVER_S = 0.0015
_THREAD_TURN_S = 2e-4  # Python's own 5 ms would hold samples up on their way
_SPARE_BUFFER_S = 0.25

_log = logging.getLogger("hwtrack")


def _step_s(config: ArrayConfig) -> float:
    if config.lead_s == "auto":
        return _STEP_WITH_RESERVE_S
    step_s = max(config.lead_s / _STEPS_PER_LEAD, _SHORTEST_STEP_S)
    return min(step_s, _LONGEST_STEP_S, config.lead_s / 2)


class RadioArray:
    """The `local` nodes. When one's radio is gone for good, the others carry on."""

    def __init__(self, config: ArrayConfig, local: Sequence[Node], exchange: Exchange) -> None:
        self.time_s = 0.0
        self._config = config
        self._exchange = exchange
        self._lead = LeadFinder() if config.lead_s == "auto" else None
        self._step_s = min(_step_s(config), exchange.design.longest_step_s / 2)
        self._gathers = len(local) == len(config.nodes) and not config.network.delay_s
        receivers = sum(node in config.receivers + config.listeners for node in local)
        self._turn_s = self._step_s / max(receivers, 1)
        self._ports: dict[str, SendingPort | ReceivingPort] = {}
        self._failures: list[str] = []
        self._arrival = threading.Event()
        try:
            with ThreadPoolExecutor(len(local)) as pool:
                openings = [pool.submit(self._open, node) for node in local]
            for opening in openings:
                opening.result()
        except BaseException:
            self._close()
            raise
        exchange.nodes.update({name: port.node for name, port in self._ports.items()})
        self._thread_turn_s = sys.getswitchinterval()
        sys.setswitchinterval(_THREAD_TURN_S)
        gc.freeze()  # a full collection of all that is loaded would outlast a short lead
        self._started_s = time.monotonic()

    @property
    def warnings(self) -> list[str]:
        ports = sorted(self._ports.items())
        return self._failures + [
            said for name, port in ports for said in about(name, port.warnings)
        ]

    def step(self) -> None:
        """Wait a little, or until soundings have come, and do all that is due."""
        self._arrival.wait(max(self._started_s + self.time_s + self._step_s - time.monotonic(), 0))
        self._arrival.clear()
        self.time_s = time.monotonic() - self._started_s
        self._serve_all(ReceivingPort)
        receivers = [
            each for each in self._exchange.nodes.values() if isinstance(each, ReceiverNode)
        ]
        for node in receivers if self._gathers else ():
            node.gather_s = _GATHER_S
        self._exchange.carry(self.time_s)
        self._find_lead()
        self._serve_all(SendingPort)
        self._hand_over()
        if self._gathers and len({node.next_frame for node in receivers} - {None}) == 1:
            for node in receivers:  # the weights are out, and the next soundings are far off
                node.do_chores()
            self._exchange.carry(self.time_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        gc.unfreeze()
        sys.setswitchinterval(self._thread_turn_s)
        self._close()

    @property
    def _senders(self) -> list[SendingPort]:
        return [port for port in self._ports.values() if isinstance(port, SendingPort)]

    def _find_lead(self) -> None:
        """All share one lead, since weights of different ages break a null."""
        senders = self._senders
        if self._lead and senders:
            self._lead.turn(
                time.monotonic() - self._started_s,
                sum(port.underflows for port in senders),
                max(port.lateness_s for port in senders),
                any(port.node.is_steered for port in senders),
            )
            for port in senders:
                port.set_lead(self._lead.lead_s, self._lead.reserve_s)

    def _hand_over(self) -> None:
        """All at once, and before other work: a null breaks while only some have new weights."""
        senders = self._senders
        for port in senders:
            port.hand_over()
        end_s = time.monotonic() + _HANDING_OVER_S
        for port in senders if self._lead else ():
            port.is_written.wait(max(end_s - time.monotonic(), 0.0))

    def _serve_all(self, kind: type[SendingPort | ReceivingPort]) -> None:
        nodes, host_s = self._exchange.nodes, time.monotonic()
        for name in [name for name in nodes if isinstance(self._ports[name], kind)]:
            try:
                self._ports[name].serve(host_s)
                nodes[name] = self._ports[name].node
            except DeviceError as error:
                del nodes[name]
                if not nodes:
                    raise DeviceError(f"{name}: {error}") from error
                failure = f"{name}: {error} The others went on without it."
                self._failures.append(Finding("radio", failure))
                _log.info(self._failures[-1])

    def _open(self, node: Node) -> None:
        config, radio, new_node = self._config, str(node.radio), self._exchange.new_node
        block_s = min(self._step_s / 2, _LONGEST_BLOCK_S)
        settings = RadioSettings(
            carrier_hz=config.carrier_hz,
            rate_hz=config.rate_hz,
            gain_db=node.gain_db,
            antenna=node.antenna,
            subdevice=node.subdevice,
            lo_offset_hz=node.lo_offset_hz,
            integer_n=node.integer_n,
            clock_source=node.clock_source,
            time_source=node.time_source,
            send_buffer_s=(LONGEST_LEAD_S if self._lead else config.planned_lead_s)
            + _SPARE_BUFFER_S,
            block_s=_RECEIVERS_BLOCK_S if isinstance(node, Receiver) else block_s,
        )
        where = f"{node.name}, at `{config.key_of(node)}`"
        stream: RadioSource | UsrpSink
        try:
            if isinstance(node, Receiver):
                stream = radio_kind(radio).open_receiver(radio, settings)
                self._ports[node.name] = ReceivingPort(
                    config, node, stream, self._turn_s, new_node, self._arrival
                )
            elif isinstance(node, Transmitter) and node in config.listeners:
                both = open_transceiver(
                    radio, dataclasses.replace(settings, antenna=None), settings
                )
                self._ports[node.name] = TransceivingPort(
                    config, node, both, self._turn_s, new_node
                )
                stream = both[1]
            else:
                assert isinstance(node, Transmitter)
                stream = open_transmitter(radio, settings)
                self._ports[node.name] = SendingPort(config, node, stream, new_node)
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
        except DeviceError as error:
            raise DeviceError(f"{where}: {error}") from error
        if stream.info.channels != 1:
            raise InputError(f"{where}: a node has one channel. Name one radio and one subdevice.")

    def _close(self) -> None:
        with ThreadPoolExecutor(len(self._ports) or 1) as pool:
            list(pool.map(lambda port: port.close(), self._ports.values()))
