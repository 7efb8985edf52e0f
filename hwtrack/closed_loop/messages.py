"""What the nodes of an array tell each other. docs/closed-loop.md describes the fields.

Times and frames are the master's. `epoch` changes when the master restarts, and voids them.
"""

from typing import Annotated, Literal

import msgspec

from hwtrack.runtime.messaging.wire import Message

_Size = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
_Number = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
_FrameNumber = Annotated[int, msgspec.Meta(ge=-1, le=10**12)]


class NodeMessage(Message, frozen=True, kw_only=True):
    """`boot` is drawn anew when the sender starts, and `count` orders its messages since."""

    sender: str
    boot: int
    count: int
    epoch: int


class TransmitterHealth(NodeMessage, frozen=True, kw_only=True, tag="transmitter"):
    """Sent each frame. `tuning` names the carrier used from `tuned_frame` on; 0 is none yet.

    That carrier lies `frequency_hz` from the master's. `power` is the payload's in `frame`.
    """

    tuning: int = 0
    tuned_frame: _FrameNumber = 0
    frequency_hz: _Number = 0.0
    has_feedback: bool = False
    frame: _FrameNumber = 0
    power: _Size = 0.0


class ReceiverHealth(NodeMessage, frozen=True, kw_only=True, tag="receiver"):
    """Sent each frame: the payload's `power` in `frame`, and each link's power gain."""

    joined: bool
    frame: _FrameNumber = 0
    power: _Size | None = None
    gains: tuple[_Size, ...] = ()


class Beacon(msgspec.Struct, frozen=True, array_like=True):
    """One beacon, by the clock of the node that sent or heard it."""

    time_s: _Number
    frequency_hz: _Number
    snr: Annotated[float, msgspec.Meta(gt=0)]


class Beacons(NodeMessage, frozen=True, kw_only=True, tag="beacons"):
    """The last beacons that the master heard."""

    heard: Annotated[list[Beacon], msgspec.Meta(max_length=12_000)]


class Sounded(msgspec.Struct, frozen=True, kw_only=True):
    """One pulse as measured. `late_s` is how far it came behind the middle of its slot."""

    phase_rad: _Number
    r_rad2: Annotated[float, msgspec.Meta(gt=0, le=1e6)]
    magnitude: _Size
    late_s: _Number


class LinkReading(msgspec.Struct, frozen=True, kw_only=True):
    """Phase is continuous for as long as `locked_frame` stays the same."""

    state: Literal["acquiring", "locked", "lost"]
    tuning: int = 0
    locked_frame: _FrameNumber = 0
    frequency_hz: _Number = 0.0
    frequency_sd_hz: _Size = 0.0
    pulse: Sounded | None = None


class Soundings(NodeMessage, frozen=True, kw_only=True, tag="soundings"):
    """A receiver's observations: one reading for each transmitter, sent each update."""

    frame: _FrameNumber
    links: list[LinkReading]


class Accelerations(NodeMessage, frozen=True, kw_only=True, tag="motion"):
    """A moving transmitter's newest readings: a time, then three axes in m/s²."""

    readings: list[tuple[_Number, _Number, _Number, _Number]]


class Weight(msgspec.Struct, frozen=True, kw_only=True):
    """One transmitter's weight, which turns at `frequency_hz` and is stale from `until_s`."""

    amplitude: Annotated[float, msgspec.Meta(ge=0, le=1.001)]
    phase_rad: _Number
    frequency_hz: _Number
    until_s: _Number
    tuning: int


class Weights(NodeMessage, frozen=True, kw_only=True, tag="weights"):
    """The weights at `time_s`. A transmitter with none stays mute."""

    time_s: _Number
    weights: list[Weight | None]


class Forecast(NodeMessage, frozen=True, kw_only=True, tag="forecast"):
    """What the tracker expects of its weights, as ratios to incoherent transmission.

    The grids are receivers by transmitters. `phase_rad` and `sd_rad` are predicted for `time_s`;
    `error_rad` is the last observed phase less its prediction, which stated `error_sd_rad`.
    """

    time_s: _Number
    beam: _Size | None = None
    ideal_beam: _Size | None = None
    null: _Size | None = None
    phase_rad: list[list[float | None]]
    sd_rad: list[list[float | None]]
    error_rad: list[list[float | None]]
    error_sd_rad: list[list[float | None]]
    warnings: tuple[str, ...] = ()


KINDS = (TransmitterHealth, ReceiverHealth, Beacons, Soundings, Accelerations, Weights, Forecast)
