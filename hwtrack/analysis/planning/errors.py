"""How large an array's phase errors are. A plan needs no more than this of any model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from calibration.arrays import Floats
from hwtrack.arrays.oscillators import Calibration, NodeClock, calibrated
from hwtrack.arrays.prediction import coherence_of
from hwtrack.arrays.steady import array_steady_state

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
        calibration = Calibration(self.transmitters, self.receivers)

        def errors(ahead_s: float) -> Errors:
            factors = calibration.factors(max(ahead_s, update_period_s))
            harmful_rad2 = max(
                _harmful_rad2(calibrated(steady.covariance_rad2(m, ahead_s), factors, m))
                for m in range(len(self.receivers))
            )
            return Errors(float(np.max(factors * steady.variance_rad2(ahead_s))), harmful_rad2)

        return errors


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
