"""The nodes' oscillators, from clock models or profiles, and what their forecasts are worth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from calibration.clock import ClockModel, process_noise
from calibration.profile import Profile

# A factor takes a Riccati equation to find and changes slowly, so it is kept on a grid of horizons.
_HORIZONS_PER_OCTAVE = 4


@dataclass(frozen=True)
class NodeClock:
    """One node's noise, and the profile that it came from, if any."""

    clock: ClockModel
    profile: Profile | None = None


def oscillators_of(
    side: str, nodes: Sequence[ClockModel | Profile], halve_links: bool
) -> list[NodeClock]:
    if isinstance(nodes, ClockModel | Profile | int) or len(nodes) == 0:
        raise ValueError(f"{side} must be a list with one clock for each node, as in [clock] * 4.")
    return [_oscillator(f"{side}[{index}]", node, halve_links) for index, node in enumerate(nodes)]


def _oscillator(name: str, node: ClockModel | Profile, halve_links: bool) -> NodeClock:
    if isinstance(node, ClockModel):
        return NodeClock(node)
    if not isinstance(node, Profile):
        raise ValueError(f"{name} must be a ClockModel or a Profile, not {type(node).__name__}.")
    if node.oscillators > 1 and not halve_links:
        raise ValueError(
            f"The profile of {name} describes a link, that is two oscillators together. If they "
            "are alike, pass halve_links=True; if not, `hwtrack hat` separates them."
        )
    return NodeClock(node.clock.scaled(1 / node.oscillators), node)


class Calibration:
    """Scales a three-term filter's variances to the errors that the profiled clocks really made."""

    def __init__(self, transmitters: Sequence[NodeClock], receivers: Sequence[NodeClock]) -> None:
        nodes, self._transmitters = [*transmitters, *receivers], len(transmitters)
        self._strengths = np.array([(node.clock.q1_s, node.clock.q2_hz) for node in nodes]).T
        profiles = {id(node.profile): node.profile for node in nodes}
        self._profiles = list(profiles.values())
        self._profile_of_node = [list(profiles).index(id(node.profile)) for node in nodes]
        self._known: dict[int, Floats] = {}

    def factors(self, horizon_s: float) -> Floats:
        """Each link's: its nodes' factors, weighted by their noise. It broadcasts to the grid."""
        if horizon_s <= 0 or not any(profile and profile.tracking for profile in self._profiles):
            return np.ones((1, 1))
        step, part = divmod(_HORIZONS_PER_OCTAVE * math.log2(horizon_s), 1)
        of_profiles = (1 - part) * self._on_grid(int(step)) + part * self._on_grid(int(step) + 1)
        stated = process_noise(self._strengths, horizon_s)[0, 0] + np.finfo(float).tiny
        real, count = stated * of_profiles[self._profile_of_node], self._transmitters
        return (real[:count] + real[count:, None]) / (stated[:count] + stated[count:, None])

    def _on_grid(self, step: int) -> Floats:
        if step not in self._known:
            horizon_s = 2 ** (step / _HORIZONS_PER_OCTAVE)
            self._known[step] = np.array(
                [profile.variance_factor(horizon_s) if profile else 1 for profile in self._profiles]
            )
        return self._known[step]


def calibrated(covariance_rad2: Floats, factors: Floats, receiver: int) -> Floats:
    """One receiver's covariance, with each link's variance scaled by its entry in `factors`."""
    scale = np.sqrt(factors[receiver if len(factors) > 1 else 0])
    return covariance_rad2 * np.outer(scale, scale)
