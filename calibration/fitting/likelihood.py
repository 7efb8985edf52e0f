"""The strengths of greatest likelihood, and their intervals from its profile."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats, Indices
from calibration.estimates import Estimate
from calibration.fitting.innovations import filter_pass, rise_sums
from calibration.fitting.model import NoiseTerms
from calibration.fitting.quadratic import inverse, non_negative_minimum

# A term counts as seen when leaving it out costs this many standard deviations.
DETECTION_SIGMAS = 2.0
_MOST_STEPS = 60
# A step that promises less deviance than this moves the fit by under 0.05 standard errors.
_NEGLIGIBLE_DEVIANCE = 0.0025
# Below this relative error the likelihood is a parabola in the logarithm, and needs no profile.
_PARABOLIC_ERROR = 0.05


@dataclass(frozen=True, eq=False)
class Trial:
    """The likelihood at some strengths. `deviance` is −2 ln L; the derivatives are of ln L."""

    strengths: Floats
    deviance: float
    score: Floats
    information: Floats

    def step(self, held: int | None = None) -> tuple[Floats, float]:
        """Where a scoring step leads, with the term `held` fixed, and the deviance it promises."""
        free = np.arange(3) != held
        curvature, score = self.information[np.ix_(free, free)], self.score[free]
        target = self.strengths.copy()
        target[free] = non_negative_minimum(curvature, curvature @ target[free] + score)
        move = (target - self.strengths)[free]
        return target, float(2 * score @ move - move @ curvature @ move)


class Likelihood:
    """Of a record whose filter reaches no further than the neighbouring points.

    Strengths are in units of `unit_s2`, which keeps any record's near 1.
    """

    def __init__(self, phase: Floats, breaks: Indices, terms: NoiseTerms) -> None:
        ends = np.append(breaks, len(phase))
        phase = phase.view()
        phase.flags.writeable = False  # one array type, so that nothing is compiled twice
        spacings, rises, _, self.innovations = rise_sums(phase, ends, 0.0)
        slope = rises / max(spacings, 1.0)
        self.unit_s2 = rise_sums(phase, ends, slope)[2] / (self.innovations + 2)
        self._record = phase, ends, slope, 1 / (math.sqrt(self.unit_s2) or 1.0)
        self._terms = np.column_stack([terms.local([0.0, 1.0]), terms.white_fm, terms.walk_fm])

    def at(self, strengths: Floats) -> Trial:
        return self._filtered(strengths, np.empty(0, np.float32))

    def whitened(self, strengths: Floats) -> NDArray[np.float32]:
        """The innovations, each over its own RMS."""
        self._filtered(strengths, whitened := np.empty(self.innovations, np.float32))
        return whitened

    def _filtered(self, strengths: Floats, whitened: NDArray[np.float32]) -> Trial:
        information, score = np.zeros((3, 3)), np.zeros(3)
        sums = filter_pass(*self._record, self._terms, strengths, information, score, whitened)
        information += np.tril(information, -1).T
        return Trial(strengths, sum(sums), score, information)

    def maximum(self, start: Floats, held: int | None = None, slack: float = 1.0) -> Trial:
        """By scoring from `start`, shortening any step that overshoots."""
        best = self.at(start)
        for _ in range(_MOST_STEPS):
            target, promised = best.step(held)
            if not promised > slack * _NEGLIGIBLE_DEVIANCE:
                break
            for share in (1.0, 0.5, 0.2, 0.05, 0.01, 1e-3):
                trial = self.at(best.strengths + share * (target - best.strengths))
                if trial.deviance < best.deviance:
                    best = trial
                    break
            else:
                break
        return best

    def estimate(self, best: Trial, term: int) -> Estimate:
        """The values of one strength that cost less than 1 in deviance, the others refitted."""
        value = float(best.strengths[term])
        free = (best.strengths > 0) | (np.arange(3) == term)
        covariance = np.zeros((3, 3))
        covariance[np.ix_(free, free)] = inverse(best.information[np.ix_(free, free)])
        error = math.sqrt(covariance[term, term])
        if error < _PARABOLIC_ERROR * value:
            ratio = math.exp(error / value)
            return Estimate(value, value / ratio, value * ratio)
        profile = _Profile(self, best, term, covariance[term] / covariance[term, term])
        high = profile.crossing(value + error)
        seen = value > 4 * error or (value > 0 and profile.sigmas(0.0) > DETECTION_SIGMAS)
        low = profile.crossing(value * math.exp(-error / value)) if seen else 0.0
        return Estimate(value, low, high)


@dataclass(frozen=True, eq=False)
class _Profile:
    """The likelihood along one strength; the others start by following it along `ridge`."""

    likelihood: Likelihood
    best: Trial
    term: int
    ridge: Floats

    def sigmas(self, value: float) -> float:
        """How many standard deviations `value` lies from the best one."""
        strengths = self.best.strengths
        start = np.maximum(strengths + self.ridge * (value - strengths[self.term]), strengths / 10)
        start[self.term] = value
        if not start.any():
            start = np.where(np.arange(3) == self.term, 0.0, strengths[self.term])
        trial = self.likelihood.maximum(start, held=self.term, slack=40)
        cost = trial.deviance - trial.step(self.term)[1] - self.best.deviance
        return math.sqrt(max(cost, 0.0)) if math.isfinite(cost) else math.inf

    def crossing(self, guess: float) -> float:
        """The value one standard deviation away, on the side of `guess`.

        It is a secant search on the log-log plot of sigmas against distance, a near-straight line.
        """
        value = float(self.best.strengths[self.term])
        upward = guess > value

        def at(log_distance: float) -> float:
            distance = math.exp(log_distance)
            return value + distance if upward else value / (1 + distance / value)

        here = math.log(guess - value if upward else value * (value / max(guess, value / 100) - 1))
        inside, outside, slope = -math.inf, math.inf, 0.8
        last: tuple[float, float] | None = None
        for _ in range(_MOST_STEPS):
            miss = math.log(min(max(self.sigmas(at(here)), 0.01), 100))
            if last is not None:
                slope = min(max((miss - last[1]) / (here - last[0]), 0.2), 2.0)
            if abs(miss) < 0.03 or outside - inside < 0.01:
                return at(min(max(here - miss / slope, inside), outside))
            inside, outside = (here, outside) if miss < 0 else (inside, here)
            last = here, miss
            here -= min(max(miss / slope, -3.0), 3.0)
            if not inside < here < outside:
                here = (inside + outside) / 2
        return at(here)
