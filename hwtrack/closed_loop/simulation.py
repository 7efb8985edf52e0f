"""The truth of a simulated array, as its TOML file gives it. No node reads any of it."""

from typing import Annotated

import msgspec

from drivers.settings import Decibels, Positive, Settings
from sim_backend.amplifier import Amplifier
from sim_backend.channel import Degrees, Delay, Fading, LossExponent, Place, Tap, Wander
from sim_backend.faults.settings import ReceiveFaults, TransmitFaults
from sim_backend.motion import Vector
from sim_backend.n210.bench import BENCH_NOISE_DBFS_HZ, Board
from sim_backend.oscillator import NoiseLevel, OscillatorSettings


class SimulatedNode(OscillatorSettings, frozen=True, kw_only=True):
    """A node's true oscillator, place and front end. Noise that is not given is its clock's."""

    q1_s: NoiseLevel | None = None  # type: ignore[assignment]
    q2_hz: NoiseLevel | None = None  # type: ignore[assignment]
    position_m: Vector | None = None
    velocity_m_s: Vector | None = None
    amplifier: Amplifier | None = None
    transmit_faults: TransmitFaults = TransmitFaults()
    receive_faults: ReceiveFaults = ReceiveFaults()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.place and self.velocity_m_s:
            raise ValueError("`velocity_m_s` needs a `position_m`")

    @property
    def place(self) -> Place | None:
        if self.position_m is None:
            return None
        return Place(position_m=self.position_m, velocity_m_s=self.velocity_m_s or (0.0, 0.0, 0.0))


class ChannelMatrix(Settings, frozen=True, kw_only=True):
    """A row for each receiver, and in it a value for each transmitter."""

    gain_db: tuple[tuple[Decibels, ...], ...] | None = None
    phase_deg: tuple[tuple[Degrees, ...], ...] | None = None
    delay_s: tuple[tuple[Delay, ...], ...] | None = None


class Simulation(Settings, frozen=True, kw_only=True):
    """The air between simulated radios or software N210s. `channel_seed` draws the links."""

    noise_dbfs_hz: Decibels = BENCH_NOISE_DBFS_HZ
    link_gain_db: Decibels = -20.0
    link_spread_db: Annotated[float, msgspec.Meta(ge=0, le=100)] = 0.0
    channel_seed: Annotated[int, msgspec.Meta(ge=0)] = 0
    board: Board | None = None
    channel: ChannelMatrix | None = None
    reference_m: Positive = 100.0
    loss_exponent: LossExponent = 2.0
    wander_deg: Wander = 0.0
    fading: Fading | None = None
    taps: Annotated[tuple[Tap, ...], msgspec.Meta(max_length=32)] = ()
