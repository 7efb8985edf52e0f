"""Fitting terms to a frequency whose noise is a clock's, and is fitted with them.

The noise is found by restricted maximum likelihood. A random walk that is too weak to be seen
would still tilt a slope, so intervals average over all the strengths that the record allows.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.optimize import brentq, least_squares, nnls
from scipy.special import ndtr

from calibration.arrays import Floats
from calibration.estimates import Estimate
from calibration.stability.bounds import ONE_SIGMA
from calibration.trend.blocks import RANDOM_WALK, Blocks

_ROUNDS, _NOISE_STEPS = 4, 8
_DIGITS = 1e-9  # a fit resolves no smaller share of the frequency's range
_WALK_LEVELS = 1.6 ** np.arange(-14, 15)
_NUDGE = 1e-4
_SLOW_MODES, _CHANCE_EXCESS = 6, 3.7  # exceeded once in a thousand


@dataclass(frozen=True, eq=False)
class Term:
    """A shape of frequency, given as its `integral(time_s, *parameters)`.

    Each row of `grid` is a first guess at the parameters, which stay within the grid's range.
    """

    integral: Callable[..., Floats]
    grid: Floats


class Regression:
    """`size` and `parameters` are by the terms' names. A lower `deviance` is a better fit.

    `slow_excess` is above 1 if the slowest changes have more variance than the noise explains,
    as those of an unmeasured temperature do. Intervals widen with it.
    """

    def __init__(self, blocks: Blocks, terms: Mapping[str, Term]) -> None:
        self.blocks, self.terms = blocks, dict(terms)
        self.parameters = {name: term.grid[len(term.grid) // 2] for name, term in terms.items()}
        self._observed = blocks.in_modes(blocks.frequency)
        rounding = 4 * np.spacing(np.abs(blocks.frequency).max())
        self._least = (_DIGITS * np.ptp(blocks.frequency) + rounding) ** 2
        fixed = [name for name, term in terms.items() if not term.grid.size]
        flat = np.full(len(self._observed), np.mean(self._observed**2) + self._least)
        self._variance = self._noise(self._design(fixed), flat)[1]
        for number in range(_ROUNDS if len(fixed) < len(terms) else 1):
            self._fit_parameters(search=number < 2)
            self._levels, self._variance = self._noise(self._design(), self._variance)
        sizes, residual = _solve(self._design(), self._observed, self._variance)
        self.size: dict[str, float] = dict(zip(terms, sizes.tolist(), strict=True))
        self.deviance = float(residual @ residual + np.log(self._variance).sum())
        excess = float(np.mean(residual[-_SLOW_MODES:] ** 2))
        self.slow_excess = excess if excess > _CHANCE_EXCESS else 1.0

    def phase_of(self, name: str, time_s: Floats) -> Floats:
        return self.size[name] * self.terms[name].integral(time_s, *self.parameters[name])

    def frequency_of(self, *names: str) -> Floats:
        """In each block, of these terms together."""
        parts = (self.blocks.mean_of(partial(self.phase_of, name)) for name in names)
        return sum(parts, np.zeros(len(self.blocks.time_s)))

    @property
    def residual(self) -> Floats:
        left = self.blocks.frequency - self.frequency_of(*self.terms)
        return left - np.average(left, weights=self.blocks.duration_s)

    def estimate(self, name: str, parameter: int | None = None) -> Estimate:
        """Of a term's size; or of the correction to one of its parameters, times that size."""
        keys, weights, values, errors = self._posterior
        at = keys.index((name, parameter))
        value = float(weights @ values[:, at])
        away, error = values[:, at] - value, np.maximum(errors[:, at], 1e-300)

        def excess(reach: float) -> float:
            inside = ndtr((reach * widest - away) / error) - ndtr((-reach * widest - away) / error)
            return float(weights @ inside) - ONE_SIGMA

        widest = float(np.max(np.abs(away) + 2 * error))
        reach = widest * brentq(excess, 0, 1) * math.sqrt(self.slow_excess)
        return Estimate(value, value - reach, value + reach)

    @cached_property
    def _posterior(self) -> tuple[list[tuple[str, int | None]], Floats, Floats, Floats]:
        """For each strength of the random walk: its weight, and the sizes with their errors.

        The parameters' slopes are further columns, so that their uncertainty counts.
        """
        columns: dict[tuple[str, int | None], Floats] = {}
        for name, at in self.parameters.items():
            columns[name, None] = here = self._column(name, at)
            for number, nudge in enumerate(_NUDGE * np.eye(len(at))):
                columns[name, number] = (self._column(name, at + nudge) - here) / _NUDGE
        design, shape = np.column_stack(list(columns.values())), self.blocks.shapes[RANDOM_WALK]
        usual = self._levels[RANDOM_WALK] or float(np.min(self._variance / shape))
        fits = []
        for level in usual * _WALK_LEVELS:
            variance = self._noise(design, self._variance + level * shape, level)[1]
            whitened, norms = _whitened(design, variance)
            information = whitened.T @ whitened + 1e-14 * np.eye(len(norms))
            sizes, residual = _solve(design, self._observed, variance)
            volume = np.linalg.slogdet(information)[1] + 2 * np.log(norms).sum()
            # The prior is flat in the walk's amplitude.
            cost = residual @ residual + np.log(variance).sum() + volume - math.log(level)
            fits.append((cost, sizes, np.sqrt(np.diag(np.linalg.inv(information))) / norms))
        costs, values, errors = map(np.array, zip(*fits, strict=True))
        weights = np.exp((costs.min() - costs) / 2)
        return list(columns), weights / weights.sum(), values, errors

    def _column(self, name: str, parameters: Floats) -> Floats:
        integral = self.terms[name].integral
        return self.blocks.in_modes(self.blocks.mean_of(lambda at_s: integral(at_s, *parameters)))

    def _design(self, names: list[str] | None = None) -> Floats:
        names = list(self.terms) if names is None else names
        columns = [self._column(name, self.parameters[name]) for name in names]
        return np.column_stack(columns or [np.zeros(len(self._observed))])

    def _fit_parameters(self, search: bool) -> None:
        free = {name: term.grid for name, term in self.terms.items() if term.grid.size}
        design, places = self._design(), {name: at for at, name in enumerate(self.terms)}

        def misfit(changed: Mapping[str, Floats]) -> Floats:
            for name, parameters in changed.items():
                if not np.array_equal(parameters, self.parameters[name]):
                    self.parameters[name] = parameters.copy()
                    design[:, places[name]] = self._column(name, parameters)
            return _solve(design, self._observed, self._variance)[1]

        def by_name(joined: Floats) -> dict[str, Floats]:
            ends = np.cumsum([grid.shape[1] for grid in free.values()])
            return dict(zip(free, np.split(joined, ends[:-1]), strict=True))

        for name, grid in free.items() if search else ():
            tries = [self.parameters[name], *grid]
            costs = [np.sum(misfit({name: guess}) ** 2) for guess in tries]
            misfit({name: tries[np.argmin(costs)]})
        if free:
            low = np.concatenate([grid.min(axis=0) for grid in free.values()])
            high = np.concatenate([grid.max(axis=0) for grid in free.values()])
            first = np.concatenate([self.parameters[name] for name in free])
            best = least_squares(
                lambda at: misfit(by_name(at)), first, bounds=(low, high), ftol=1e-5, max_nfev=20
            )
            misfit(by_name(best.x))

    def _noise(
        self, design: Floats, variance: Floats, walk: float | None = None
    ) -> tuple[Floats, Floats]:
        """The power laws' levels, and each mode's variance. `walk` fixes the random walk's."""
        shapes, given = self.blocks.shapes, np.full(len(variance), self._least)
        if walk is not None:
            given += walk * shapes[RANDOM_WALK]
            shapes = np.delete(shapes, RANDOM_WALK, axis=0)
        for step in range(_NOISE_STEPS):
            whitened, _ = _whitened(design, variance)
            spread = np.linalg.pinv(whitened)
            left = np.sqrt(np.maximum(1 - np.einsum("ij,ji->i", whitened, spread), 1e-6))
            observed = self._observed / np.sqrt(variance)
            squares = (observed - whitened @ (spread @ observed)) ** 2
            laws, norms = _whitened(shapes.T, (variance / left) ** 2)
            levels = nnls(laws, squares / left - given * left / variance, maxiter=200)[0] / norms
            fitted = levels @ shapes + given
            variance = fitted if step in (0, _NOISE_STEPS - 1) else np.sqrt(fitted * variance)
        return levels, variance


def _whitened(design: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """With columns of unit length; and the lengths that they had."""
    whitened = design / np.sqrt(variance)[:, None]
    norms = np.linalg.norm(whitened, axis=0)
    norms[norms == 0] = 1.0
    return whitened / norms, norms


def _solve(design: Floats, observed: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The sizes of the columns, and the whitened residual."""
    whitened, norms = _whitened(design, variance)
    observed = observed / np.sqrt(variance)
    sizes = np.linalg.lstsq(whitened, observed, rcond=1e-9)[0]
    return sizes / norms, observed - whitened @ sizes
