"""Explaining a measured spectrum as a sum of few shapes, by Whittle's likelihood."""

import numpy as np

from calibration.arrays import Flags, Floats, Indices
from calibration.fitting.quadratic import inverse
from calibration.noise.periodogram import Bins

_MOST_TERMS = 12
_MOST_PASSES = 12


def select(shapes: Floats, prices: Floats, bins: Bins, used: Flags) -> Floats:
    """A strength for each row of `shapes`, zero unless it raises the log likelihood by its price.

    From the `used` and the free shapes, it makes the best addition or removal until none pays.
    """
    terms = np.arange(len(shapes))
    strengths, least = _solve(shapes, prices, bins, used | (prices == 0), bins.power)
    for _ in range(2 * _MOST_TERMS):
        model, used = strengths @ shapes, strengths > 0
        additions = _promising(shapes, bins, used, model)[: max(0, _MOST_TERMS - used.sum())]
        removals = terms[used & (prices > 0) & (used.sum() > 1)]
        for changes in (additions, removals):
            trials = [_solve(shapes, prices, bins, used ^ (terms == k), model) for k in changes]
            best = min(trials, key=lambda trial: trial[1], default=(strengths, least))
            if best[1] < least - 0.1:
                strengths, least = best
                break
        else:
            break
    return strengths


def _promising(shapes: Floats, bins: Bins, used: Flags, model: Floats) -> Indices:
    """The unused shapes that would best take up the residual, to first order."""
    scaled = shapes * (np.sqrt(bins.weight) / model)
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    basis = np.linalg.qr(scaled[used].T)[0]
    novel = scaled - scaled @ basis @ basis.T
    residual = np.sqrt(bins.weight) * (bins.power / model - 1)
    gain = np.where(used, 0.0, novel @ residual / (np.linalg.norm(novel, axis=1) + 1e-6))
    best = np.argsort(-gain)[:3]
    return best[gain[best] > 0]


def _solve(
    shapes: Floats, prices: Floats, bins: Bins, used: Flags, model: Floats
) -> tuple[Floats, float]:
    """The likeliest positive strengths of the `used` shapes, and their misfit plus their price."""
    strengths = np.zeros(len(shapes))
    for _ in range(_MOST_PASSES):
        scaled = shapes[used] / model
        weighted = scaled * bins.weight
        strengths[used] = _positive_fit(weighted @ scaled.T, weighted @ (bins.power / model))
        earlier, fitted = model, strengths @ shapes
        model = np.sqrt(earlier * fitted)  # a full step can swing to and fro
        if np.abs(fitted / earlier - 1).max() < 0.02:
            break
    return strengths, misfit(strengths, shapes, prices, bins)


def misfit(strengths: Floats, shapes: Floats, prices: Floats, bins: Bins) -> float:
    """Minus the log likelihood, plus the price of the shapes that are used."""
    model = strengths @ shapes
    return float(bins.weight @ (bins.power / model + np.log(model)) + prices @ (strengths > 0))


def _positive_fit(curvature: Floats, target: Floats) -> Floats:
    """Least squares, dropping the most negative strength until none is."""
    free, size = np.arange(len(target)), np.sqrt(np.diag(curvature))
    while (values := inverse(curvature[free][:, free]) @ target[free]).min() < 0:
        free = np.delete(free, np.argmin(values * size[free]))
    strengths = np.zeros(len(target))
    strengths[free] = values
    return strengths
