"""The Allan deviation of an endless record, in constant memory."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, Indices, as_series, require_positive
from calibration.stability import bounds
from calibration.stability.deviation import Deviation
from calibration.stability.differences import ALLAN

# Terms start this many times in each tau; more would add almost nothing for frequency noise.
_TERMS_PER_TAU = 8
_OCTAVES = 40


@dataclass
class _Octave:
    """One factor. It sees every `stride`-th point, and remembers two taus of them."""

    factor: int
    stride: int
    recent: Floats = field(default_factory=lambda: np.empty(0))
    squared_sum: float = 0.0
    terms: float = 0.0

    def add(self, points: Floats, memory_points: float) -> None:
        lag = self.factor // self.stride
        joined = np.concatenate([self.recent, points])
        self.recent = joined[-2 * lag :].copy()
        steps = joined[lag:] - joined[:-lag]
        squares = (steps[lag:] - steps[:-lag]) ** 2
        squares = squares[~np.isnan(squares)]
        fading = self.stride / max(memory_points, self.factor)
        weights = np.exp(-fading * np.arange(len(squares), -1, -1))
        self.squared_sum = weights[0] * self.squared_sum + float(np.sum(weights[1:] * squares))
        self.terms = weights[0] * self.terms + float(weights[1:].sum())


class RunningAllan:
    """The overlapping Allan deviation at octave taus, of points that arrive `period_s` apart.

    Up to 8 periods it is exact; at longer taus a term starts every tau/8. With `memory_s`, old
    terms fade with that time constant, so that the result follows a clock that changes.
    """

    def __init__(self, period_s: float, memory_s: float | None = None) -> None:
        require_positive("period_s", period_s)
        if memory_s is not None:
            require_positive("memory_s", memory_s)
        self.period_s = period_s
        self._memory_points = np.inf if memory_s is None else memory_s / period_s
        factors = (1 << octave for octave in range(_OCTAVES))
        self._octaves = [_Octave(m, max(1, m // _TERMS_PER_TAU)) for m in factors]
        self._index = 0

    def add(self, time_error_s: ArrayLike) -> None:
        """The next point or points, unwrapped. NaN is a missing one."""
        points = as_series("time_error_s", np.atleast_1d(time_error_s))
        if np.isinf(points).any():
            raise ValueError("time_error_s holds an infinite value. Mark a missing point with NaN.")
        for octave in self._octaves:
            seen = points[-self._index % octave.stride :: octave.stride]
            if not len(seen):
                break
            octave.add(seen, self._memory_points)
        self._index += len(points)

    def skip(self, points: int) -> None:
        """A gap of any length, across which the phase is continuous."""
        if points < 0:
            raise ValueError(f"A gap cannot have {points} points.")
        for octave in self._octaves:
            missed = len(range(-self._index % octave.stride, points, octave.stride))
            octave.add(np.full(min(missed, 2 * _TERMS_PER_TAU), np.nan), self._memory_points)
        self._index += points

    def restart(self) -> None:
        """A break: the next point's phase is unrelated to the last. The sums so far are kept."""
        for octave in self._octaves:
            octave.recent = np.empty(0)
        self._index = 0

    def variances(self) -> tuple[Indices, Floats, Indices, Indices]:
        """The factors with a term; their Allan variances in periods, terms and strides."""
        ready = [octave for octave in self._octaves if octave.terms >= 1]
        factors = np.array([octave.factor for octave in ready], np.int64)
        mean_squares = np.array([octave.squared_sum / octave.terms for octave in ready])
        terms = np.array([round(octave.terms) for octave in ready], np.int64)
        strides = np.array([octave.stride for octave in ready], np.int64)
        return factors, mean_squares / (2 * factors.astype(float) ** 2), terms, strides

    def deviation(self) -> Deviation:
        """The deviation so far, with no taus until there are three points.

        The noise type behind the bounds comes from the curve's slope.
        """
        factors, variance, terms, strides = self.variances()
        alpha = np.zeros(len(factors))
        if len(factors) > 1 and variance.all():
            slope = np.gradient(np.log(variance), np.log(factors))
            alpha = np.where(slope < -1.5, 2, np.clip(np.rint(-1 - slope), -2, 0)) + 0.0
        cases = zip(alpha.astype(int).tolist(), (factors // strides).tolist(), terms, strict=True)
        freedom = np.array([bounds.difference_freedom(ALLAN, *case) for case in cases])
        value = np.sqrt(variance) / self.period_s
        low, high = bounds.chi_squared_bounds(value, freedom)
        tau_s = factors.astype(np.float64) * self.period_s
        return Deviation("oadev", tau_s, value, low, high, terms, alpha, freedom)
