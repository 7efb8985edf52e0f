"""The truth of a simulated array, as its TOML file gives it. No node reads any of it."""

from typing import Annotated

import msgspec

from drivers.settings import Decibels, Settings
from sim_backend.n210.bench import BENCH_NOISE_DBFS_HZ, Board
from sim_backend.oscillator import OscillatorSettings

# A node's `simulated` table.
SimulatedNode = OscillatorSettings


class Simulation(Settings, frozen=True, kw_only=True):
    """The air between simulated radios or software N210s. `channel_seed` draws the links."""

    noise_dbfs_hz: Decibels = BENCH_NOISE_DBFS_HZ
    link_gain_db: Decibels = -20.0
    link_spread_db: Annotated[float, msgspec.Meta(ge=0, le=100)] = 0.0
    channel_seed: Annotated[int, msgspec.Meta(ge=0)] = 0
    board: Board | None = None
