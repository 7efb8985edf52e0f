"""The flicker, drift and periodic states of an array's nodes, in one state that every link has.

State 0 is the whole phase and state 1 the whole frequency, so a link is observed and started as
if it had only those two. Terms with the same dynamics share their states.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from calibration.arrays import Floats
from calibration.clock import process_noise
from calibration.noise.model import Dynamics, NoiseModel
from calibration.noise.sampled import sampled
from hwtrack.tracking.noise import Noise

_KEPT_STEPS = 32


class SharedTerms:
    """`models` are distinct results of `further_terms`.

    Covariances have one more axis, for a node's strengths: q1, q2, then its share of each model.
    """

    def __init__(self, models: Sequence[NoiseModel]) -> None:
        self.models = list(models)
        places: dict[object, int] = {"phase": 0, "frequency": 1}
        self._states = [
            [0, 1, *(places.setdefault(key, len(places)) for key in _state_keys(model.dynamics))]
            for model in models
        ]
        self.size = len(places)
        self._steps: dict[float, tuple[Floats, Floats]] = {}

    def step(self, interval_s: float) -> tuple[Floats, Floats]:
        """F, and Q for each unit strength."""
        if interval_s not in self._steps:
            if len(self._steps) >= _KEPT_STEPS:
                del self._steps[next(iter(self._steps))]
            steps = [sampled(model, interval_s) for model in self.models]
            transition = np.zeros((self.size, self.size))
            for model, states, step in zip(self.models, self._states, steps, strict=True):
                totals = _to_totals(model.dynamics)
                inverse = np.linalg.inv(totals)
                transition[np.ix_(states, states)] = totals @ step.transition @ inverse
            noise = self._placed([step.noise for step in steps])
            noise[:2, :2, :2] = process_noise(np.eye(2), interval_s)
            self._steps[interval_s] = transition, noise
        return self._steps[interval_s]

    def stationary(self) -> Floats:
        """The covariance before any observation, for each unit strength."""
        return self._placed([np.diag(Noise(model, 0.0).stationary) for model in self.models])

    def _placed(self, covariances: Sequence[Floats]) -> Floats:
        placed = np.zeros((2 + len(self.models), self.size, self.size))
        for k, (model, states) in enumerate(zip(self.models, self._states, strict=True)):
            totals = _to_totals(model.dynamics)
            placed[2 + k][np.ix_(states, states)] = totals @ covariances[k] @ totals.T
        return placed.transpose(1, 2, 0)


def _to_totals(dynamics: Dynamics) -> Floats:
    totals = np.eye(len(dynamics.rates))
    totals[:2] = dynamics.observation, dynamics.rates[0]
    return totals


def _state_keys(dynamics: Dynamics) -> Iterator[object]:
    """Equal for states of two models that move alike and reach the phase alike."""
    rates, seen = dynamics.rates, Counter[object]()
    for state in range(2, len(rates)):
        block = sorted({state, *(2 + np.flatnonzero(rates[state, 2:])).tolist()})
        motion = rates[np.ix_([0, 1, *block], block)].tobytes()
        key = block.index(state), motion, dynamics.observation[block].tobytes()
        seen[key] += 1
        yield key, seen[key]
