"""Forecasts further ahead than the next update, made only to be scored when their time comes."""

import math

import numpy as np

from calibration.arrays import Floats, wrap_rad
from hwtrack.tracking.bands import Bands
from hwtrack.tracking.noise import Noise
from hwtrack.tracking.points import even_runs

_LEADS_IN_POINTS = (4, 16, 64, 256, 1024, 4096)
_WIDEST_RAD2 = 1.0  # beyond this a wrapped error no longer tells its size


class Probes:
    """For each lead, forecasts that follow one another without overlap."""

    def __init__(self, noise: Noise, bands: Bands, wrapped: bool) -> None:
        self._noise, self._bands, self._wrapped = noise, bands, wrapped
        self._count = 0
        self._pending: dict[int, tuple[Floats, Floats]] = {}

    def forget(self) -> None:
        """Drop the forecasts under way, as when the phase has a new origin."""
        self._pending.clear()

    def add(self, time_s: Floats, phase_rad: Floats, history: Floats) -> None:
        """Take ordinary points, each with the filter's U, D and state after it."""
        for lead in _LEADS_IN_POINTS:
            chosen = slice(-self._count % lead, None, lead)
            times_s, filters, outcomes_rad = time_s[chosen], history[chosen], phase_rad[chosen]
            if not len(times_s):
                continue
            if lead in self._pending:
                earlier_s, earlier = self._pending[lead]
                times_s, filters = np.append(earlier_s, times_s), np.vstack([earlier, filters])
            else:
                outcomes_rad = outcomes_rad[1:]
            self._pending[lead] = times_s[-1:].copy(), filters[-1:].copy()
            for run, horizon_s in even_runs(times_s):
                self._score(horizon_s, filters[run], outcomes_rad[run])
        self._count += len(time_s)

    def _score(self, horizon_s: float, filters: Floats, outcomes_rad: Floats) -> None:
        row, noise_rad2 = self._noise.next_point(horizon_s)
        units, diagonals, states = filters[:, :-2], filters[:, -2], filters[:, -1]
        variance_rad2 = np.sum((row @ units) ** 2 * diagonals, axis=1) + noise_rad2
        errors_rad, widest_rad2 = outcomes_rad - states @ row, math.inf
        if self._wrapped:
            errors_rad, widest_rad2 = wrap_rad(errors_rad), _WIDEST_RAD2
        if 0 < variance_rad2.min() < widest_rad2:
            scores = errors_rad / np.sqrt(variance_rad2)
            self._bands.learn(horizon_s, np.where(variance_rad2 < widest_rad2, scores, np.nan))
