"""The air that simulated radios share.

Each node has one clock, which drives both its carrier and its sample timing. When a receiver's
clock shows t, a transmitter's shows t + d, where d is the difference of their time errors. So the
receiver gets gain · envelope(t + d) · exp(2πj·(f_tx·(t + d) − f_rx·t)), summed over transmitters.
A link's path takes its delay from d, for the direct ray and for each echo.

Nothing here runs in real time, and nothing is safe to share between threads.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from calibration.arrays import Complexes, Floats
from sim_backend.amplifier import Amplifier
from sim_backend.channel import Body, Path, Place, Propagation
from sim_backend.emissions import Emission, Tuning
from sim_backend.faults.mixer import FaultyMixer
from sim_backend.faults.receiver import FrontEnd
from sim_backend.faults.settings import ReceiveFaults, TransmitFaults
from sim_backend.motion import MotionSettings, Trajectory
from sim_backend.numerics import Samples
from sim_backend.numerics.kernels import ComplexNormals, add_on_carrier, between_knots
from sim_backend.oscillator import Oscillator, OscillatorSettings

DEFAULT_STEP_S = 20.48e-6
_PEDESTAL_STEP_S = 5.12e-6  # a sample at the N210's lowest rate


class Station:
    """One radio's clock, what it radiates, and the complex gain from each node that it hears.

    Only a radio with faults has a `transmit_mixer`, an `amplifier` or a `front_end`, and only a
    link that is more than a gain has one of the `paths`.
    """

    def __init__(
        self, oscillator: Oscillator, noise_dbfs_hz: float | None, seed: np.random.SeedSequence
    ) -> None:
        self.oscillator = oscillator
        self.emissions: list[Emission] = []
        self.transmit_mixer: FaultyMixer | None = None
        self.front_end: FrontEnd | None = None
        self.amplifier: Amplifier | None = None
        self.body: Body | None = None
        self.gains: dict[Station, complex] = {}
        self.paths: dict[Station, Path] = {}
        self._noise_per_hz = 0.0 if noise_dbfs_hz is None else 10 ** (noise_dbfs_hz / 10)
        self._normals = ComplexNormals(np.random.default_rng(seed))

    def noise(self, count: int, rate_hz: float) -> Samples:
        """The next `count` samples of this node's thermal noise."""
        if not self._noise_per_hz:
            return np.zeros(count, np.complex64)
        return self._normals.draw(count, math.sqrt(self._noise_per_hz * rate_hz / 2))


class Medium:
    """Nodes, and the links between them. Clocks are exact at knots `step_s` apart.

    `heard_s` is the latest true time that any node has listened to. What is older than that by
    more than `history_s` is forgotten, which keeps memory flat.
    """

    def __init__(
        self,
        seed: int = 0,
        step_s: float = DEFAULT_STEP_S,
        history_s: float = 4.0,
        pedestal_step_s: float = _PEDESTAL_STEP_S,
    ) -> None:
        self.step_s = step_s
        self.history_s = history_s
        self.heard_s = 0.0
        self.nodes: list[Station] = []
        self._seed = seed
        self._pedestal_step_s = pedestal_step_s
        self._forgotten_s = 0.0

    def add_node(
        self,
        oscillator: OscillatorSettings,
        noise_dbfs_hz: float | None = None,
        transmit_faults: TransmitFaults | None = None,
        receive_faults: ReceiveFaults | None = None,
        *,
        amplifier: Amplifier | None = None,
        place: Place | None = None,
        motion: MotionSettings | None = None,
    ) -> Station:
        """A new node. `noise_dbfs_hz` is its receiver's noise density, against full scale.

        Its `motion` is the `Trajectory` with this medium's seed and the node's number.
        """
        seeds = np.random.SeedSequence([self._seed, len(self.nodes)]).spawn(4)
        node = Station(Oscillator(oscillator, seeds[0], self.step_s), noise_dbfs_hz, seeds[1])
        for_transmit, for_receive = map(np.random.default_rng, seeds[2:])
        if transmit_faults and transmit_faults != TransmitFaults():
            node.transmit_mixer = FaultyMixer(transmit_faults, for_transmit, self._pedestal_step_s)
        if receive_faults and receive_faults != ReceiveFaults():
            node.front_end = FrontEnd(receive_faults, for_receive, self._pedestal_step_s)
        node.amplifier = amplifier
        self._place(node, place, motion)
        self.nodes.append(node)
        return node

    def connect(
        self,
        transmitter: Station,
        receiver: Station,
        gain: complex = 1.0,
        propagation: Propagation | None = None,
    ) -> None:
        receiver.gains[transmitter] = gain
        ends = (transmitter.body, receiver.body) if transmitter.body and receiver.body else None
        if propagation or ends:
            link = self.nodes.index(transmitter), self.nodes.index(receiver)
            seed = np.random.SeedSequence([self._seed, *link, *b"link"])
            receiver.paths[transmitter] = Path(propagation or Propagation(), ends, seed)

    def receive(self, node: Station, tuning: Tuning, first: int, count: int) -> Samples:
        """Samples `first` onward of what reaches `node`, without its noise or its own faults."""
        time_s = tuning.time_s(first, count)
        senders = [transmitter for transmitter in node.gains if transmitter.emissions]
        received = np.zeros(count, np.complex64)
        for sender, delay_s in zip(senders, self.delays_s(node, senders, time_s), strict=True):
            mixer = sender.transmit_mixer
            sent = np.zeros(count, np.complex64) if mixer else received
            for ahead_s, ray in _rays(node, sender, time_s, delay_s):
                for envelope, cycles in _arrivals(sender, tuning, time_s, ahead_s):
                    arrived = envelope if ray is None else envelope * ray.astype(np.complex64)
                    add_on_carrier(sent, arrived, complex(node.gains[sender]), cycles)
            if mixer:
                received += mixer.modulated(sent, time_s + delay_s, tuning.rate_hz)
        return received

    def delays_s(self, node: Station, others: list[Station], time_s: Floats) -> Iterator[Floats]:
        """Each other clock less that of `node`, while that shows ascending `time_s`.

        Reading them to the end counts as listening until then.
        """
        start_s, end_s = node.oscillator.true_s(time_s[0]), node.oscillator.true_s(time_s[-1])
        knots = max(math.floor(start_s / self.step_s) - 1, 0), math.ceil(end_s / self.step_s) + 2
        own_error_s = node.oscillator.knots(*knots)
        knot_time_s = np.arange(*knots, dtype=np.float64) * self.step_s + own_error_s
        for other in others:
            yield between_knots(time_s, knot_time_s, other.oscillator.knots(*knots) - own_error_s)
        self.heard_s = max(self.heard_s, end_s)
        self.forget_before(start_s - self.history_s)

    def forget_before(self, true_s: float) -> None:
        """Drop the emissions, and let the clocks drop the knots, from before `true_s`."""
        if true_s < self._forgotten_s + self.history_s / 4:
            return
        self._forgotten_s = true_s
        for node in self.nodes:
            # A receiver that lags by the whole history, and a block, still needs its knots.
            node.oscillator.forget_before(true_s - self.history_s)
            reading_s = node.oscillator.reading_s(true_s)
            node.emissions = [kept for kept in node.emissions if kept.end_s > reading_s]
            for emission in node.emissions:
                emission.forget_before(reading_s)
            for path in node.paths.values():
                path.forget_before(true_s - self.history_s)

    def _place(self, node: Station, place: Place | None, motion: MotionSettings | None) -> None:
        """A node with a place gets its Doppler from each link's length, and not from its clock."""
        number, shaken = len(self.nodes), None
        if motion and place:
            shaken = Trajectory(motion, self._seed, number, history_s=2 * self.history_s)
            motion = replace(motion, direction=(0.0, 0.0, 0.0))
        if motion:
            node.oscillator.terms.append(Trajectory(motion, self._seed, number).time_error_s)
        node.body = Body(place, shaken) if place else None


def _rays(
    node: Station, sender: Station, time_s: Floats, ahead_s: Floats
) -> Iterator[tuple[Floats, Complexes | None]]:
    """For each ray, the sender's clock when it left less `time_s`, and its gain if it has one."""
    path = node.paths.get(sender)
    if not path:
        yield ahead_s, None
        return
    for flight_s, gain in path.rays(node.oscillator.true_times_s(time_s)):
        yield ahead_s - flight_s, gain


def _arrivals(
    transmitter: Station, tuning: Tuning, time_s: Floats, delay_s: Floats
) -> Iterator[tuple[Samples, Floats]]:
    """The envelope and phase of each emission whose carrier is in band."""
    start_s, end_s = time_s[0] + delay_s[0], time_s[-1] + delay_s[-1]
    mixer, amplifier = transmitter.transmit_mixer, transmitter.amplifier
    products = map(mixer.products, transmitter.emissions) if mixer else ()
    for emission in itertools.chain(transmitter.emissions, *products):
        carrier = emission.carrier
        offset_hz = carrier.frequency_hz - tuning.carrier.frequency_hz
        if tuning.alias_hz:
            offset_hz = math.remainder(offset_hz, tuning.alias_hz)
        if emission.end_s < start_s or emission.start_s > end_s:
            continue
        if abs(offset_hz) <= tuning.rate_hz / 2:
            cycles = carrier.frequency_hz * delay_s
            cycles += offset_hz * time_s
            cycles += carrier.phase_cycles - tuning.carrier.phase_cycles
            envelope = emission.envelope(time_s, delay_s)
            yield amplifier.amplified(envelope) if amplifier else envelope, cycles
