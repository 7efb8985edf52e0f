"""A leaderless array of radios, as its TOML file gives it."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from msgspec.structs import asdict, replace

from calibration.arrays import Flags
from calibration.clock import ClockModel
from calibration.profile import Profile
from drivers.errors import InputError
from drivers.settings import NonNegative, Positive, Settings, checked, read_toml
from hwtrack.closed_loop.config import ArrayConfig, Node, Transmitter
from hwtrack.closed_loop.loading import config_from_table
from hwtrack.consensus.graph import given_or_random
from hwtrack.consensus.node import Algorithm
from hwtrack.tracking.profiled import as_oscillator

# Keys of a closed loop that would do nothing here.
_UNUSED_KEYS = ("feedback", "tracker", "precoder", "payload", "predistortion", "stale_error_deg")


class Absence(Settings, frozen=True, kw_only=True):
    """A simulated node that is switched off, and at `end_s` on again with no memory."""

    node: str
    start_s: NonNegative = 0.0
    end_s: Positive | None = None


class Agreement(Settings, frozen=True, kw_only=True):
    """The `[consensus]` table. The graph is `links`, or else a random one drawn by `seed`."""

    beacon: str
    algorithm: Algorithm = "HA-DKF"
    links: tuple[tuple[str, str], ...] | None = None
    connectivity: Annotated[float, Meta(gt=0, le=1)] | None = None
    seed: Annotated[int, Meta(ge=0)] = 0
    calibration_updates: Annotated[int, Meta(ge=1, le=10_000)] = 20
    absences: tuple[Absence, ...] = ()


class ConsensusConfig(ArrayConfig, frozen=True, kw_only=True):
    """The first transmitter is the beacon. The others are the members, which listen to it."""

    consensus: Agreement

    def __post_init__(self) -> None:
        super().__post_init__()
        table, names = self.consensus, self.member_names
        if table.beacon != self.transmitters[0].name:
            raise ValueError("`consensus.beacon` must name the first of the `transmitters`")
        if len(names) < 2 or len(self.receivers) != 1:
            raise ValueError("consensus needs two `transmitters` beside the beacon, and 1 receiver")
        if self.frames_per_update != 1:
            raise ValueError("consensus sounds once in each update; leave out `sounding.period_s`")
        if self.moves:
            raise ValueError("consensus takes no `motion` or `belief`")
        if any(a == b or not {a, b} <= set(names) for a, b in table.links or ()):
            raise ValueError(f"each of `consensus.links` must join two of {', '.join(names)}")
        for absence in table.absences:
            if all(absence.node != node.name for node in self.nodes):
                raise ValueError(f"`consensus.absences` names '{absence.node}', which is no node")
            if absence.end_s is not None and absence.end_s <= absence.start_s:
                raise ValueError("in `consensus.absences`, `end_s` must be later than `start_s`")
        self.graph()

    @property
    def listeners(self) -> tuple[Transmitter, ...]:
        return self.transmitters[1:]

    @property
    def member_names(self) -> list[str]:
        return [node.name for node in self.listeners]

    def graph(self) -> Flags:
        table, names = self.consensus, self.member_names
        pairs = [(names.index(a), names.index(b)) for a, b in table.links or ()]
        links = None if table.links is None else pairs
        random = np.random.default_rng([table.seed, *b"graph"])
        return given_or_random(len(names), links, table.connectivity, random)

    def clock_of(self, node: Node) -> ClockModel:
        """The paper's filter has two states, so it takes a profile's three-term fit."""
        known = self.oscillator_of(node)
        return as_oscillator(known).clock if isinstance(known, Profile) else known


def is_sampled(table: dict[str, Any]) -> bool:
    """Whether a configuration describes consensus on samples."""
    return "consensus" in table and "transmitters" in table


def load_consensus_config(path: str | Path) -> ConsensusConfig:
    """The leaderless array of radios in a TOML file.

    Args:
        path: A file with `transmitters` and a `[consensus]` table. Its paths count from its folder.
    """
    table = read_toml(Path(path))
    if not is_sampled(table):
        raise InputError(f"{path} needs both `transmitters` and a [consensus] table.")
    return consensus_from_table(table, Path(path))


def any_array_from_table(table: dict[str, Any], path: Path) -> ArrayConfig:
    """A leaderless array or a closed loop, whichever `table` describes."""
    return (consensus_from_table if is_sampled(table) else config_from_table)(table, path)


def consensus_from_table(table: dict[str, Any], path: Path) -> ConsensusConfig:
    for key in _UNUSED_KEYS:
        if key in table:
            raise InputError(f"{path}: `{key}` has no meaning beside [consensus]. Leave it out.")
    agreement = checked({"consensus": table["consensus"]}, _Table, path).consensus
    array = config_from_table({key: table[key] for key in table if key != "consensus"}, path)
    fixed: dict[str, Any] = {
        "feedback": "broadcast",  # so the receiver steers nobody
        "predistortion": False,
        "sounding": replace(array.sounding, amplitude=array.sounding.amplitude or array.amplitude),
    }
    try:
        return ConsensusConfig(**asdict(array) | fixed, consensus=agreement)
    except ValueError as error:
        raise InputError(f"{path}: {str(error).removesuffix('.')}.") from error


class _Table(Settings, frozen=True):
    consensus: Agreement
