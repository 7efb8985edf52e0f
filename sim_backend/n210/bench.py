"""The plain description of a bench of software N210s."""

import ipaddress
from typing import Literal

from drivers.settings import Decibels, Positive, Settings
from sim_backend.amplifier import Amplifier
from sim_backend.channel import Place, Propagation
from sim_backend.faults.settings import ReceiveFaults, TransmitFaults
from sim_backend.motion import MotionSettings
from sim_backend.oscillator import OscillatorSettings
from sim_backend.presets import PRESETS
from sim_backend.scenario import Scenario

Board = Literal["basic", "lf", "sbx"]

# With a tone at a quarter of full scale, this gives the paper's r of 2.5e-8 rad² in 0.64 ms.
BENCH_NOISE_DBFS_HZ = -117.0


class Radio(Settings, frozen=True, kw_only=True):
    """One software N210. `noise_dbfs_hz` holds at a receive gain of 0 dB; None is no noise.

    A fitted `gpsdo` answers as one does, and changes nothing about the radio's clock.
    """

    address: str
    board: Board = "basic"
    oscillator: OscillatorSettings = OscillatorSettings()
    noise_dbfs_hz: Decibels | None = BENCH_NOISE_DBFS_HZ
    gpsdo: bool = False
    transmit_faults: TransmitFaults = TransmitFaults()
    receive_faults: ReceiveFaults = ReceiveFaults()
    amplifier: Amplifier | None = None
    place: Place | None = None
    motion: MotionSettings | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            is_loopback = ipaddress.IPv4Address(self.address).is_loopback
        except ValueError:
            is_loopback = False
        if not is_loopback:
            raise ValueError(
                f"A software N210 needs a loopback address such as 127.0.0.2, not '{self.address}'"
            )


class Generator(Settings, frozen=True, kw_only=True):
    """A signal generator that is always on. Links name it as they would a radio's address."""

    name: str
    frequency_hz: Positive
    amplitude: Positive = 0.25
    oscillator: OscillatorSettings = OscillatorSettings()
    transmit_faults: TransmitFaults = TransmitFaults()


class Link(Settings, frozen=True, kw_only=True):
    """The path from a radio or generator to a radio, with both radios at a gain of 0 dB."""

    transmitter: str
    receiver: str
    gain_db: Decibels = 0.0
    phase_rad: float = 0.0
    propagation: Propagation | None = None


class Bench(Settings, frozen=True, kw_only=True):
    """Without `links`, every radio hears every other radio and generator at 0 dB."""

    radios: tuple[Radio, ...]
    generators: tuple[Generator, ...] = ()
    links: tuple[Link, ...] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        addresses = [radio.address for radio in self.radios]
        names = addresses + [generator.name for generator in self.generators]
        if len(set(names)) < len(names):
            raise ValueError(f"Each radio needs its own address, but these repeat: {names}")
        for link in self.links or ():
            if link.transmitter not in names or link.receiver not in addresses:
                raise ValueError(
                    f"The link from {link.transmitter} to {link.receiver} names an unknown radio"
                )

    def all_links(self) -> tuple[Link, ...]:
        if self.links is not None:
            return self.links
        addresses = [radio.address for radio in self.radios]
        return tuple(
            Link(transmitter=name, receiver=address)
            for name in addresses + [generator.name for generator in self.generators]
            for address in addresses
            if name != address
        )


def two_radio_bench(
    receiver: str,
    transmitter: str,
    board: Board,
    seed: int = 0,
    scenario: Scenario = PRESETS["n210-15mhz"],
) -> Bench:
    """David and Brown's bench at these two addresses, with a scenario's clocks and faults."""
    listener = Radio(
        address=receiver,
        board=board,
        oscillator=scenario.receiver,
        receive_faults=scenario.receive_faults,
    )
    sender = Radio(
        address=transmitter,
        board=board,
        oscillator=scenario.transmitter,
        transmit_faults=scenario.transmit_faults,
    )
    return Bench(radios=(listener, sender), seed=seed)
