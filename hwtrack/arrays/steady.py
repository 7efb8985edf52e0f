"""An array tracker's error covariance in the long run. Brown, Wang and Dasgupta, parts IV and V."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Floats, require_non_negative, require_positive
from calibration.clock import ClockModel, process_noise
from calibration.noise.model import NoiseModel
from hwtrack.arrays.covariance import graph
from hwtrack.arrays.covariance.base import (
    ArrayNoise,
    Covariance,
    as_blocks,
    as_matrix,
)
from hwtrack.arrays.covariance.equal import EqualCovariance
from hwtrack.arrays.covariance.nodes import NodeCovariance
from hwtrack.arrays.covariance.separate import IndividualCovariance, LocalCovariance
from hwtrack.arrays.covariance.start import require_kind
from hwtrack.arrays.riccati import strong_riccati
from hwtrack.tracking.noise import further_terms


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Errors `ahead_s` after an update; by default, just before the next."""

    update_period_s: float
    _before: Covariance
    _after: Covariance

    def variance_rad2(self, ahead_s: float | None = None) -> Floats:
        """Each link's phase variance, in an array that broadcasts to (receivers, transmitters)."""
        return self._at(ahead_s).of_links()[0, 0]

    def covariance_rad2(self, receiver: int, ahead_s: float | None = None) -> Floats:
        """The phase covariance among one receiver's links."""
        return self._at(ahead_s).of_receiver(receiver)

    def between(self, link: tuple[int, int], other: tuple[int, int]) -> Floats:
        """The 2 × 2 prediction covariance of two links, each given as (receiver, transmitter).

        States are phase in rad and frequency in rad/s. Only the unified tracker knows this.
        """
        if not isinstance(self._before, EqualCovariance | NodeCovariance):
            raise ValueError("Only the unified tracker has the covariance between any two links.")
        return self._before.between(link, other)

    def _at(self, ahead_s: float | None) -> Covariance:
        if ahead_s is None:
            return self._before
        require_non_negative("ahead_s", ahead_s)
        return self._after.advanced(ahead_s)


def array_steady_state(
    transmitters: Sequence[ClockModel],
    receivers: Sequence[ClockModel],
    r_rad2: float,
    carrier_hz: float,
    update_period_s: float,
    *,
    kind: str = "unified",
) -> SteadyState:
    """Where `ArrayTracker` settles when every link is observed every `update_period_s`.

    Args:
        transmitters: A `ClockModel` for each. `plan_array` takes whole profiles.
        receivers: The same for the receivers.
        r_rad2: The variance of one observation, the same for all links.
        carrier_hz: The frequency whose phase is tracked.
        update_period_s: The time between observations.
        kind: "unified", "local" or "individual", as for the tracker. Default: "unified".
    """
    require_kind(kind)
    require_positive("r_rad2", r_rad2)
    require_positive("carrier_hz", carrier_hz)
    require_positive("update_period_s", update_period_s)
    if not (len(transmitters) and len(receivers)):
        raise ValueError("An array needs at least one transmitter and one receiver.")
    senders, listeners = ([*map(_two_state, side)] for side in (transmitters, receivers))
    noise = ArrayNoise.of_clocks(senders, listeners, carrier_hz)
    solve = {"unified": _unified, "local": _local, "individual": _individual}[kind]
    before = solve(noise, r_rad2, update_period_s)
    after, _ = before.corrected(np.zeros(noise.shape), r_rad2)
    return SteadyState(update_period_s, before, after)


def large_array_covariance(clock: ClockModel, carrier_hz: float, update_period_s: float) -> Floats:
    """The paper's p: one node's part of the prediction covariance as both sides grow without end.

    A link has 2p. Measurement noise has averaged away, so r does not appear.

    Args:
        clock: Every node's oscillator.
        carrier_hz: The frequency whose phase is tracked.
        update_period_s: The time between observations.
    """
    require_positive("carrier_hz", carrier_hz)
    require_positive("update_period_s", update_period_s)
    clock = _two_state(clock)
    walk = math.sqrt(clock.q2_hz)
    # γ·√q2 rather than γ, which is infinite when q2 is zero.
    gamma = math.sqrt(clock.q2_hz / 12 + clock.q1_s / update_period_s**2)
    phase = update_period_s * (gamma + walk / 2)
    unit = np.array([[phase**2, phase * walk], [phase * walk, walk * (gamma + walk)]])
    return (math.tau * carrier_hz) ** 2 * update_period_s * unit


def _two_state(clock: object) -> ClockModel:
    if isinstance(clock, NoiseModel) and not further_terms(clock):
        return clock.clock
    if not isinstance(clock, ClockModel):
        raise ValueError(
            f"This steady state is for a ClockModel, not a {type(clock).__name__}. Pass its "
            "`clock`, which has q1 and q2 alone; or use `plan_array`, which takes whole profiles."
        )
    return clock


def _unified(noise: ArrayNoise, r_rad2: float, period_s: float) -> Covariance:
    if noise.is_equal:
        return EqualCovariance(noise, _two_state_filters(noise.modes, r_rad2, period_s))
    # The reachable states are the nodes less one, against which the others are measured. The
    # quietest serves best: its noise is in all of them, and would otherwise swamp their own.
    added = process_noise(noise.nodes, period_s)
    reference = int(np.argmin(added[0, 0]))
    others = np.delete(np.arange(sum(noise.shape)), reference)
    identity = np.eye(len(others))
    relative = added[..., others, None] * identity + added[..., reference, None, None]
    # All Nt·Nr observations tell as much as this many, with unit noise.
    information = graph.laplacian(np.full(noise.shape, 1 / r_rad2))[np.ix_(others, others)]
    observation = np.kron([[1.0, 0.0]], np.linalg.cholesky(information).T)
    transition = np.kron(ClockModel.transition(period_s), identity)
    reduced = strong_riccati(transition, observation, as_matrix(relative), identity)
    nodes = np.zeros((2, 2, len(others) + 1, len(others) + 1))
    nodes[:, :, others[:, None], others] = as_blocks(reduced)
    return NodeCovariance(noise, np.zeros((2, 2, 1, 1)), nodes)


def _local(noise: ArrayNoise, r_rad2: float, period_s: float) -> Covariance:
    distinct, which = np.unique(noise.receivers, axis=1, return_inverse=True)
    rows = [
        _unified(replace(noise, receivers=one[:, None]), r_rad2, period_s) for one in distinct.T
    ]
    return LocalCovariance(noise, [rows[index] for index in which.ravel()])


def _individual(noise: ArrayNoise, r_rad2: float, period_s: float) -> Covariance:
    links = noise.transmitters[:, None] + noise.receivers[..., None]
    return IndividualCovariance(noise, _two_state_filters(links, r_rad2, period_s))


def _two_state_filters(strengths: Floats, r_rad2: float, period_s: float) -> Floats:
    """The strong solution of each 2 × 2 equation, in closed form.

    Second differences of phase are a moving average of the innovations. Matching its spectrum at
    zero and at half the update rate gives their standard deviation.
    """
    white, walk = strengths[0] * period_s, strengths[1] * period_s**3
    sd = math.sqrt(r_rad2)
    at_zero, at_half = np.sqrt(walk), np.sqrt(16 * r_rad2 + 4 * white + walk / 3)
    # (at_zero + at_half)/2 - 2·sd, and then the innovations' sd less sd, with nothing subtracted.
    gap = (at_zero + (4 * white + walk / 3) / (at_half + 4 * sd)) / 2
    excess = (gap + np.sqrt(gap * (gap + 4 * sd))) / 2
    phase = excess * (excess + 2 * sd)
    cross = at_zero * (sd + excess) / period_s
    frequency = (at_zero * phase / (sd + excess) + walk / 2) / period_s**2
    return np.array([[phase, cross], [cross, frequency]])
