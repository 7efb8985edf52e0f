"""A scenario as a source of samples, with its truth kept apart."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibration.arrays import Floats
from drivers.streams import SC16_FULL_SCALE, Block, SampleSource, StreamInfo
from sim_backend.emissions import Carrier, SteadyCarrier
from sim_backend.medium import DEFAULT_STEP_S, Medium, Node, Tuning
from sim_backend.motion import Trajectory
from sim_backend.numerics import Samples
from sim_backend.numerics.kernels import add_on_carrier
from sim_backend.scenario import Scenario

_BLOCK_SAMPLES = 1 << 14  # small enough for the working arrays to stay in cache


@dataclass(frozen=True)
class Truth:
    """What really happened. Only tests and score-keeping read it."""

    scenario: Scenario
    seed: int
    extra_time_error_s: Callable[[Floats], Floats] | None = None

    def build(self) -> tuple[Medium, Node, Node]:
        """A fresh medium with the transmitter and the receiver; every call gives the same run."""
        scenario = self.scenario
        samples_per_knot = max(1, round(DEFAULT_STEP_S * scenario.rate_hz))
        medium = Medium(self.seed, samples_per_knot / scenario.rate_hz, history_s=1.0)
        noise_dbfs_hz = 20 * math.log10(scenario.amplitude) - scenario.carrier_to_noise_dbhz
        transmitter = medium.add_node(scenario.transmitter)
        receiver = medium.add_node(scenario.receiver, noise_dbfs_hz)
        if scenario.motion:
            transmitter.oscillator.terms.append(Trajectory(scenario.motion, self.seed).time_error_s)
        if self.extra_time_error_s:
            transmitter.oscillator.terms.append(self.extra_time_error_s)
        tone = SteadyCarrier(Carrier(scenario.carrier_hz + scenario.tone_hz), scenario.amplitude)
        transmitter.emissions.append(tone)
        medium.connect(transmitter, receiver)
        return medium, transmitter, receiver

    def time_error_s(self, time_s: ArrayLike) -> Floats:
        """The transmitter's clock less the receiver's, when the latter shows ascending `time_s`."""
        medium, transmitter, receiver = self.build()
        errors_s = []
        for reading_s in np.asarray(time_s, dtype=np.float64).tolist():
            medium.forget_before(0.99 * reading_s)  # no clock is 1 % fast
            true_s = receiver.oscillator.true_s(reading_s)
            own_error_s = receiver.oscillator.time_error_s(true_s)
            errors_s.append(transmitter.oscillator.time_error_s(true_s) - own_error_s)
        return np.array(errors_s)

    def phase_rad(self, time_s: ArrayLike) -> Floats:
        """The tone's unwrapped phase in the samples, without thermal noise."""
        tone_hz = self.scenario.tone_hz
        clock_cycles = (self.scenario.carrier_hz + tone_hz) * self.time_error_s(time_s)
        return math.tau * (clock_cycles + tone_hz * np.asarray(time_s))


class SimulatedLink(SampleSource):
    """The receiver's samples. They depend on the seed, and never on `block_samples`.

    `extra_time_error_s` maps true times to a further time error of the transmitter: motion, say.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int = 0,
        duration_s: float | None = None,
        block_samples: int = _BLOCK_SAMPLES,
        extra_time_error_s: Callable[[Floats], Floats] | None = None,
    ) -> None:
        samples = (scenario.duration_s if duration_s is None else duration_s) * scenario.rate_hz
        info = StreamInfo(
            scenario.rate_hz,
            scenario.carrier_hz,
            clip_level=1 - 2.0 ** (1 - scenario.bits) if scenario.bits else None,
            expected_samples=round(samples) if math.isfinite(samples) else None,
            notes=(f"Simulated radios, seed {seed}.",),
            settings={"seed": seed},
        )
        super().__init__(info)
        self.truth = Truth(scenario, seed, extra_time_error_s)
        self._block_samples = block_samples

    def blocks(self) -> Iterator[Block]:
        scenario, total = self.truth.scenario, self.info.expected_samples
        medium, _, receiver = self.truth.build()
        tuning = Tuning(Carrier(scenario.carrier_hz), scenario.rate_hz)
        starts = ((round(loss.start_s * scenario.rate_hz), loss) for loss in scenario.losses)
        losses = sorted((start, start + loss.samples) for start, loss in starts)
        index = 0
        while total is None or index < total:
            count = min(self._block_samples, total - index) if total else self._block_samples
            samples = medium.receive(receiver, tuning, index, count)
            samples += receiver.noise(count, scenario.rate_hz)
            _add_receiver_lines(samples, index, scenario)
            stored = quantised(samples, scenario.bits) if scenario.bits else samples
            yield from _surviving(Block(index, (stored,)), losses)
            index += count


def quantised(samples: Samples, bits: int) -> NDArray[np.int16]:
    """Rounded and clipped to `bits`, as int16 pairs at the same full scale."""
    levels = 2 ** (bits - 1)
    counts = np.rint(samples.view(np.float32) * np.float32(levels))
    pairs = np.clip(counts, -levels, levels - 1, out=counts).astype(np.int16).reshape(-1, 2)
    pairs *= SC16_FULL_SCALE // levels
    return pairs


def _add_receiver_lines(samples: Samples, index: int, scenario: Scenario) -> None:
    if any(scenario.dc_offset):
        samples += np.complex64(complex(*scenario.dc_offset))
    for spur in scenario.spurs:
        cycles = np.arange(index, index + len(samples), dtype=np.float64)
        cycles *= spur.offset_hz / scenario.rate_hz
        level = scenario.amplitude * 10 ** (spur.level_dbc / 20)
        add_on_carrier(samples, np.ones_like(samples), level, cycles)


def _surviving(block: Block, losses: list[tuple[int, int]]) -> Iterator[Block]:
    """The parts of `block` outside `losses`, which are sorted ranges of indices."""
    start = block.index
    for lost_start, lost_end in losses:
        if start < lost_start < block.end:
            yield block.part(start - block.index, lost_start - block.index)
        if lost_start < block.end:
            start = max(start, lost_end)
    if start < block.end:
        yield block.part(start - block.index, len(block))
