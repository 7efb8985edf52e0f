"""The path from one antenna to another: its delay, loss, wander, fading and echoes.

Doppler needs no term of its own: it is the delay's change.
"""

import cmath
import math
from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np

from calibration.arrays import Complexes, Floats
from calibration.motion import LIGHT_M_S
from drivers.settings import Positive, Settings
from sim_backend.motion import Trajectory, Vector
from sim_backend.window import SlidingWindow

Delay = Annotated[float, msgspec.Meta(ge=0, le=0.01)]
Degrees = Annotated[float, msgspec.Meta(ge=-360, le=360)]
Wander = Annotated[float, msgspec.Meta(ge=0, le=360)]
LossExponent = Annotated[float, msgspec.Meta(ge=0, le=6)]

NEAREST_M = 0.1  # nodes that pass through each other must not get infinite power
_FARTHEST_M, _FASTEST_M_S = 1e6, 1e4
_WANDER_STEP_S, _WANDER_CHUNK = 1e-3, 1024
_SCATTERERS = 64
_FADING_KNOTS_PER_CYCLE = 200


class Place(Settings, frozen=True, kw_only=True):
    """Where an antenna is at time 0, and how it travels."""

    position_m: Vector
    velocity_m_s: Vector = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not math.hypot(*self.position_m) <= _FARTHEST_M:
            raise ValueError(f"`position_m` must lie within {_FARTHEST_M:g} m of the origin")
        if not math.hypot(*self.velocity_m_s) <= _FASTEST_M_S:
            raise ValueError(f"`velocity_m_s` must be at most {_FASTEST_M_S:g} m/s")


class Tap(Settings, frozen=True, kw_only=True):
    """An echo, against the direct path. Its phase is that at the carrier; by default, random."""

    delay_s: Delay
    gain_db: Annotated[float, msgspec.Meta(ge=-200, le=20)]
    phase_deg: Degrees | None = None


class Fading(Settings, frozen=True, kw_only=True):
    """Rician: the steady part is `k_db` above the scattered, which has Clarke's spectrum."""

    k_db: Annotated[float, msgspec.Meta(ge=-100, le=100)]
    doppler_hz: Annotated[float, msgspec.Meta(gt=0, le=1000)]


class Propagation(Settings, frozen=True, kw_only=True):
    """What a link does beside its gain, which between placed nodes holds at `reference_m`.

    `wander_deg` is the RMS change of its phase in a second. Each tap's phase is that at
    `carrier_hz`, and so is the gain's, whatever `delay_s` is.
    """

    carrier_hz: float = 0.0
    delay_s: Delay = 0.0
    reference_m: Positive = 100.0
    loss_exponent: LossExponent = 2.0
    wander_deg: Wander = 0.0
    fading: Fading | None = None
    taps: tuple[Tap, ...] = ()


class Body:
    """An antenna at its place, displaced by the `trajectory` of a node that is shaken."""

    def __init__(self, place: Place, trajectory: Trajectory | None = None) -> None:
        self._place = place
        self._trajectory = trajectory

    def position_m(self, true_s: Floats) -> Floats:
        """One row of three for each time."""
        position_m = np.outer(true_s, self._place.velocity_m_s) + self._place.position_m
        return position_m + self._trajectory.position_m(true_s) if self._trajectory else position_m


class Path:
    """One link. Without both `ends` it has no length."""

    def __init__(
        self,
        propagation: Propagation,
        ends: tuple[Body, Body] | None,
        seed: np.random.SeedSequence,
    ) -> None:
        self._propagation = propagation
        self._ends = ends
        self._random, for_fading = np.random.default_rng(seed).spawn(2)
        self._taps = [Tap(delay_s=0.0, gain_db=0.0), *propagation.taps]
        fading = propagation.fading
        self._fades = [_Fade(fading, for_fading) for _ in self._taps] if fading else []
        self._wander_rad = SlidingWindow(np.float64)
        self._wander_rad.append(np.zeros(1))

    def rays(self, true_s: Floats) -> Iterator[tuple[Floats, Complexes]]:
        """The delay and the gain of the direct path and of each echo, at ascending times."""
        air = self._propagation
        flight_s, gain = np.zeros(len(true_s)), np.ones(len(true_s), complex)
        if self._ends:
            apart_m = self._ends[0].position_m(true_s) - self._ends[1].position_m(true_s)
            range_m = np.sqrt(np.einsum("tx,tx->t", apart_m, apart_m))
            flight_s = range_m / LIGHT_M_S
            gain *= (air.reference_m / np.maximum(range_m, NEAREST_M)) ** (air.loss_exponent / 2)
        if air.wander_deg:
            gain *= np.exp(1j * self._wandered_rad(true_s))
        for number, tap in enumerate(self._taps):
            late_s = air.delay_s + tap.delay_s
            cycles = (tap.phase_deg or 0.0) / 360 + air.carrier_hz * late_s % 1
            ray = gain * cmath.rect(10 ** (tap.gain_db / 20), math.tau * cycles)
            yield flight_s + late_s, ray * self._fades[number].at(true_s) if self._fades else ray

    def forget_before(self, true_s: float) -> None:
        kept = self._wander_rad
        kept.forget_before(min(math.floor(true_s / _WANDER_STEP_S), kept.end - 1))

    def _wandered_rad(self, true_s: Floats) -> Floats:
        kept = self._wander_rad
        first = max(math.floor(true_s[0] / _WANDER_STEP_S), kept.first)
        end = max(math.floor(true_s[-1] / _WANDER_STEP_S), first) + 2
        step_rad = math.radians(self._propagation.wander_deg) * math.sqrt(_WANDER_STEP_S)
        while kept.end < end:
            steps = step_rad * self._random.standard_normal(_WANDER_CHUNK)
            kept.append(kept.between(kept.end - 1, kept.end) + np.cumsum(steps))
        return np.interp(true_s, np.arange(first, end) * _WANDER_STEP_S, kept.between(first, end))


class _Fade:
    """A sum of sinusoids, from scatterers all round. Its mean power is 1."""

    def __init__(self, fading: Fading, random: np.random.Generator) -> None:
        ratio = 10 ** (fading.k_db / 10)
        self._steady = math.sqrt(ratio / (1 + ratio))
        bearings = math.pi * (np.arange(_SCATTERERS) + random.random(_SCATTERERS)) / _SCATTERERS
        self._rates_rad_s = math.tau * fading.doppler_hz * np.cos(bearings)
        turns = np.exp(1j * math.tau * random.random(_SCATTERERS))
        self._gains = turns / math.sqrt(_SCATTERERS * (1 + ratio))
        self._step_s = 1 / (_FADING_KNOTS_PER_CYCLE * fading.doppler_hz)

    def at(self, true_s: Floats) -> Complexes:
        first, last = np.floor(true_s[[0, -1]] / self._step_s)
        knots_s = np.arange(first, last + 2) * self._step_s
        scattered = np.exp(1j * np.outer(knots_s, self._rates_rad_s)) @ self._gains
        return np.interp(true_s, knots_s, self._steady + scattered)
