"""One run of an oscillator: its time error against true time."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Annotated

import msgspec
import numpy as np

from calibration.arrays import Floats
from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel, Periodic, flicker_frequency, flicker_phase
from drivers.settings import Positive, Settings
from sim_backend.faults.clock import temperature_cycle_s, warm_up_s
from sim_backend.faults.schedule import RandomSteps, noise_scale
from sim_backend.faults.settings import FrequencySteps, NoiseChange, TemperatureCycle, WarmUpFault
from sim_backend.numerics.clock_noise import ModelNoise, TwoStateNoise
from sim_backend.numerics.kernels import between_knots
from sim_backend.window import SlidingWindow

# Time error in seconds at evenly spaced true times. A term is called once for each stretch of
# time, in order, so it may keep state.
TimeErrorTerm = Callable[[Floats], Floats]
NoiseLevel = Annotated[float, msgspec.Meta(ge=0, le=1e-10)]

# Knots are always drawn this many at a time, so that no result depends on who asks for what.
_CHUNK_KNOTS = 1 << 13
_REACH_STEPS = 10  # a compensated crystal stays near its nominal frequency


class Swing(Settings, frozen=True):
    """A sinusoidal time error, such as hum or a thermostat's cycle."""

    frequency_hz: Positive
    rms_s: Annotated[float, msgspec.Meta(ge=0, le=1)]


class OscillatorSettings(Settings, frozen=True):
    """The noise of one oscillator (not of a link), and its frequency offset.

    `flicker_floor` is a flat Allan deviation, and `flicker_phase_s2` the level of a 1/f spectrum
    of time error; both hold over `flicker_span_s`. `drift_hz` is fractional frequency per second.
    `noise_changes` scale all the random terms together. `further` is noise in a profile's form,
    which is added to the rest.
    """

    q1_s: NoiseLevel = 0.0
    q2_hz: NoiseLevel = 0.0
    offset_ppm: Annotated[float, msgspec.Meta(ge=-1000, le=1000)] = 0.0
    drift_hz: Annotated[float, msgspec.Meta(ge=-1e-4, le=1e-4)] = 0.0
    flicker_floor: Annotated[float, msgspec.Meta(ge=0, le=1e-4)] = 0.0
    flicker_phase_s2: Annotated[float, msgspec.Meta(ge=0, le=1e-14)] = 0.0
    flicker_span_s: tuple[Positive, Positive] = (1e-2, 1e3)
    periodic: tuple[Swing, ...] = ()
    frequency_steps: FrequencySteps | None = None
    warm_up: WarmUpFault | None = None
    temperature: TemperatureCycle | None = None
    noise_changes: tuple[NoiseChange, ...] = ()
    further: NoiseModel | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        shortest_s, longest_s = self.flicker_span_s
        if not 1e-6 <= shortest_s < longest_s <= 1e9:
            raise ValueError("`flicker_span_s` must be two ascending times, from 1e-6 to 1e9")
        if any(swing.rms_s * swing.frequency_hz > 1e-4 for swing in self.periodic):
            raise ValueError("each `periodic` term needs `rms_s` × `frequency_hz` below 1e-4")

    @property
    def clock(self) -> ClockModel:
        return ClockModel(self.q1_s, self.q2_hz)

    @property
    def model(self) -> NoiseModel:
        floor, level_s2, span_s = self.flicker_floor, self.flicker_phase_s2, self.flicker_span_s
        model = NoiseModel(
            self.clock,
            flicker_frequency(floor, *span_s) if floor else (),
            flicker_phase(level_s2, *span_s) if level_s2 else (),
            drift_hz=self.drift_hz,
            periodic=tuple(Periodic(swing.frequency_hz, swing.rms_s) for swing in self.periodic),
        )
        return model + self.further if self.further else model


class Oscillator:
    """Time error at knots `step_s` apart in true time; between knots it is linear.

    The clock reads true time plus time error. Append to `terms`, before first use, to add any
    other time error. `frequency_steps` tells when it jumps, if it does.
    """

    def __init__(
        self, settings: OscillatorSettings, seed: np.random.SeedSequence, step_s: float
    ) -> None:
        self.step_s = step_s
        random = np.random.default_rng(seed)
        self.terms = _terms(settings, step_s, random)
        self.frequency_steps: RandomSteps | None = None
        self._add_faults(settings, *random.spawn(2))
        self._knots = SlidingWindow(np.float64)

    def _add_faults(
        self,
        settings: OscillatorSettings,
        for_steps: np.random.Generator,
        for_temperature: np.random.Generator,
    ) -> None:
        if jumps := settings.frequency_steps:
            steps = self.frequency_steps = RandomSteps(jumps.interval_s, for_steps, _REACH_STEPS)
            self.terms.append(lambda time_s: 1e-6 * jumps.step_ppm * steps.integral_s(time_s))
        if settings.warm_up:
            self.terms.append(functools.partial(warm_up_s, settings.warm_up))
        if cycle := settings.temperature:
            start_cycles = for_temperature.random()
            self.terms.append(functools.partial(temperature_cycle_s, cycle, start_cycles))

    def knots(self, first: int, end: int) -> Floats:
        """Time error in seconds at knots `first` to `end`, the latter excluded."""
        while self._knots.end < end:
            self._draw()
        return self._knots.between(first, end)

    def forget_before(self, true_s: float) -> None:
        knot = math.floor(true_s / self.step_s) - 2
        while self._knots.end < knot:
            self._knots.forget_before(knot)
            self._draw()
        self._knots.forget_before(knot)

    def _draw(self) -> None:
        drawn = self._knots.end
        time_s = np.arange(drawn, drawn + _CHUNK_KNOTS, dtype=np.float64) * self.step_s
        self._knots.append(functools.reduce(np.add, (term(time_s) for term in self.terms)))

    def time_error_s(self, true_s: float) -> float:
        knot, fraction = divmod(max(true_s / self.step_s, self._knots.first), 1.0)
        before_s, after_s = self.knots(int(knot), int(knot) + 2).tolist()
        return before_s + (after_s - before_s) * fraction

    def reading_s(self, true_s: float) -> float:
        """What this clock shows at a true time."""
        return true_s + self.time_error_s(true_s)

    def true_s(self, reading_s: float) -> float:
        """The true time at which this clock shows `reading_s`."""
        true_s = reading_s
        for _ in range(20):
            true_s, previous_s = reading_s - self.time_error_s(true_s), true_s
            if abs(true_s - previous_s) < self.step_s / 4:
                break
        return true_s

    def true_times_s(self, readings_s: Floats) -> Floats:
        """The same for ascending readings."""
        first = max(math.floor(self.true_s(readings_s[0]) / self.step_s) - 1, 0)
        end = max(math.ceil(self.true_s(readings_s[-1]) / self.step_s), first) + 2
        true_s = np.arange(first, end, dtype=np.float64) * self.step_s
        return between_knots(readings_s, true_s + self.knots(first, end), true_s)


def _terms(
    settings: OscillatorSettings, step_s: float, random: np.random.Generator
) -> list[TimeErrorTerm]:
    model = settings.model
    terms: list[TimeErrorTerm] = [lambda time_s: settings.offset_ppm * 1e-6 * time_s]
    for line in model.periodic:
        if not line.linewidth_hz:
            terms.append(functools.partial(_sine_s, line, random.uniform(0, math.tau)))
    resonances = tuple(line for line in model.periodic if line.linewidth_hz)
    model = dataclasses.replace(model, periodic=resonances)
    changes = settings.noise_changes
    scale = functools.partial(noise_scale, changes) if changes else None
    if model != NoiseModel(model.clock):
        terms.append(ModelNoise(model, step_s, random, scale))
    elif model.clock.q1_s or model.clock.q2_hz:
        terms.append(TwoStateNoise(model.clock, step_s, random, scale))
    return terms


def _sine_s(line: Periodic, phase_rad: float, time_s: Floats) -> Floats:
    return math.sqrt(2) * line.rms_s * np.sin(math.tau * line.frequency_hz * time_s + phase_rad)
