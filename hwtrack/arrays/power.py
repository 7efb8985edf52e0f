"""Limits on transmitted power, and the weights that make the most of them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Complexes, Floats, require_positive

_MOST_ROUNDS = 200
_CLOSE_ENOUGH = 1.002  # 0.01 dB
_RIDGE = 1e-13


@dataclass(frozen=True, eq=False)
class PowerLimits:
    """Bounds on Σ|w|² and on each |w|². An absent bound is infinite."""

    total: float
    each: Floats

    @classmethod
    def checked(cls, total: float | None, each: ArrayLike | None, count: int) -> "PowerLimits":
        if total is not None:
            require_positive("total_power", total)
        limits = np.asarray(math.inf if each is None else each, dtype=float)
        if limits.shape not in ((), (count,)) or not np.all(limits >= 0):
            raise ValueError(f"transmitter_power must be 1 or {count} numbers, none negative.")
        if total is None and np.isinf(limits).any():
            raise ValueError("Power is unlimited. Give total_power, or every transmitter_power.")
        return cls(total or math.inf, np.broadcast_to(limits, count))

    def loads(self, weights: Complexes) -> Floats:
        """The share that is used of each transmitter's limit, and last of the total."""
        powers = np.abs(weights) ** 2
        return np.append(powers / self.each, powers.sum() / self.total)

    def costs(self, prices: Floats) -> Floats:
        """What a unit of power costs each transmitter, given a price for each of the loads."""
        return prices[:-1] / self.each + prices[-1] / self.total

    def filled(self, weights: Complexes) -> Complexes:
        """`weights`, scaled until the first limit is reached."""
        return weights / math.sqrt(self.loads(weights).max() or 1.0)

    def respected(self, weights: Complexes) -> Complexes:
        """`weights`, scaled down if they exceed a limit."""
        return weights / math.sqrt(max(self.loads(weights).max(), 1.0))


def least_power_weights(channel: Complexes, wanted: Floats, limits: PowerLimits) -> Complexes:
    """The w with `channel @ w = wanted` whose largest load is least, by Lawson's algorithm.

    Each round minimises a priced sum of the loads, which also bounds the answer from below, and
    then raises the prices of the heavier loads. A total limit alone takes one round.
    """
    norms = np.linalg.norm(channel, axis=1)
    norms[norms == 0] = 1.0
    rows, targets = channel / norms[:, None], wanted / norms
    prices = np.isfinite(np.append(limits.each, limits.total)).astype(float)
    best, best_load = np.zeros(channel.shape[1], dtype=complex), math.inf
    has_one_solution = len(rows) >= channel.shape[1]
    for _ in range(1 if has_one_solution else _MOST_ROUNDS):
        prices /= prices.sum()
        costs = limits.costs(prices)
        spread = rows.conj().T / np.maximum(costs / costs.max(), 1e-6)[:, None]
        gram = rows @ spread
        ridge = _RIDGE * np.trace(gram).real * np.eye(len(gram))
        weights = spread @ np.linalg.solve(gram + ridge, targets)
        loads = limits.loads(weights)
        if loads.max() < best_load:
            best, best_load = weights, loads.max()
        if best_load <= _CLOSE_ENOUGH * (prices @ loads):
            break
        prices *= np.sqrt(loads / loads.max())
    return best


def constrained_minimum(cost: Complexes, channel: Complexes, wanted: ArrayLike) -> Complexes:
    """The w with `channel @ w = wanted` for which wᴴ·cost·w is least."""
    spread = np.linalg.solve(cost, channel.conj().T)
    return spread @ np.linalg.lstsq(channel @ spread, np.asarray(wanted, dtype=complex))[0]


def least_cost_weights(
    cost: Complexes, channel: Complexes, wanted: Complexes, limits: PowerLimits
) -> Complexes:
    """The same within the limits, by finding the price of each: the dual problem."""
    free = constrained_minimum(cost, channel, wanted)
    if limits.loads(free).max() <= _CLOSE_ENOUGH:
        return limits.respected(free)
    from scipy.optimize import minimize

    unit_cost = cost / np.vdot(free, cost @ free).real

    def weights_at(prices: Floats) -> Complexes:
        return constrained_minimum(unit_cost + np.diag(limits.costs(prices)), channel, wanted)

    def negative_dual(prices: Floats) -> tuple[float, Floats]:
        weights = weights_at(prices)
        # A little room, or prices would run away when a single w meets the limits.
        spare = _CLOSE_ENOUGH - limits.loads(weights)
        return float(prices @ spare - np.vdot(weights, unit_cost @ weights).real), spare

    count = len(free) + 1
    found = minimize(
        negative_dual,
        np.zeros(count),
        jac=True,
        bounds=[(0, None)] * count,
        options={"gtol": _CLOSE_ENOUGH - 1, "maxiter": _MOST_ROUNDS},
    )
    return limits.respected(weights_at(found.x))
