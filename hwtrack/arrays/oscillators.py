"""The nodes' oscillators, from clock models or profiles, and what their forecasts are worth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel
from calibration.profile import Profile
from drivers.findings import Finding
from hwtrack.arrays.covariance.base import ArrayNoise
from hwtrack.arrays.covariance.start import holds_terms
from hwtrack.tracking.profiled import as_oscillator, without_scatter

Clock = ClockModel | NoiseModel | Profile

# A factor takes a Riccati equation to find and changes slowly, so it is kept on a grid of horizons.
_HORIZONS_PER_OCTAVE = 4


@dataclass(frozen=True)
class NodeClock:
    """One node's noise, and the profile that it came from, if any."""

    noise: NoiseModel
    profile: Profile | None = None

    @classmethod
    def of(cls, source: Clock) -> "NodeClock":
        """All of a profile's noise counts as this node's."""
        if isinstance(source, Profile):
            return cls(source.best_model.noise, source)
        return cls(NoiseModel.of(source))

    @property
    def scatter_s2(self) -> float:
        """Of the true time error, too fast for an observation to show."""
        return self.profile.best_model.scatter_s2 if self.profile else 0.0

    @property
    def clock(self) -> ClockModel:
        """The nearest two-state clock."""
        return self.profile.clock if self.profile else self.noise.clock


def oscillators_of(side: str, nodes: Sequence[Clock], halve_links: bool) -> list[NodeClock]:
    if isinstance(nodes, Clock | int) or len(nodes) == 0:
        raise ValueError(f"{side} must be a list with one clock for each node, as in [clock] * 4.")
    distinct: dict[int, NodeClock] = {}
    for index, node in enumerate(nodes := list(nodes)):
        if id(node) not in distinct:
            distinct[id(node)] = _oscillator(f"{side}[{index}]", node, halve_links)
    return [distinct[id(node)] for node in nodes]


def _oscillator(name: str, node: Clock, halve_links: bool) -> NodeClock:
    if not isinstance(node, Clock):
        raise ValueError(f"{name} must be a ClockModel or a Profile, not {type(node).__name__}.")
    if not isinstance(node, Profile):
        return NodeClock.of(node)
    try:
        return NodeClock.of(as_oscillator(node, halve_links, "pass halve_links=True"))
    except ValueError as error:
        raise ValueError(f"The profile of {name} {error}") from None


def array_noise(
    transmitters: Sequence[NodeClock],
    receivers: Sequence[NodeClock],
    carrier_hz: float,
    kind: str,
    channel: ClockModel | None = None,
) -> tuple[ArrayNoise, tuple[Finding, ...]]:
    """The nodes' whole models or, with a finding, their two-state clocks."""
    noise = ArrayNoise.of_clocks(
        [node.noise for node in transmitters],
        [node.noise for node in receivers],
        carrier_hz,
        channel,
    )
    if holds_terms(kind, noise):
        return noise, ()
    message = (
        f"The clocks' flicker, drift and periodic terms need {noise.states} states for each link, "
        f"too many for the {kind} tracker of {len(transmitters)} × {len(receivers)} nodes. It uses "
        "q1 and q2 alone, and errs more than a single link's tracker would. Smaller arrays, or "
        "fewer distinct profiles, keep the whole model."
    )
    noise = ArrayNoise.of_clocks(
        [node.clock for node in transmitters],
        [node.clock for node in receivers],
        carrier_hz,
        channel,
    )
    return noise, (Finding("model-simplified", message),)


def scatter_rad2(nodes: Sequence[NodeClock], carrier_hz: float) -> Floats:
    return (math.tau * carrier_hz) ** 2 * np.array([node.scatter_s2 for node in nodes])


def link_factors(stated: Floats, factors: Floats, transmitters: int) -> Floats:
    """Each link's variance factor: its two nodes', weighted by the noise that each is `stated`."""
    stated = stated + np.finfo(float).tiny
    real, count = stated * factors, transmitters
    return (real[:count] + real[count:, None]) / (stated[:count] + stated[count:, None])


class VarianceCalibration:
    """Scales a filter's variances to the errors that the profiled clocks really made."""

    def __init__(self, nodes: Sequence[NodeClock], noise: ArrayNoise, simplified: bool) -> None:
        self._noise, self._simplified = noise, simplified
        profiles = {id(node.profile): node.profile for node in nodes}
        self._profiles = list(profiles.values())
        self._profile_of_node = [list(profiles).index(id(node.profile)) for node in nodes]
        self._known: dict[int, Floats] = {}

    def __deepcopy__(self, memo: object) -> "VarianceCalibration":
        return self

    def factors(self, horizon_s: float) -> Floats:
        """Each link's. It broadcasts to the grid."""
        if horizon_s <= 0 or not any(profile and profile.tracking for profile in self._profiles):
            return np.ones((1, 1))
        step, part = divmod(_HORIZONS_PER_OCTAVE * math.log2(horizon_s), 1)
        return (1 - part) * self._on_grid(int(step)) + part * self._on_grid(int(step) + 1)

    def _on_grid(self, step: int) -> Floats:
        if step not in self._known:
            noise, horizon_s = self._noise, 2 ** (step / _HORIZONS_PER_OCTAVE)
            factors = np.array([self._factor(profile, horizon_s) for profile in self._profiles])
            stated = noise.added(noise.nodes, horizon_s)[0, 0]
            self._known[step] = np.array([stated, factors[self._profile_of_node]])
        return link_factors(self._known[step][0], self._known[step][1], self._noise.shape[1])

    def _factor(self, profile: Profile | None, horizon_s: float) -> float:
        """Nothing adapts an array's variance, so it is that of the record's worst part."""
        if profile is None:
            return 1.0
        if self._simplified:
            return without_scatter(profile).variance_factor(horizon_s)
        horizon = profile.best_model.at(horizon_s)
        return horizon.variance_factor * horizon.worst_excess


def calibrated(covariance_rad2: Floats, factors: Floats, receiver: int) -> Floats:
    """One receiver's covariance, with each link's variance scaled by its entry in `factors`."""
    scale = np.sqrt(factors[receiver if len(factors) > 1 else 0])
    return covariance_rad2 * np.outer(scale, scale)
