"""What one node does in an iteration: Rashid and Nanzer, equations 7 to 11.

A node filters its own measurement, then fuses its belief with its neighbours' once or twice. Every
array may hold many nodes and trials, so the same code serves one process and a whole study.

Phase is averaged as a phasor whose length, `coherence`, is passed on too. Averaging angles would
either cut the circle or let a ring of nodes settle a full turn apart. Phasors are averaged in the
plane, where there is one consensus, and near it the result is the paper's.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from calibration.arrays import Floats, wrap_rad

Algorithm = Literal["HA-DKF", "KF-DFPC", "DKF", "KF-HCMCI"]

# Noise shortens phasors without end, and a newcomer's would then outweigh the whole array.
_COHERENCE_RECOVERY = 1e-3


class Covariance2x2(NamedTuple):
    """A symmetric 2 × 2 matrix over frequency and phase."""

    frequency_hz2: Floats
    cross_hz_rad: Floats
    phase_rad2: Floats

    def inverse(self) -> "Covariance2x2":
        determinant = self.frequency_hz2 * self.phase_rad2 - self.cross_hz_rad**2
        entries = (self.phase_rad2, -self.cross_hz_rad, self.frequency_hz2)
        return Covariance2x2(*(entry / determinant for entry in entries))

    def plus(self, other: "Covariance2x2") -> "Covariance2x2":
        return Covariance2x2(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def times(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        return (
            self.frequency_hz2 * first + self.cross_hz_rad * second,
            self.cross_hz_rad * first + self.phase_rad2 * second,
        )


class Belief(NamedTuple):
    """A node's estimate, which is also its message. Frequency is the offset from the carrier."""

    frequency_hz: Floats
    phase_rad: Floats
    coherence: Floats
    covariance: Covariance2x2

    def fields(self) -> dict[str, Any]:
        """One node's belief, as a message has it."""
        return {
            "frequency_hz": self.frequency_hz.item(),
            "phase_rad": self.phase_rad.item(),
            "coherence": self.coherence.item(),
            "covariance": tuple(entry.item() for entry in self.covariance),
        }


def stacked(messages: Sequence[Any]) -> Belief:
    """The beliefs in messages that have `Belief.fields`."""
    rows = [(m.frequency_hz, m.phase_rad, m.coherence, *m.covariance) for m in messages]
    columns = np.array(rows).T
    return Belief(columns[0], columns[1], columns[2], Covariance2x2(*columns[3:]))


def require_positive_definite(frequency: float, cross: float, phase: float) -> None:
    if not (frequency > 0 and 0 < frequency * phase - cross * cross < math.inf):
        raise ValueError("the covariance must be positive definite")


# From (own belief, the beliefs heard with its own among them, their weights) to a new belief.
# Beliefs have shapes (..., nodes) and (..., senders), and weights (..., nodes, senders).
Fusion = Callable[[Belief, Belief, Floats], Belief]


def advanced(belief: Belief, interval_s: float) -> Belief:
    """Phase runs on at its frequency. The paper's states leave that out; samples cannot."""
    turn, (frequency, cross, phase) = math.tau * interval_s, belief.covariance
    moved = cross + turn * frequency
    return belief._replace(
        phase_rad=belief.phase_rad + turn * belief.frequency_hz,
        covariance=Covariance2x2(frequency, moved, phase + turn * (cross + moved)),
    )


def measured(
    belief: Belief | None,
    frequency_hz: Floats,
    phase_rad: Floats,
    process_noise: Covariance2x2,
    measurement_noise: Covariance2x2,
) -> Belief:
    """The belief one interval later, after the node's own measurement."""
    if belief is None:
        ones = np.ones_like(phase_rad)
        covariance = Covariance2x2(*(entry * ones for entry in measurement_noise))
        return Belief(frequency_hz, wrap_rad(phase_rad), ones, covariance)
    information = measurement_noise.inverse()
    covariance = belief.covariance.plus(process_noise).inverse().plus(information).inverse()
    innovation = frequency_hz - belief.frequency_hz, wrap_rad(phase_rad - belief.phase_rad)
    step_hz, step_rad = covariance.times(*information.times(*innovation))
    coherence = belief.coherence + _COHERENCE_RECOVERY * (1 - belief.coherence)
    return Belief(belief.frequency_hz + step_hz, belief.phase_rad + step_rad, coherence, covariance)


def fuse_estimates(own: Belief, heard: Belief, weights: Floats) -> Belief:
    """Consensus on estimates. The node keeps its own covariance."""
    frequency_hz, east, north = _means(weights, heard.frequency_hz, *_phasor(heard))
    return Belief(frequency_hz, np.arctan2(north, east), np.hypot(north, east), own.covariance)


def fuse_estimates_and_covariances(own: Belief, heard: Belief, weights: Floats) -> Belief:
    """Equation 10, with the weights that it leaves out of the mean."""
    covariance = Covariance2x2(*_means(weights**2, *heard.covariance))
    return fuse_estimates(own, heard, weights)._replace(covariance=covariance)


def fuse_information(own: Belief, heard: Belief, weights: Floats) -> Belief:
    """Equations 7 to 9. Each sender has already added its measurement to its prediction."""
    centre = fuse_estimates(own, heard, weights)
    information = heard.covariance.inverse()
    east, north = _phasor(heard)
    # A sender's phase counts as its phasor's component across the mean one, over that one's length.
    length = np.maximum(centre.coherence, 1e-9)
    cosine, sine = np.cos(centre.phase_rad) / length, np.sin(centre.phase_rad) / length
    vector = []
    for by_frequency, by_phase in (information[:2], information[1:]):
        terms = by_frequency * heard.frequency_hz, by_phase * east, by_phase * north
        of_frequency, of_east, of_north = _means(weights, *terms)
        vector.append(of_frequency + of_north * cosine - of_east * sine)
    covariance = Covariance2x2(*_means(weights, *information)).inverse()
    frequency_hz, turn_rad = covariance.times(*vector)
    return Belief(frequency_hz, wrap_rad(centre.phase_rad + turn_rad), centre.coherence, covariance)


# Each fusion needs one exchange of messages.
FUSIONS: dict[Algorithm, tuple[Fusion, ...]] = {
    "DKF": (fuse_estimates,),
    "KF-DFPC": (fuse_estimates_and_covariances,),
    "KF-HCMCI": (fuse_information,),
    "HA-DKF": (fuse_information, fuse_estimates_and_covariances),
}


def _phasor(belief: Belief) -> tuple[Floats, Floats]:
    return belief.coherence * np.cos(belief.phase_rad), belief.coherence * np.sin(belief.phase_rad)


def _means(weights: Floats, *values: Floats) -> Floats:
    """The weighted sum over senders of each of `values`, one after another."""
    return np.moveaxis(weights @ np.stack(values, axis=-1), -1, 0)
