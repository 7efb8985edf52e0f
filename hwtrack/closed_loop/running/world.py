"""The truth behind a simulated array: its radios and the links between them. No node sees it."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from calibration.arrays import Complexes, Floats
from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel
from calibration.profile import Profile
from drivers.errors import InputError
from drivers.usrp.arguments import addresses, device_arguments
from hwtrack.closed_loop.config import ArrayConfig, Node, Transmitter
from hwtrack.closed_loop.simulation import ChannelMatrix
from hwtrack.tracking.profiled import as_oscillator
from sim_backend import medium
from sim_backend.channel import Body, Path, Propagation
from sim_backend.motion import MotionSettings
from sim_backend.n210.bench import Bench, Link, Radio
from sim_backend.oscillator import OscillatorSettings

_HIGHEST_BASIC_CARRIER_HZ = 250e6


@dataclasses.dataclass(frozen=True)
class TrueLink:
    transmitter: Node
    receiver: Node
    gain: complex
    propagation: Propagation | None


def true_oscillator(config: ArrayConfig, node: Node) -> OscillatorSettings:
    """A node's noise is what its tracker assumes, but for each term that `simulated` states.

    One that states both q1 and q2 takes nothing from its clock or profile.
    """
    true = node.simulated
    stated = {key: getattr(true, key) for key in OscillatorSettings.__struct_fields__}
    if true.q1_s is not None and true.q2_hz is not None:
        return OscillatorSettings(**stated)
    known = config.oscillator_of(node)
    if isinstance(known, Profile):
        model = as_oscillator(known).best_model.noise
    else:
        model = NoiseModel(known)
    for key in ("q1_s", "q2_hz"):
        stated[key] = getattr(model.clock, key) if stated[key] is None else stated[key]
    further = NoiseModel(
        ClockModel(0.0, 0.0),
        () if true.flicker_floor else model.flicker_frequency,
        () if true.flicker_phase_s2 else model.flicker_phase,
        0.0 if true.drift_hz else model.drift_hz,
        model.q3_hz3,
        () if true.periodic else model.periodic,
    )
    if not true.further and further != NoiseModel(further.clock):
        stated["further"] = further
    return OscillatorSettings(**stated)


def true_motion(config: ArrayConfig, node: Node) -> MotionSettings | None:
    if not isinstance(node, Transmitter):
        return None
    if node.motion and node.simulated.place and config.accelerometers and not node.belief:
        raise InputError(
            f"`{config.key_of(node)}` has a position, so its `motion` cannot tell the trackers "
            "where the receivers are. Give it a `belief`; an empty one learns that."
        )
    return node.motion


def true_links(config: ArrayConfig) -> list[TrueLink]:
    """Receivers by transmitters, row after row; then from the first transmitter to listeners."""
    random = np.random.default_rng(config.simulation.channel_seed)
    links = _links(config, config.receivers, config.transmitters, config.simulation.channel, random)
    return links + _links(config, config.listeners, config.transmitters[:1], None, random)


def _links(
    config: ArrayConfig,
    rows: Sequence[Node],
    columns: Sequence[Node],
    matrix: ChannelMatrix | None,
    random: np.random.Generator,
) -> list[TrueLink]:
    air, shape = config.simulation, (len(rows), len(columns))
    turns, shares = random.random((2, *shape))
    tap_turns = random.random((*shape, len(air.taps)))
    if _is_placed(config):
        turns[:] = 0.0
    gain_db = _given(matrix, "gain_db", air.link_gain_db + air.link_spread_db * (shares - 0.5))
    phase_rad = np.radians(_given(matrix, "phase_deg", 360 * turns))
    delay_s = _given(matrix, "delay_s", np.zeros(shape))
    plain = Propagation(carrier_hz=config.carrier_hz)
    links = []
    for link, gain in np.ndenumerate(10 ** (gain_db / 20) * np.exp(1j * phase_rad)):
        propagation = replace(
            plain,
            delay_s=float(delay_s[link]),
            reference_m=air.reference_m,
            loss_exponent=air.loss_exponent,
            wander_deg=air.wander_deg,
            fading=air.fading,
            taps=tuple(
                replace(tap, phase_deg=360 * float(turn)) if tap.phase_deg is None else tap
                for tap, turn in zip(air.taps, tap_turns[link], strict=True)
            ),
        )
        ends = columns[link[1]], rows[link[0]]
        links.append(TrueLink(*ends, complex(gain), None if propagation == plain else propagation))
    return links


def true_channel(config: ArrayConfig) -> Complexes:
    """The gain of each link at the carrier, at time 0 and unfaded; receivers by transmitters."""
    shape = len(config.receivers), len(config.transmitters)
    links = true_links(config)[: math.prod(shape)]
    return np.reshape([link.gain * _response(link, config.carrier_hz) for link in links], shape)


def simulated_radios(config: ArrayConfig, air: medium.Medium) -> dict[str, medium.Station]:
    """Put a radio for each node on `air`, in the configuration's order, and link them."""
    radios = {}
    for node in config.nodes:
        true = node.simulated
        if true.receive_faults.unmarked_losses:
            raise InputError(
                f"`{config.key_of(node)}.simulated.receive_faults.unmarked_losses` needs software "
                "N210s: give each node a `radio`, and use --emulate."
            )
        radios[node.name] = air.add_node(
            true_oscillator(config, node),
            config.simulation.noise_dbfs_hz,
            true.transmit_faults,
            true.receive_faults,
            amplifier=true.amplifier,
            place=true.place,
            motion=true_motion(config, node),
        )
    for link in true_links(config):
        gain = link.gain * 10 ** (link.receiver.gain_db / 20)
        sender, listener = radios[link.transmitter.name], radios[link.receiver.name]
        air.connect(sender, listener, gain, link.propagation)
    return radios


def software_bench(config: ArrayConfig, seed: int) -> Bench:
    """A software N210 at each node's address."""
    radios = {node.name: _software_radio(config, node) for node in config.nodes}
    links = tuple(
        Link(
            transmitter=radios[link.transmitter.name].address,
            receiver=radios[link.receiver.name].address,
            gain_db=20 * math.log10(abs(link.gain)),
            phase_rad=float(np.angle(link.gain)),
            propagation=link.propagation,
        )
        for link in true_links(config)
    )
    return Bench(radios=tuple(radios.values()), links=links, seed=seed)


def _is_placed(config: ArrayConfig) -> bool:
    unplaced = [node for node in config.nodes if node.simulated.position_m is None]
    if 0 < len(unplaced) < len(config.nodes):
        raise InputError(
            f"`{config.key_of(unplaced[0])}.simulated` has no `position_m`. Give every node one, "
            "or none."
        )
    if not unplaced and config.simulation.channel:
        raise InputError("Give either `simulation.channel` or each node's `position_m`, not both.")
    return not unplaced


def _given(matrix: ChannelMatrix | None, key: str, default: Floats) -> Floats:
    rows = getattr(matrix, key, None)
    if rows is None:
        return default
    receivers, transmitters = default.shape
    if [len(row) for row in rows] != [transmitters] * receivers:
        raise InputError(
            f"`simulation.channel.{key}` needs {receivers} rows, one for each receiver, of "
            f"{transmitters} values, one for each transmitter."
        )
    return np.array(rows)


def _response(link: TrueLink, carrier_hz: float) -> complex:
    here, there = link.transmitter.simulated.place, link.receiver.simulated.place
    ends = (Body(here), Body(there)) if here and there else None
    steady = replace(link.propagation or Propagation(), wander_deg=0.0, fading=None)
    rays = Path(steady, ends, np.random.SeedSequence(0)).rays(np.zeros(1))
    return sum(gain[0] * np.exp(-1j * math.tau * carrier_hz * late_s[0]) for late_s, gain in rays)


def _software_radio(config: ArrayConfig, node: Node) -> Radio:
    key = f"`{config.key_of(node)}.radio`"
    named = addresses(device_arguments(node.radio)) if node.radio else []
    if len(named) != 1:
        raise InputError(f'To be emulated, {key} needs one address, as in "uhd:addr=127.0.0.100".')
    air, true, oscillator = config.simulation, node.simulated, true_oscillator(config, node)
    board = air.board or ("basic" if config.carrier_hz <= _HIGHEST_BASIC_CARRIER_HZ else "sbx")
    try:
        return Radio(
            address=named[0],
            board=board,
            oscillator=oscillator,
            noise_dbfs_hz=air.noise_dbfs_hz,
            transmit_faults=true.transmit_faults,
            receive_faults=true.receive_faults,
            amplifier=true.amplifier,
            place=true.place,
            motion=true_motion(config, node),
        )
    except ValueError as error:
        raise InputError(f"At {key}: {error}.") from error
