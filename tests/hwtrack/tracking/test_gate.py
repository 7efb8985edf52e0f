"""The compiled gate and band, against plain versions of their descriptions."""

import math

import numpy as np
import pytest

from hwtrack.tracking import gate, slots
from hwtrack.tracking.bands import adapt, first_guess


class PlainGate:
    """The table in the gate's docstring."""

    def __init__(self):
        self.state, self.jumps, self.power = "calm", [], 1.0

    def judge(self, error, variance):
        sigma = math.sqrt(self.power * variance)
        verdict, self.state = self._step(error, sigma, abs(error) > 7 * sigma)
        self.power += (min(error**2 / variance, 9 * self.power) + 1e-6 - self.power) / 32
        return verdict

    def _step(self, error, sigma, stray):
        if self.state == "calm":
            self.held = error
            return (slots.HELD, "holding") if stray else (slots.USED, "calm")
        if self.state == "holding":
            if not stray and abs(error) < abs(error - self.held):
                return slots.AFTER_OUTLIER, "calm"
            self.jumps, self.rate = [error], error - self.held
            return slots.REPHASED, "following"
        miss = abs(math.remainder(error - self.rate, math.tau))
        if abs(error) > 3 * sigma and miss < min(abs(error), 7 * sigma):
            return slots.RETUNED, "calm"
        if stray:
            self.jumps, self.rate = [*self.jumps, error], error
            return slots.REPHASED, "following"
        is_back = abs(math.remainder(sum(self.jumps), math.tau)) < 7 * sigma
        return (
            slots.AFTER_OUTLIER if len(self.jumps) > 1 and is_back else slots.AFTER_PHASE_STEP
        ), "calm"


def test_the_gate_follows_its_table():
    random = np.random.default_rng(0)
    errors = random.normal(0, 0.02, 20_000)
    errors += (random.random(20_000) < 0.15) * random.choice([-3.0, -1, -0.15, 1, 2, 3.14], 20_000)
    memory, plain, verdicts = slots.fresh_memory(slots.GATE_SLOTS), PlainGate(), []
    for error in errors:
        verdicts.append(gate.judge(error, 4e-4, 0.0, gate.SIGMAS, True, memory)[0])
        memory[:2] = gate.averaged(error, 4e-4, *memory[:2])
        assert verdicts[-1] == plain.judge(error, 4e-4)
    assert set(verdicts) == {slots.USED, *range(slots.HELD, slots.RETUNED + 1)}


def plain_band(scores):
    factor, recent, sigmas, weight = 2.0, 2.0, 1.96, 10.0
    for score in scores:
        yield factor, sigmas
        if not math.isnan(score):
            missed = abs(score) > sigmas * math.sqrt(factor)
            sigmas = np.clip(sigmas * math.exp(0.2 * (missed - 0.05)), 0.25, 16)
            square = min(score**2, 16 * factor)
            recent = 0.75 * recent + 0.25 * square
            weight = min(weight + 1, 4 if recent < factor / 3 else 20)
            factor = (1 - 1 / weight) * factor + square / weight


def test_the_band_equals_its_plain_version():
    scores = np.random.default_rng(1).standard_t(3, 3000) * np.repeat([1, 10, 0.1], 1000)
    scores[::17] = np.nan
    learned = first_guess(2.0, 1.96, 10.0)
    ours = np.hstack([adapt(part, learned) for part in np.split(scores, [7, 1500])])
    assert pytest.approx(np.array([*plain_band(scores)]), rel=1e-6) == ours.T
