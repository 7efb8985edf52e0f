"""Nodes on USRPs, in real time."""

import logging
import math
import queue
import re
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np

from drivers.errors import DeviceError, InputError
from drivers.streams import Block
from drivers.usrp.radio import UsrpSink, UsrpSource, open_receiver, open_transmitter
from drivers.usrp.settings import RadioSettings
from hwtrack.loop.config import ArrayConfig, Node, Receiver, Transmitter
from hwtrack.loop.nodes.receiver import ReceiverNode
from hwtrack.loop.nodes.transmitter import TransmitterNode
from hwtrack.loop.running.exchange import Exchange

_LONGEST_STEP_S = 0.01
_SPARE_BUFFER_S = 0.25
_QUEUED_BLOCKS = 64

_log = logging.getLogger("hwtrack")


class _Sending:
    """A transmitter's radio. `run` changes when the radio has lost its phase."""

    def __init__(self, sink: UsrpSink) -> None:
        self.stream = sink
        self._next_index = 0

    @property
    def run(self) -> int:
        return self.stream.radio.reopenings

    def serve(self, node: TransmitterNode) -> None:
        now_index = self.stream.now_index
        if block := node.advance(now_index, max(now_index, self._next_index)):
            self.stream.write(block)
            self._next_index = block.end


class _Receiving:
    """A receiver's radio, read by a thread so that waiting for it holds up no other."""

    def __init__(self, source: UsrpSource) -> None:
        self.stream = source
        self.run = 0
        self.has_clipped = False
        self._blocks: queue.Queue[Block | Exception] = queue.Queue(_QUEUED_BLOCKS)
        threading.Thread(target=self._read, daemon=True).start()

    def serve(self, node: ReceiverNode) -> None:
        for _ in range(self._blocks.qsize()):
            block = self._blocks.get()
            if isinstance(block, Exception):
                raise block
            if block.segment != self.run:
                self.run = block.segment
                return
            peak = np.abs(block.samples().view(np.float32)).max(initial=0.0)
            self.has_clipped |= peak >= (self.stream.info.clip_level or math.inf)
            node.feed(block)

    def discard(self) -> None:
        """Make room, so that the thread reaches the end of a closed source."""
        self._blocks.maxsize = 0
        while not self._blocks.empty():
            self._blocks.get()

    def _read(self) -> None:
        try:
            for block in self.stream.blocks():
                self._blocks.put(block)
        except Exception as error:
            self._blocks.put(error)


class RadioArray:
    """The `local` nodes. Each starts afresh when its radio is reopened, and ends if it is gone."""

    def __init__(self, config: ArrayConfig, local: Sequence[Node], exchange: Exchange) -> None:
        self.time_s = 0.0
        self._config = config
        self._exchange = exchange
        self._settings = {node.name: node for node in local}
        self._step_s = min(_LONGEST_STEP_S, config.lead_s / 4)
        self._radios: dict[str, _Sending | _Receiving] = {}
        self._runs: dict[str, int] = {}
        self._failures: list[str] = []
        try:
            self._open_all(local)
        except BaseException:
            self._close()
            raise
        for name in self._radios:
            self._start_node(name)
        self._started_s = time.monotonic()

    @property
    def warnings(self) -> list[str]:
        warnings = list(self._failures)
        for name, radio in self._radios.items():
            warnings += [f"{name}: {warning}" for warning in radio.stream.warnings]
            if isinstance(radio, _Sending) and radio.stream.underflows:
                warnings.append(
                    f"{name}: its radio ran out of samples {radio.stream.underflows} times, which "
                    "breaks the nulls meanwhile. Raise `lead_s`, or free the computer."
                )
            if isinstance(radio, _Receiving) and radio.has_clipped:
                warnings.append(
                    f"{name}: its samples clipped. Lower its `gain_db`, or `amplitude`."
                )
        return warnings

    def step(self) -> None:
        """Wait a little, then do all that is due."""
        time.sleep(max(self._started_s + self.time_s + self._step_s - time.monotonic(), 0.0))
        self.time_s = time.monotonic() - self._started_s
        self._serve_all(_Receiving)
        self._exchange.carry(self.time_s)
        self._serve_all(_Sending)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._close()

    def _serve_all(self, kind: type[_Sending | _Receiving]) -> None:
        nodes = self._exchange.nodes
        for name, node in list(nodes.items()):
            radio = self._radios[name]
            if not isinstance(radio, kind):
                continue
            try:
                radio.serve(node)  # type: ignore[arg-type]
            except DeviceError as error:
                del nodes[name]
                if not nodes:
                    raise DeviceError(f"{name}: {error}") from error
                self._failures.append(f"{name}: {error} The others went on without it.")
                _log.info(self._failures[-1])
            else:
                if radio.run != self._runs[name]:
                    self._start_node(name)

    def _start_node(self, name: str) -> None:
        # Never seeded: a restarted node must not repeat its earlier identity.
        config, settings, random = self._config, self._settings[name], np.random.default_rng()
        stream = self._radios[name].stream
        if isinstance(settings, Receiver):
            self._exchange.nodes[name] = ReceiverNode(config, settings, stream.info.rate_hz, random)
        elif isinstance(settings, Transmitter):
            node = TransmitterNode(config, settings, stream.info.rate_hz, random)
            self._exchange.nodes[name] = node
        self._exchange.nodes[name].now_s = stream.now_index / stream.info.rate_hz
        self._runs[name] = self._radios[name].run

    def _open_all(self, local: Sequence[Node]) -> None:
        with ThreadPoolExecutor(len(local)) as pool:
            openings = [pool.submit(self._open, node) for node in local]
        for opening in openings:
            opening.result()

    def _open(self, node: Node) -> None:
        config = self._config
        settings = RadioSettings(
            carrier_hz=config.carrier_hz,
            rate_hz=config.rate_hz,
            gain_db=node.gain_db,
            antenna=node.antenna,
            subdevice=node.subdevice,
            lo_offset_hz=node.lo_offset_hz,
            send_buffer_s=config.lead_s + _SPARE_BUFFER_S,
        )
        where = f"{node.name}, at `{config.key_of(node)}`"
        try:
            if isinstance(node, Receiver):
                self._radios[node.name] = _Receiving(open_receiver(str(node.radio), settings))
            else:
                self._radios[node.name] = _Sending(open_transmitter(str(node.radio), settings))
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
        except DeviceError as error:
            hint = " If it is a software N210, start it with `hwtrack emulate`, or add --emulate."
            is_local = re.search(r"[:=]127\.", str(node.radio))
            raise DeviceError(f"{where}: {error}{hint if is_local else ''}") from error
        if self._radios[node.name].stream.info.channels != 1:
            raise InputError(f"{where}: a node has one channel. Name one radio and one subdevice.")

    def _close(self) -> None:
        with ThreadPoolExecutor(len(self._settings)) as pool:
            list(pool.map(lambda radio: radio.stream.close(), self._radios.values()))
        for radio in self._radios.values():
            if isinstance(radio, _Receiving):
                radio.discard()
