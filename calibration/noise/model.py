"""A clock with flicker noise, drift and periodic terms: its F, Q, H and Allan variance.

The state starts like `ClockModel`'s, with time error (s) and fractional frequency. Then come the
drift, if any, one state for each Gauss-Markov term, and two for each periodic term.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, require_non_negative, require_positive
from calibration.clock import ClockModel

# Equal Gauss-Markov terms this far apart in time make a 1/f spectrum with little ripple.
FLICKER_SPACING = 4.0
MOST_TERMS = 200
_TAYLOR_TERMS = 14


@dataclass(frozen=True)
class GaussMarkov:
    """Noise with the autocovariance variance·exp(-t/time_s)."""

    time_s: float
    variance: float

    def __post_init__(self) -> None:
        require_positive("time_s", self.time_s)
        require_non_negative("variance", self.variance)


@dataclass(frozen=True)
class Periodic:
    """A swing of the time error: a noise-driven resonance, or with no linewidth a pure sine.

    Args:
        frequency_hz: How often it swings.
        rms_s: The RMS of its time error.
        linewidth_hz: The resonance's width. Default: 0.
    """

    frequency_hz: float
    rms_s: float
    linewidth_hz: float = 0.0

    def __post_init__(self) -> None:
        require_positive("frequency_hz", self.frequency_hz)
        require_non_negative("rms_s", self.rms_s)
        require_non_negative("linewidth_hz", self.linewidth_hz)

    def autocovariance_s2(self, lag_s: Floats) -> Floats:
        angle = math.tau * self.frequency_hz * lag_s
        swing = np.cos(angle) + self.linewidth_hz / (2 * self.frequency_hz) * np.sin(angle)
        return self.rms_s**2 * np.exp(-math.pi * self.linewidth_hz * lag_s) * swing


@dataclass(frozen=True, eq=False)
class Dynamics:
    """dx = rates·x·dt + noise of covariance diffusion·dt; the time error is observation·x.

    `covariance` is the stationary one of the states that have one, and zero elsewhere.
    """

    rates: Floats
    diffusion: Floats
    observation: Floats
    covariance: Floats

    def discretized(self, interval_s: float) -> tuple[Floats, Floats]:
        """F and Q over the interval: a series for a short step, which is then doubled.

        Van Loan's matrix exponential overflows when the interval is many time constants long.
        """
        # The first two states only integrate, so their series ends by itself.
        turns = interval_s * np.abs(self.rates[2:, 2:]).max(initial=0.0)
        doublings = max(0, math.ceil(math.log2(8 * turns))) if turns else 0
        step_s = interval_s / 2**doublings
        step = self.rates * step_s
        transition = transition_term = np.eye(len(step))
        noise = noise_term = self.diffusion * step_s
        for order in range(1, _TAYLOR_TERMS):
            transition_term = step @ transition_term / order
            half = step @ noise_term / (order + 1)
            noise_term = half + half.T
            transition, noise = transition + transition_term, noise + noise_term
        for _ in range(doublings):
            noise = transition @ noise @ transition.T + noise
            transition = transition @ transition
        return transition, (noise + noise.T) / 2


@dataclass(frozen=True)
class NoiseModel:
    """A `ClockModel` and further terms.

    Args:
        clock: White and random-walk frequency noise.
        flicker_frequency: Gauss-Markov terms, from `hwtrack.flicker_frequency`. Default: none.
        flicker_phase: The same in time error, from `hwtrack.flicker_phase`. Default: none.
        drift_hz: The change of fractional frequency per second. Default: 0.
        q3_hz3: The strength of that drift's own random walk. Default: 0.
        periodic: `Periodic` terms. Default: none.
    """

    clock: ClockModel
    flicker_frequency: tuple[GaussMarkov, ...] = ()
    flicker_phase: tuple[GaussMarkov, ...] = ()
    drift_hz: float = 0.0
    q3_hz3: float = 0.0
    periodic: tuple[Periodic, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.clock, ClockModel):
            raise ValueError(
                f"clock must be a ClockModel, not {type(self.clock).__name__}. For a Profile, use "
                "its `clock`, or a tracker's `from_profile`."
            )
        for name in ("flicker_frequency", "flicker_phase", "periodic"):
            if not isinstance(given := getattr(self, name), Iterable):
                maker = "[hwtrack.Periodic(...)]" if name == "periodic" else f"hwtrack.{name}(...)"
                raise ValueError(f"{name} must be a list of terms, such as {maker}.")
            object.__setattr__(self, name, tuple(given))  # models are the keys of caches
        require_non_negative("The size of drift_hz", abs(self.drift_hz))
        require_non_negative("q3_hz3", self.q3_hz3)
        terms = len(self.flicker_frequency) + len(self.flicker_phase) + len(self.periodic)
        if terms > MOST_TERMS:
            raise ValueError(f"A noise model must be of at most {MOST_TERMS} terms, not {terms}.")

    @classmethod
    def of(cls, clock: "ClockModel | NoiseModel") -> "NoiseModel":
        return clock if isinstance(clock, NoiseModel) else cls(clock)

    @property
    def drifts(self) -> bool:
        return bool(self.drift_hz or self.q3_hz3)

    @property
    def name(self) -> str:
        """Such as "three-term" or "three-term + flicker frequency + drift"."""
        parts = {
            "three-term": True,
            "flicker frequency": self.flicker_frequency,
            "flicker phase": self.flicker_phase,
            "drift": self.drifts,
            "periodic": self.periodic,
        }
        return " + ".join(name for name, present in parts.items() if present)

    def __add__(self, other: "NoiseModel") -> "NoiseModel":
        return NoiseModel(
            self.clock + other.clock,
            self.flicker_frequency + other.flicker_frequency,
            self.flicker_phase + other.flicker_phase,
            self.drift_hz + other.drift_hz,
            self.q3_hz3 + other.q3_hz3,
            self.periodic + other.periodic,
        )

    def scaled(self, factor: float) -> "NoiseModel":
        """This model with `factor` times the variance."""
        root = math.sqrt(factor)
        return NoiseModel(
            self.clock.scaled(factor),
            tuple(replace(t, variance=t.variance * factor) for t in self.flicker_frequency),
            tuple(replace(t, variance=t.variance * factor) for t in self.flicker_phase),
            self.drift_hz * root,
            self.q3_hz3 * factor,
            tuple(replace(t, rms_s=t.rms_s * root) for t in self.periodic),
        )

    @property
    def dynamics(self) -> Dynamics:
        return _dynamics(self)

    def transition(self, interval_s: float) -> Floats:
        return self.dynamics.discretized(interval_s)[0]

    def process_noise(self, interval_s: float) -> Floats:
        return self.dynamics.discretized(interval_s)[1]

    def initial_state(self) -> Floats:
        """The mean state at the start: the drift, and otherwise zero."""
        state = np.zeros(len(self.dynamics.observation))
        if self.drifts:
            state[2] = self.drift_hz
        return state

    def allan_variance(self, tau_s: ArrayLike, r_s2: float = 0.0) -> Floats:
        """For points that are instants, and while the drift is near `drift_hz`.

        Args:
            tau_s: The averaging times.
            r_s2: The variance of one point's white phase noise. Default: 0.
        """
        tau = np.asarray(tau_s, dtype=np.float64)
        total = self.clock.allan_variance(tau, r_s2)
        total = total + (self.drift_hz * tau) ** 2 / 2 + 23 / 60 * self.q3_hz3 * tau**3
        for term in self.flicker_frequency:
            x = tau / term.time_s
            exact = (2 * x + 4 * np.expm1(-x) - np.expm1(-2 * x)) / x**2
            total = total + term.variance * np.where(x < 1e-4, 2 * x / 3 - x**2 / 2, exact)
        for term in self.flicker_phase:
            x = tau / term.time_s
            total = total + term.variance * (np.expm1(-2 * x) - 4 * np.expm1(-x)) / tau**2
        for line in self.periodic:
            near, far = line.autocovariance_s2(tau), line.autocovariance_s2(2 * tau)
            total = total + (3 * line.rms_s**2 - 4 * near + far) / tau**2
        return total


def flicker_frequency(floor: float, shortest_s: float, longest_s: float) -> tuple[GaussMarkov, ...]:
    """Terms whose Allan deviation is flat at `floor` between the two averaging times.

    Args:
        floor: The Allan deviation, a fraction.
        shortest_s: The shortest averaging time that matters.
        longest_s: The longest.
    """
    return _flicker(floor**2 / (2 * math.log(2)), shortest_s, longest_s)


def flicker_phase(level_s2: float, shortest_s: float, longest_s: float) -> tuple[GaussMarkov, ...]:
    """Terms whose one-sided spectrum of time error is level_s2/f between the two time scales.

    Args:
        level_s2: The spectrum at 1 Hz, times 1 Hz.
        shortest_s: The shortest time scale that matters.
        longest_s: The longest.
    """
    return _flicker(level_s2, shortest_s, longest_s)


def _flicker(level: float, shortest_s: float, longest_s: float) -> tuple[GaussMarkov, ...]:
    require_positive("shortest_s", shortest_s)
    require_positive("longest_s - shortest_s", longest_s - shortest_s)
    spacing = math.log(FLICKER_SPACING)
    steps = range(-2, math.ceil(math.log(longest_s / shortest_s) / spacing) + 2)
    return tuple(GaussMarkov(shortest_s * FLICKER_SPACING**k, level * spacing) for k in steps)


@functools.lru_cache(maxsize=256)
def _dynamics(model: NoiseModel) -> Dynamics:
    terms = model.flicker_frequency + model.flicker_phase
    first = 3 if model.drifts else 2
    size = first + len(terms) + 2 * len(model.periodic)
    rates, diffusion, covariance = np.zeros((3, size, size))
    observation = np.eye(size)[0]
    rates[0, 1] = 1.0
    diffusion[0, 0], diffusion[1, 1] = model.clock.q1_s, model.clock.q2_hz
    if model.drifts:
        rates[1, 2], diffusion[2, 2] = 1.0, model.q3_hz3
    for i, term in enumerate(terms, first):
        rates[i, i] = -1 / term.time_s
        diffusion[i, i] = 2 * term.variance / term.time_s
        covariance[i, i] = term.variance
        if i - first < len(model.flicker_frequency):
            rates[0, i] = 1.0
        else:
            observation[i] = 1.0
    for i, line in zip(range(first + len(terms), size, 2), model.periodic, strict=True):
        damping = math.pi * line.linewidth_hz
        natural = math.hypot(math.tau * line.frequency_hz, damping)
        rates[i : i + 2, i : i + 2] = [[0.0, natural], [-natural, -2 * damping]]
        diffusion[i + 1, i + 1] = 4 * damping * line.rms_s**2
        covariance[i, i] = covariance[i + 1, i + 1] = line.rms_s**2
        observation[i] = 1.0
    return Dynamics(rates, diffusion, observation, covariance)
