"""How large an array's phase errors are. A plan needs no more than this of any model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from calibration.arrays import Floats
from calibration.clock import process_noise
from calibration.noise.sampled import steady_variance_s2
from calibration.profile import Profile
from drivers.findings import Finding
from hwtrack.arrays.oscillators import NodeClock, array_noise, calibrated, link_factors
from hwtrack.arrays.prediction import coherence_of
from hwtrack.arrays.steady import array_steady_state
from hwtrack.tracking.forecast import calibrated_variance_s2
from hwtrack.tracking.profiled import as_link, with_r_scaled

# The filter needs some measurement noise; this much changes no forecast.
_LEAST_R_RAD2 = 1e-14


@dataclass(frozen=True)
class Case:
    """One array. Weights act `latency_s` after the observation behind them."""

    transmitters: int
    receivers: int
    carrier_hz: float
    latency_s: float
    r_rad2: float


@dataclass(frozen=True)
class Errors:
    """Variances of predicted phase: of the worst link, and of the part that harms beams and nulls.

    The second leaves out what all links of a receiver share. Independent errors that large would
    cost the worst receiver the same power. A model with independent links gives both the same.
    """

    link_rad2: float
    harmful_rad2: float


class ErrorModel(Protocol):
    def __call__(self, case: Case, update_period_s: float) -> Callable[[float], Errors]:
        """The steady errors, as a function of the time since an observation."""


@dataclass(frozen=True)
class ClockErrors:
    """An `ArrayTracker`'s errors. A side has one oscillator for all its nodes, or one for each."""

    transmitters: Sequence[NodeClock]
    receivers: Sequence[NodeClock]
    kind: str = "unified"

    def __call__(self, case: Case, update_period_s: float) -> Callable[[float], Errors]:
        senders = _for_each("transmitters", self.transmitters, case.transmitters)
        listeners = _for_each("receivers", self.receivers, case.receivers)
        steady = array_steady_state(
            [node.clock for node in senders],
            [node.clock for node in listeners],
            max(case.r_rad2, _LEAST_R_RAD2),
            case.carrier_hz,
            update_period_s,
            kind=self.kind,
        )
        nodes = [*self.transmitters, *self.receivers]
        strengths = np.array([(node.clock.q1_s, node.clock.q2_hz) for node in nodes]).T
        simplified = bool(self.findings(case))
        r_s2 = max(case.r_rad2, _LEAST_R_RAD2) / (math.tau * case.carrier_hz) ** 2

        def errors(ahead_s: float) -> Errors:
            of_profiles = {
                id(profile): _real_over_stated(profile, r_s2, update_period_s, ahead_s, simplified)
                for profile in {id(node.profile): node.profile for node in nodes}.values()
            }
            factors = link_factors(
                process_noise(strengths, max(ahead_s, update_period_s))[0, 0],
                np.array([of_profiles[id(node.profile)] for node in nodes]),
                len(self.transmitters),
            )
            harmful_rad2 = max(
                _harmful_rad2(calibrated(steady.covariance_rad2(m, ahead_s), factors, m))
                for m in range(len(self.receivers))
            )
            return Errors(float(np.max(factors * steady.variance_rad2(ahead_s))), harmful_rad2)

        return errors

    def findings(self, case: Case) -> tuple[Finding, ...]:
        senders = _for_each("transmitters", self.transmitters, case.transmitters)
        listeners = _for_each("receivers", self.receivers, case.receivers)
        return array_noise(senders, listeners, case.carrier_hz, self.kind)[1]


def _real_over_stated(
    profile: Profile | None, r_s2: float, update_period_s: float, ahead_s: float, simplified: bool
) -> float:
    """The forecast for a link of such clocks, over what a two-state filter would state.

    So a plan shares its errors among the links as two states do, but has the forecast's size.
    """
    if profile is None:
        return 1.0
    link = as_link(profile)
    stated_s2 = steady_variance_s2(link.clock, r_s2, update_period_s, ahead_s)
    own_s2 = link.fit.r_s2.value
    if own_s2:
        link = with_r_scaled(link, r_s2 / own_s2)
    else:
        link = replace(link, tracking=replace(link.best_model, r_s2=link.best_model.r_s2 + r_s2))
    real_s2 = calibrated_variance_s2(link, update_period_s, ahead_s)
    if simplified:
        real_s2 *= link.best_model.at(max(ahead_s, update_period_s)).three_term_excess
    return float(real_s2 / stated_s2) if stated_s2 else 1.0


def _for_each(side: str, nodes: Sequence[NodeClock], count: int) -> list[NodeClock]:
    if len(nodes) not in (1, count):
        raise ValueError(
            f"There are {len(nodes)} clocks for {count} {side}. Give one for all, or one for each."
        )
    return list(nodes) * (count // len(nodes))


def _harmful_rad2(covariance_rad2: Floats) -> float:
    """Beam and null, averaged over random channels, depend on the links' mean coherence alone."""
    count = len(covariance_rad2)
    coherence = coherence_of(covariance_rad2)
    np.fill_diagonal(coherence, 0.0)
    mean = coherence.sum() / (count * (count - 1))
    return -math.log(mean) if mean > 0 else math.inf
