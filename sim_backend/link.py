"""A scenario as a source of samples, with its truth kept apart."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibration.arrays import Floats
from drivers.streams import SC16_FULL_SCALE, Block, SampleSource, StreamInfo
from sim_backend.emissions import Carrier, SteadyCarrier, Tuning
from sim_backend.medium import DEFAULT_STEP_S, Medium, Station
from sim_backend.motion import Trajectory
from sim_backend.numerics import Samples
from sim_backend.numerics.kernels import add_on_carrier
from sim_backend.reception import Reception
from sim_backend.scenario import Scenario

_BLOCK_SAMPLES = 1 << 14  # small enough for the working arrays to stay in cache
_TRUTH_STRETCH_S = 0.5


@dataclass(frozen=True)
class Truth:
    """What really happened. Only tests and score-keeping read it."""

    scenario: Scenario
    seed: int
    extra_time_error_s: Callable[[Floats], Floats] | None = None

    def build(self) -> tuple[Medium, Station, Station]:
        """A fresh medium with the transmitter and the receiver; every call gives the same run."""
        scenario = self.scenario
        samples_per_knot = max(1, round(DEFAULT_STEP_S * scenario.rate_hz))
        step_s, sample_s = samples_per_knot / scenario.rate_hz, 1 / scenario.rate_hz
        medium = Medium(self.seed, step_s, history_s=1.0, pedestal_step_s=sample_s)
        noise_dbfs_hz = 20 * math.log10(scenario.amplitude) - scenario.carrier_to_noise_dbhz
        transmitter = medium.add_node(
            scenario.transmitter, transmit_faults=scenario.transmit_faults
        )
        receiver = medium.add_node(
            scenario.receiver, noise_dbfs_hz, receive_faults=scenario.receive_faults
        )
        if scenario.motion:
            transmitter.oscillator.terms.append(Trajectory(scenario.motion, self.seed).time_error_s)
        if self.extra_time_error_s:
            transmitter.oscillator.terms.append(self.extra_time_error_s)
        tone, local = Carrier(scenario.carrier_hz + scenario.tone_hz), Carrier(scenario.carrier_hz)
        transmitter.emissions.append(SteadyCarrier(tone, scenario.amplitude, local))
        medium.connect(transmitter, receiver)
        return medium, transmitter, receiver

    def time_error_s(self, time_s: ArrayLike) -> Floats:
        """The transmitter's clock less the receiver's, when the latter shows ascending `time_s`."""
        medium, transmitter, receiver = self.build()
        readings_s = np.asarray(time_s, dtype=np.float64)
        edges = np.flatnonzero(np.diff(readings_s // _TRUTH_STRETCH_S)) + 1
        errors_s = [np.empty(0)]
        for stretch_s in filter(len, np.split(readings_s, edges)):
            medium.forget_before(0.99 * stretch_s[0])  # no clock is 1 % fast
            errors_s += medium.delays_s(receiver, [transmitter], stretch_s)
        return np.concatenate(errors_s)

    def phase_rad(self, time_s: ArrayLike) -> Floats:
        """The tone's unwrapped phase when the receiver's clock shows ascending `time_s`.

        It holds all that the clocks and synthesizers do, and nothing that the receiver adds later:
        no thermal noise, gain step, notch or loss.
        """
        scenario, readings_s = self.scenario, np.asarray(time_s, dtype=np.float64)
        delay_s = self.time_error_s(readings_s)
        clock_cycles = (scenario.carrier_hz + scenario.tone_hz) * delay_s
        phase_rad = math.tau * (clock_cycles + scenario.tone_hz * readings_s)
        _, transmitter, receiver = self.build()
        if transmitter.transmit_mixer:
            phase_rad += transmitter.transmit_mixer.phase_rad(
                readings_s + delay_s, scenario.rate_hz
            )
        if receiver.front_end:
            phase_rad += receiver.front_end.mixer.phase_rad(readings_s, scenario.rate_hz)
        return phase_rad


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
            settings={"seed": seed, "tone_offset_hz": scenario.tone_hz},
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
        reception = Reception(medium, receiver)

        def take(first: int, count: int) -> Samples:
            samples = reception.converted(tuning, first, count)
            _add_receiver_lines(samples, first, scenario)
            return samples

        index = 0
        while total is None or index < total:
            count = min(self._block_samples, total - index) if total else self._block_samples
            samples = reception.delivered(take, tuning, index, count)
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
