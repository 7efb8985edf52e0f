"""What a running array says about itself, and what a visitor may ask of a simulated one."""

from typing import Annotated, Literal

import msgspec

from drivers.findings import FindingJson
from hwtrack.runtime.messaging.wire import Message

TrackerKind = Literal["unified", "local", "individual"]


class NodeStatus(msgspec.Struct, frozen=True, kw_only=True):
    """A transmitter, or a receiver that is to get a `beam` or a `null`.

    A `muted` transmitter sounds but sends no data; a node that is `out` is dead or switched off.
    """

    name: str
    role: Literal["transmitter", "beam", "null"]
    state: Literal["active", "muted", "out"]


class LinkStatus(msgspec.Struct, frozen=True, kw_only=True):
    """`error_rad` is the last measured phase less its prediction, which stated `sd_rad`."""

    transmitter: str
    receiver: str
    state: Literal["acquiring", "locked", "lost"]
    error_rad: float | None = None
    sd_rad: float | None = None
    frequency_hz: float | None = None


class ArrayStatus(Message, frozen=True, kw_only=True, tag="array"):
    """Powers are means since the last status, in dB against incoherent transmission.

    `beam_db` and `null_db` come from received samples. A `controllable` run obeys `Control`.
    `null_all_db` counts the soundings too, and `on_air` is the payload's share of the time.
    `constellations` has the newest symbols of some receivers, as I and Q, where incoherent
    transmission would give a radius of 1. `findings` are those of the run so far.
    """

    time_s: float
    title: str = ""
    update_period_s: float
    tracker: TrackerKind
    controllable: bool = False
    beam_db: float | None = None
    forecast_beam_db: float | None = None
    ideal_beam_db: float | None = None
    null_db: float | None = None
    forecast_null_db: float | None = None
    nodes: list[NodeStatus]
    links: list[LinkStatus]
    master: str | None = None
    payload: str = "carrier"
    null_all_db: float | None = None
    forecast_null_all_db: float | None = None
    on_air: float | None = None
    evm_db: float | None = None
    bit_error_rate: float | None = None
    lead_s: float | None = None
    constellations: dict[str, list[tuple[float, float]]] = msgspec.field(default_factory=dict)
    findings: list[FindingJson] = msgspec.field(default_factory=list)


class Control(Message, frozen=True, kw_only=True, tag="control"):
    """Changes to a simulated array. What is None stays as it is; nodes go by name."""

    update_period_s: Annotated[float, msgspec.Meta(ge=1e-3, le=10)] | None = None
    tracker: TrackerKind | None = None
    node_out: str | None = None
    node_in: str | None = None
