"""The payload as the nodes of one process share it: what is sent, and where what arrives goes."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np

from calibration.interpolation import interpolate
from drivers.captures.sigmf_reader import META_SUFFIX
from drivers.captures.sigmf_writer import SigmfWriter, claimed_capture
from drivers.errors import InputError
from drivers.findings import Finding
from drivers.streams import Block, SampleSink, StreamInfo
from hwtrack.closed_loop.config import ArrayConfig, Node, Receiver, Transmitter
from hwtrack.closed_loop.payload.sources import LiveStream, read_payload
from hwtrack.closed_loop.payload.waveforms import Looped, Ofdm, Qpsk, Waveform

_WIDEST_CYCLES = 0.3  # as far as the interpolation is exact
_QUEUED_FRAMES = 1000


class PayloadStreams:
    """`waveforms` has one entry for each stream, and none for a carrier.

    With `samples_folder`, each local receiver's payload is saved there.
    """

    def __init__(
        self,
        config: ArrayConfig,
        local: Sequence[Node],
        is_simulated: bool = True,
        samples_folder: Path | None = None,
    ) -> None:
        self._outlets: dict[str, list[SampleSink]] = {}
        with ExitStack() as resources:
            self.waveforms = _waveforms(config, local, is_simulated, resources)
            for node in local:
                if isinstance(node, Receiver):
                    self._outlets[node.name] = _outlets(config, node, samples_folder, resources)
            self._resources = resources.pop_all()
        if self.waveforms or any(self._outlets.values()):
            interpolate(np.zeros(1, np.complex64), 0, np.zeros(1))  # compiled before radios wait

    @property
    def edge_cycles(self) -> float:
        return max((waveform.edge_cycles for waveform in self.waveforms), default=0.0)

    @property
    def rms_cycles(self) -> float:
        return max((waveform.rms_cycles for waveform in self.waveforms), default=0.0)

    @property
    def warnings(self) -> list[str]:
        live = [waveform for waveform in self.waveforms if isinstance(waveform, LiveStream)]
        warnings: list[str] = [warning for stream in live for warning in stream.warnings]
        if self.edge_cycles > _WIDEST_CYCLES:
            message = (
                f"The payload reaches {self.edge_cycles:.2f} of `rate_hz` from the carrier. Beyond "
                f"{_WIDEST_CYCLES} it cannot be resampled exactly, which spoils the nulls and the "
                "EVM. Resample it to a higher `rate_hz`."
            )
            warnings.append(Finding("bandwidth", message))
        return warnings

    def is_wanted_from(self, receiver: str) -> bool:
        return bool(self._outlets.get(receiver))

    def deliver(self, receiver: str, block: Block) -> None:
        for outlet in self._outlets.get(receiver, ()):
            outlet.write(block)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()


def _waveforms(
    config: ArrayConfig, local: Sequence[Node], is_simulated: bool, resources: ExitStack
) -> list[Waveform]:
    payload, streams = config.payload, range(config.stream_count)
    if payload.kind in ("qpsk", "ofdm"):
        return [(Qpsk if payload.kind == "qpsk" else Ofdm)(stream) for stream in streams]
    if payload.kind == "file":
        try:
            files = [read_payload(Path(at), config.rate_hz, payload.format) for at in payload.paths]
        except InputError as error:
            raise InputError(f"At `payload.path`: {error}") from error
        if len(files) == len(streams):
            return [*map(Looped, files)]
        return [Looped(files[0], stream * len(files[0]) // len(streams)) for stream in streams]
    senders = sum(isinstance(node, Transmitter) for node in local)
    if payload.kind == "carrier" or not senders:
        return []
    if senders < len(config.transmitters):
        raise InputError('With a "zmq" payload, run all transmitters in one process.')
    waveforms: list[Waveform] = []
    for endpoint in payload.endpoints:
        waveforms.append(stream := LiveStream(endpoint, config.rate_hz, waits=is_simulated))
        resources.callback(stream.close)
    return waveforms


def _outlets(
    config: ArrayConfig, node: Receiver, folder: Path | None, resources: ExitStack
) -> list[SampleSink]:
    note = f"What {node.name} got of the payload, on the payload's grid, without the soundings."
    info = StreamInfo(config.rate_hz, config.carrier_hz, notes=(note,))
    outlets: list[SampleSink] = []
    if folder:
        path = claimed_capture(folder / f"{node.name}-payload{META_SUFFIX}")
        outlets.append(resources.enter_context(SigmfWriter(path, info)))
    if node.payload_endpoint:
        outlets.append(resources.enter_context(_SamplePublisher(node.payload_endpoint, info)))
    return outlets


class _SamplePublisher(SampleSink):
    """Complex float32, as GNU Radio's ZMQ SUB Source takes it: one message for each frame."""

    def __init__(self, endpoint: str, info: StreamInfo) -> None:
        import zmq

        super().__init__(info)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.linger, self._socket.sndhwm = 200, _QUEUED_FRAMES
        self._socket.ipv6 = "[" in endpoint
        try:
            self._socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"Cannot publish the payload at {endpoint}: {error}.") from error

    def write(self, block: Block) -> None:
        self._socket.send(block.samples().astype("<c8").tobytes())

    def close(self) -> None:
        self._socket.close()
        self._context.term()
