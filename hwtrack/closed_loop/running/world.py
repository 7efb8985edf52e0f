"""The truth behind a simulated array: its oscillators and its channel. No node sees it."""

import math

import numpy as np
from msgspec.structs import replace

from calibration.arrays import Complexes
from calibration.profile import Profile
from drivers.errors import InputError
from drivers.usrp.arguments import addresses, device_arguments
from hwtrack.closed_loop.config import ArrayConfig, Node
from hwtrack.tracking.profiled import as_oscillator
from sim_backend.n210.bench import Bench, Link, Radio
from sim_backend.oscillator import OscillatorSettings

_HIGHEST_BASIC_CARRIER_HZ = 250e6


def true_oscillator(config: ArrayConfig, node: Node) -> OscillatorSettings:
    """Unless `simulated` gives its own noise, a node's is just what its tracker assumes."""
    if node.simulated.q1_s or node.simulated.q2_hz:
        return node.simulated
    known = config.oscillator_of(node)
    clock = as_oscillator(known).clock if isinstance(known, Profile) else known
    return replace(node.simulated, q1_s=clock.q1_s, q2_hz=clock.q2_hz)


def true_channel(config: ArrayConfig) -> Complexes:
    """The gain of each link, receivers by transmitters."""
    air = config.simulation
    random = np.random.default_rng(air.channel_seed)
    turns, shares = random.random((2, len(config.receivers), len(config.transmitters)))
    gain_db = air.link_gain_db + air.link_spread_db * (shares - 0.5)
    return 10 ** (gain_db / 20) * np.exp(1j * math.tau * turns)


def software_bench(config: ArrayConfig, seed: int) -> Bench:
    """A software N210 at each node's address."""
    radios = {node.name: _software_radio(config, node) for node in config.nodes}
    links = tuple(
        Link(
            transmitter=radios[config.transmitters[column].name].address,
            receiver=radios[config.receivers[row].name].address,
            gain_db=20 * math.log10(abs(gain)),
            phase_rad=float(np.angle(gain)),
        )
        for (row, column), gain in np.ndenumerate(true_channel(config))
    )
    return Bench(radios=tuple(radios.values()), links=links, seed=seed)


def _software_radio(config: ArrayConfig, node: Node) -> Radio:
    key = f"`{config.key_of(node)}.radio`"
    named = addresses(device_arguments(node.radio)) if node.radio else []
    if len(named) != 1:
        raise InputError(f'To be emulated, {key} needs one address, as in "uhd:addr=127.0.0.100".')
    air, oscillator = config.simulation, true_oscillator(config, node)
    board = air.board or ("basic" if config.carrier_hz <= _HIGHEST_BASIC_CARRIER_HZ else "sbx")
    try:
        return Radio(
            address=named[0], board=board, oscillator=oscillator, noise_dbfs_hz=air.noise_dbfs_hz
        )
    except ValueError as error:
        raise InputError(f"At {key}: {error}.") from error
