"""The description of an array, as its TOML file gives it."""

import math
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from calibration.clock import ClockModel
from calibration.profile import Profile
from drivers.settings import NonNegative, Positive, Settings
from drivers.usrp.settings import DEFAULT_RATE_HZ
from hwtrack.closed_loop.air.frame import SHORTEST_SIDED_SLOT_SAMPLES, SHORTEST_SLOT_SAMPLES, Frame
from hwtrack.closed_loop.air.pulses import SIDE_CYCLES
from hwtrack.closed_loop.simulation import SimulatedNode, Simulation
from hwtrack.runtime.messaging.array_status import TrackerKind
from hwtrack.runtime.messaging.endpoints import is_local
from hwtrack.sources.profiles import load_profile
from hwtrack.sources.schemes import radio_pattern
from hwtrack.tracking.motion.belief import MotionBelief
from sim_backend.motion import MotionSettings

VERSION = 1

# A beacon may lie on top of a pulse or of the payload, and their sum must not clip.
Amplitude = Annotated[float, msgspec.Meta(gt=0, le=0.5)]
Name = Annotated[str, msgspec.Meta(pattern=r"^[\w.-]{1,40}$")]
ReceivingRadio = Annotated[str, msgspec.Meta(pattern=radio_pattern(transmits=False))]
SendingRadio = Annotated[str, msgspec.Meta(pattern=radio_pattern(transmits=True))]

_LONGEST_DEFAULT_SLOT_S = 2e-3
_DEFAULT_SOUNDING_SHARE = 0.1
_UPDATES_IN_TIMEOUT = 5
_SHORTEST_LEAD_SAMPLES = 40
_SHORTEST_PAYLOAD_SAMPLES = 160  # holds a whole OFDM symbol, wherever that begins
_USUAL_AUTO_LEAD_S = 0.01


class Clock(Settings, frozen=True, kw_only=True):
    """One oscillator's noise, as the tracker is to assume it."""

    q1_s: Annotated[float, msgspec.Meta(ge=0, le=1e-10)]
    q2_hz: Annotated[float, msgspec.Meta(ge=0, le=1e-10)]


class Node(Settings, frozen=True, kw_only=True):
    """With no `radio` a node is simulated. `simulated` is its true oscillator, if it is."""

    name: Name
    radio: ReceivingRadio | None = None
    endpoint: str | None = None
    clock: Clock | None = None
    profile: str | None = None
    gain_db: float = 0.0
    antenna: str | None = None
    subdevice: str | None = None
    lo_offset_hz: float | None = None
    integer_n: bool = False
    clock_source: str | None = None
    time_source: str | None = None
    simulated: SimulatedNode = SimulatedNode()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.clock and self.profile:
            raise ValueError("give either `clock` or `profile`, not both")


class Transmitter(Node, frozen=True, kw_only=True):
    radio: SendingRadio | None = None
    motion: MotionSettings | None = None
    belief: MotionBelief | None = None

    @property
    def moves(self) -> bool:
        return bool(self.motion or self.belief)


class Receiver(Node, frozen=True, kw_only=True):
    role: Literal["beam", "null"]
    payload_endpoint: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.payload_endpoint and not is_local(self.payload_endpoint):
            raise ValueError("`payload_endpoint` has no keys, so it must be a loopback address")


class Payload(Settings, frozen=True, kw_only=True):
    """With separate streams, `path` or `endpoint` may list one for each beam."""

    kind: Literal["carrier", "qpsk", "ofdm", "file", "zmq"] = "carrier"
    streams: Literal["common", "separate"] = "common"
    path: str | tuple[str, ...] = ()
    format: str | None = None
    endpoint: str | tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        for kind, key in (("file", "path"), ("zmq", "endpoint")):
            if (self.kind == kind) != bool(getattr(self, key)):
                raise ValueError(f'`{key}` and kind = "{kind}" go together')
        if self.format and self.kind != "file":
            raise ValueError('`format` belongs to kind = "file"')
        if self.kind == "carrier" and self.streams == "separate":
            raise ValueError('separate `streams` need data: set a `kind`, such as "qpsk"')

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,) if isinstance(self.path, str) else self.path

    @property
    def endpoints(self) -> tuple[str, ...]:
        return (self.endpoint,) if isinstance(self.endpoint, str) else self.endpoint


class Sounding(Settings, frozen=True, kw_only=True):
    period_s: Annotated[float, msgspec.Meta(ge=1e-3, le=10)] | None = None
    slot_s: Positive | None = None
    amplitude: Amplitude | None = None


class Network(Settings, frozen=True, kw_only=True):
    """`loss`, `delay_s` and `jitter_s` are added on purpose, to each message at each node."""

    keys: str | None = None
    loss: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0
    delay_s: NonNegative = 0.0
    jitter_s: NonNegative = 0.0


class ArrayConfig(Settings, frozen=True, kw_only=True):
    """docs/closed-loop.md describes each key."""

    version: Literal[1] = 1
    title: str = ""
    carrier_hz: Positive
    rate_hz: Positive = DEFAULT_RATE_HZ
    update_period_s: Annotated[float, msgspec.Meta(ge=1e-3, le=1000)] = 0.05
    lead_s: Annotated[float, msgspec.Meta(ge=1e-3, le=1.25)] | Literal["auto"] = 0.1
    duration_s: Positive | None = None
    settle_s: NonNegative = 1.0
    feedback: Literal["master", "broadcast"] = "master"
    tracker: TrackerKind = "unified"
    precoder: Literal["zero-forcing", "least-leakage"] = "zero-forcing"
    amplitude: Amplitude = 0.25
    power_limit: Literal["total", "each"] = "total"
    channel_wander_deg: Annotated[float, msgspec.Meta(ge=0, le=360)] = 0.2
    stale_error_deg: Annotated[float, msgspec.Meta(gt=0, le=180)] = 45.0
    timeout_s: Positive = 1.0
    clock: Clock | None = None
    halve_links: bool = False
    accelerometers: bool = True
    predistortion: bool = True
    payload: Payload = Payload()
    sounding: Sounding = Sounding()
    network: Network = Network()
    simulation: Simulation = Simulation()
    transmitters: Annotated[tuple[Transmitter, ...], msgspec.Meta(min_length=1, max_length=1000)]
    receivers: Annotated[tuple[Receiver, ...], msgspec.Meta(min_length=1)]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_nodes()
        self._check_timing()
        self._check_payload()
        self._check_motion()

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self.transmitters + self.receivers

    @property
    def listeners(self) -> tuple[Transmitter, ...]:
        """Transmitters that also receive, to hear the first transmitter. Here there are none."""
        return ()

    @property
    def has_radios(self) -> bool:
        return self.nodes[0].radio is not None

    @property
    def gains_db(self) -> list[list[float]]:
        """What the two radios' own gains add to each link; receivers by transmitters."""
        return [[rx.gain_db + tx.gain_db for tx in self.transmitters] for rx in self.receivers]

    @property
    def moves(self) -> bool:
        return any(node.moves for node in self.transmitters)

    @property
    def master(self) -> str:
        """The first beam's receiver, whose clock defines the array's time and carrier."""
        return self.receivers[self.receivers_of("beam")[0]].name

    @property
    def frame(self) -> Frame:
        period_s, slots = self.sounding.period_s or self.update_period_s, len(self.transmitters)
        slot_s = min(_DEFAULT_SOUNDING_SHARE * period_s / slots, _LONGEST_DEFAULT_SLOT_S)
        slot_s = self.sounding.slot_s or max(slot_s, self._shortest_slot_samples / self.rate_hz)
        side_hz = 0.0 if self.payload.kind == "carrier" else SIDE_CYCLES * self.rate_hz
        return Frame(period_s, slot_s, slots, side_hz)

    @property
    def frame_samples(self) -> int:
        """How many of the payload's samples each frame carries."""
        return math.floor(self.frame.payload_s * self.rate_hz + 1e-6)

    @property
    def stream_count(self) -> int:
        return len(self.receivers_of("beam")) if self.payload.streams == "separate" else 1

    @property
    def planned_lead_s(self) -> float:
        """Only radios find an automatic lead. Simulations and plans take a usual one."""
        if self.lead_s == "auto":
            return max(_USUAL_AUTO_LEAD_S, _SHORTEST_LEAD_SAMPLES / self.rate_hz)
        return self.lead_s

    @property
    def frames_per_update(self) -> int:
        return round(self.update_period_s / self.frame.period_s)

    @property
    def patience_s(self) -> float:
        """How long feedback may stay away before its sender counts as gone."""
        round_trip_s = 2 * (self.network.delay_s + self.network.jitter_s)
        return max(self.timeout_s, _UPDATES_IN_TIMEOUT * self.update_period_s) + round_trip_s

    @property
    def channel_noise(self) -> ClockModel | None:
        """Each link's own random walk of phase, as a clock."""
        wander_s = math.radians(self.channel_wander_deg) / (math.tau * self.carrier_hz)
        return ClockModel(wander_s**2, 0.0) if wander_s else None

    def receivers_of(self, role: str) -> list[int]:
        return [index for index, node in enumerate(self.receivers) if node.role == role]

    def key_of(self, node: Node) -> str:
        """Where `node` stands in the file, such as `receivers[1]`."""
        if isinstance(node, Receiver):
            return f"receivers[{self.receivers.index(node)}]"
        return f"transmitters[{self.nodes.index(node)}]"

    def oscillator_of(self, node: Node) -> ClockModel | Profile:
        if node.profile:
            return load_profile(Path(node.profile))
        clock = node.clock or self.clock
        assert clock
        return ClockModel(clock.q1_s, clock.q2_hz)

    @property
    def _shortest_slot_samples(self) -> int:
        is_carrier = self.payload.kind == "carrier"
        return SHORTEST_SLOT_SAMPLES if is_carrier else SHORTEST_SIDED_SLOT_SAMPLES

    def _check_payload(self) -> None:
        payload, streams = self.payload, self.stream_count
        if len(payload.paths) not in (0, 1, streams):
            raise ValueError(f"`payload.path` must name one file for each stream, {streams} here")
        if len(payload.endpoints) not in (0, streams):
            raise ValueError(f"`payload.endpoint` must name one for each stream, {streams} here")
        if payload.kind != "carrier" and self.frame_samples < _SHORTEST_PAYLOAD_SAMPLES:
            raise ValueError(
                f"a frame must carry {_SHORTEST_PAYLOAD_SAMPLES} samples of the `payload` or more; "
                "lengthen `sounding.period_s` (by default `update_period_s`), or raise `rate_hz`"
            )

    def _check_nodes(self) -> None:
        if not self.receivers_of("beam"):
            raise ValueError('one of `receivers` needs role = "beam"')
        if self.precoder == "zero-forcing" and len(self.receivers) > len(self.transmitters):
            raise ValueError(
                f"zero forcing needs as many `transmitters` as `receivers`, {len(self.receivers)} "
                'here; add some, or set precoder = "least-leakage"'
            )
        for position, node in enumerate(self.nodes):
            for field in ("name", "radio", "endpoint"):
                value = getattr(node, field)
                if value and any(getattr(other, field) == value for other in self.nodes[:position]):
                    raise ValueError(f"two nodes have the `{field}` '{value}'")
            if not (node.clock or node.profile or self.clock):
                raise ValueError(
                    f"`{self.key_of(node)}` needs a `clock` or a `profile`, or the array a [clock]"
                    "; or let --calibrate measure them"
                )
            if (node.radio is not None) != self.has_radios:
                raise ValueError(
                    f"`{self.key_of(node)}.radio`: give every node a radio, or none, since "
                    "simulated nodes cannot hear real ones"
                )

    def _check_motion(self) -> None:
        if self.moves and self.tracker != "individual":
            raise ValueError('with `motion`, links are tracked alone: set tracker = "individual"')
        for node in self.transmitters:
            key, belief = f"`{self.key_of(node)}.belief", node.belief
            if belief and len(belief.directions) not in (0, len(self.receivers)):
                raise ValueError(f"{key}.directions` needs one for each of the `receivers`")
            is_sensed = belief and belief.accelerometer
            if node.moves and self.accelerometers and self.has_radios and not is_sensed:
                raise ValueError(f"a radio needs {key}.accelerometer`, or `accelerometers` = false")

    def _check_timing(self) -> None:
        frame, shortest = self.frame, self._shortest_slot_samples
        if not math.isclose(self.frames_per_update * frame.period_s, self.update_period_s):
            raise ValueError("`update_period_s` must be a whole multiple of `sounding.period_s`")
        if frame.slot_s * self.rate_hz < shortest * (1 - 1e-9):
            raise ValueError(
                f"`sounding.slot_s` must span {shortest} samples or more, which is "
                f"{shortest / self.rate_hz:.3g} s at this `rate_hz`"
            )
        if self.lead_s != "auto" and self.lead_s * self.rate_hz < _SHORTEST_LEAD_SAMPLES:
            raise ValueError(f"`lead_s` must span {_SHORTEST_LEAD_SAMPLES} samples or more")
        if frame.payload_s < frame.period_s / 2:
            raise ValueError(
                "the soundings fill over half of each frame; lengthen `sounding.period_s` (by "
                "default `update_period_s`), shorten `sounding.slot_s`, or raise `rate_hz`"
            )
