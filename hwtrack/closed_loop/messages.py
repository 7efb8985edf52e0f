"""What the nodes of an array tell each other.

Times and frames are the master's. `epoch` changes when the master restarts, and voids them.
"""

import cmath
import math
from typing import Annotated, Literal

import msgspec

from hwtrack.runtime.messaging.wire import Message

_Size = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
_Number = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
_FrameNumber = Annotated[int, msgspec.Meta(ge=-1, le=10**12)]
_Positive = Annotated[float, msgspec.Meta(gt=0, le=1e12)]
_Count = Annotated[int, msgspec.Meta(ge=0, le=10**12)]

AGES = 5  # at which a curve against age is given, evenly on a logarithmic axis
_Curve = Annotated[tuple[_Size, ...], msgspec.Meta(max_length=AGES)]


class NodeMessage(Message, frozen=True, kw_only=True):
    """`boot` is drawn anew when the sender starts, and `count` orders its messages since."""

    sender: str
    boot: int
    count: int
    epoch: int


class Loudness(msgspec.Struct, frozen=True, array_like=True):
    """The soundings' amplitude `before` a `frame`, and from it on."""

    before: _Positive
    after: _Positive
    frame: _FrameNumber

    def at(self, frame: int) -> float:
        return self.before if frame < self.frame else self.after


class Usage(msgspec.Struct, frozen=True, kw_only=True):
    """The weight's age and stated variance at a few instants of a frame; None while muted.

    `weights_s` is the `time_s` of its message. The last was ready `receive_s` after its soundings,
    and took `transit_s` more to be put to use.
    """

    ages_s: Annotated[list[_Number | None], msgspec.Meta(min_length=1, max_length=16)]
    variances_rad2: list[_Size | None]
    weights_s: list[_Number | None]
    receive_s: _Number
    transit_s: _Number

    def __post_init__(self) -> None:
        lists = self.ages_s, self.variances_rad2, self.weights_s
        if len({tuple(each is None for each in values) for values in lists}) > 1:
            raise ValueError("each age needs its variance and its time")


class TransmitterHealth(NodeMessage, frozen=True, kw_only=True, tag="transmitter"):
    """Sent each frame. `tuning` names the carrier used from `tuned_frame` on; 0 is none yet.

    That carrier lies `frequency_hz` from the master's. `power` is the payload's in `frame`.
    `compression_db` and `am_to_pm_deg` are what it corrects, at the payload's `amplitude`.
    """

    tuning: int = 0
    tuned_frame: _FrameNumber = 0
    frequency_hz: _Number = 0.0
    has_feedback: bool = False
    frame: _FrameNumber = 0
    power: _Size = 0.0
    usage: Usage | None = None
    loudness: Loudness | None = None
    lead_s: _Size | None = None
    carrier_shift_hz: _Number = 0.0
    compression_db: _Number = 0.0
    am_to_pm_deg: _Number = 0.0
    clipped: bool = False
    underflows: _Count = 0


class BandPower(msgspec.Struct, frozen=True, kw_only=True):
    """All the `power` in a band, and how much of it is the receiver's own `noise`."""

    power: _Size
    noise: _Size
    noise_sd: _Size


class Decoded(msgspec.Struct, frozen=True, kw_only=True):
    """The energy of a frame's symbols and of their errors, and a few `symbols` as I and Q."""

    signal: _Size
    error: _Size
    bits: _Count
    wrong_bits: _Count
    symbols: list[tuple[_Number, _Number]]


class Product(msgspec.Struct, frozen=True, kw_only=True):
    """The `power` where one of the `sources` would put its LO or image, and the `floor` beside it.

    That is `offset_hz` from the carrier. It `is_in_band` if the payload's power includes it.
    """

    sources: tuple[tuple[Literal["lo", "image"], str], ...]
    power: _Size
    floor: _Size
    offset_hz: _Number
    is_in_band: bool


class ReceiverHealth(NodeMessage, frozen=True, kw_only=True, tag="receiver"):
    """Sent each frame: the payload's `power` in `frame`, and each link's power gain.

    `band` is a payload of data, and `whole` all samples, soundings too. Now and then, a null's
    receiver looks for the mixers' `products`.
    """

    joined: bool
    frame: _FrameNumber = 0
    power: _Size | None = None
    gains: tuple[_Size, ...] = ()
    band: BandPower | None = None
    whole: BandPower | None = None
    decoded: Decoded | None = None
    products: tuple[Product, ...] = ()
    carrier_shift_hz: _Number = 0.0


class Beacon(msgspec.Struct, frozen=True, array_like=True):
    """One beacon, by the clock of the node that sent or heard it."""

    time_s: _Number
    frequency_hz: _Number
    snr: Annotated[float, msgspec.Meta(gt=0)]


class Beacons(NodeMessage, frozen=True, kw_only=True, tag="beacons"):
    """The last beacons that the master heard."""

    heard: Annotated[list[Beacon], msgspec.Meta(max_length=12_000)]


class Sounded(msgspec.Struct, frozen=True, kw_only=True):
    """One pulse as measured. `late_s` is how far it came behind the middle of its slot.

    `bend` is an amplifier's mark on its shape. `sides` is the link's response below and above the
    carrier, against that on it. Complex numbers are given as their two parts.
    """

    phase_rad: _Number
    r_rad2: Annotated[float, msgspec.Meta(gt=0, le=1e6)]
    magnitude: _Size
    late_s: _Number
    snr: _Size = 0.0
    bend: tuple[_Number, _Number] | None = None
    sides: tuple[_Number, _Number, _Number, _Number] | None = None

    @property
    def side_turn(self) -> complex:
        """The lower response against the upper: lateness turns it, by twice their distance."""
        return complex(*self.sides[:2]) / (complex(*self.sides[2:]) or 1.0) if self.sides else 0j

    def fine_late_s(self, side_hz: float) -> float:
        return cmath.phase(self.side_turn) / (2 * math.tau * side_hz)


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


class StreamWeight(msgspec.Struct, frozen=True, kw_only=True):
    """One transmitter's weight on one stream. It turns at `frequency_hz`."""

    amplitude: Annotated[float, msgspec.Meta(ge=0, le=1.001)]
    phase_rad: _Number
    frequency_hz: _Number


class Weight(StreamWeight, frozen=True, kw_only=True):
    """That on the first stream, and on further `streams`. All are stale from `until_s`.

    `variance_rad2` is that of its phase at the master, against age.
    """

    until_s: _Number
    tuning: int
    streams: tuple[StreamWeight, ...] = ()
    variance_rad2: _Curve = ()

    def __post_init__(self) -> None:
        if len(self.variance_rad2) not in (0, AGES):
            raise ValueError(f"a curve has {AGES} values")


class Weights(NodeMessage, frozen=True, kw_only=True, tag="weights"):
    """The weights at `time_s`. A transmitter with none stays mute.

    They were ready at `ready_s`. Ages count from `observed_s`, and curves cover `age_span_s`.
    Each receiver's last soundings were `late_frames` older than that, or are missing.
    """

    time_s: _Number
    weights: list[Weight | None]
    observed_s: _Number = 0.0
    ready_s: _Number = 0.0
    age_span_s: tuple[_Positive, _Positive] | None = None
    late_frames: tuple[int | None, ...] = ()


class Leak(msgspec.Struct, frozen=True, kw_only=True):
    """The `null` at one `receiver` against the weights' age, and its links' `magnitude`."""

    receiver: _Count
    null: Annotated[tuple[_Size, ...], msgspec.Meta(min_length=AGES, max_length=AGES)]
    magnitude: list[_Size]


class Outlook(msgspec.Struct, frozen=True, kw_only=True):
    """Curves against the weights' age. `variance_rad2` is ages by transmitters, at the master.

    Of the `null`, `band_null` is owed to delays across the band, and `size_null` to fading.
    The `idle` transmitters have no weight.
    """

    age_span_s: tuple[_Positive, _Positive]
    variance_rad2: Annotated[list[list[_Size]], msgspec.Meta(min_length=AGES, max_length=AGES)]
    beam: _Curve
    null: _Curve
    band_null: _Size = 0.0
    size_null: _Size = 0.0
    leaks: tuple[Leak, ...] = ()
    idle: tuple[_Count, ...] = ()

    def __post_init__(self) -> None:
        if not {len(self.beam), len(self.null)} <= {0, AGES}:
            raise ValueError(f"a curve has {AGES} values")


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
    codes: tuple[str, ...] = ()
    outlook: Outlook | None = None

    def __post_init__(self) -> None:
        for leak in self.outlook.leaks if self.outlook else ():
            rows = self.phase_rad
            if leak.receiver >= len(rows) or len(rows[leak.receiver]) != len(leak.magnitude):
                raise ValueError("a leak needs its receiver's row of phases")


KINDS = (TransmitterHealth, ReceiverHealth, Beacons, Soundings, Accelerations, Weights, Forecast)
