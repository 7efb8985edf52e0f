"""A run's figures against time, and the intervals that their scatter gives to its means."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, stdtrit

from calibration.arrays import Floats
from calibration.estimates import Estimate
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.score import ArrayResult

_MOST_SLICES, _LEAST_FRAMES = 200, 4
_BATCHES, _LEAST_BATCHES = 12, 4


def figures_of(result: ArrayResult) -> dict[str, float]:
    """Its single numbers by their JSON keys, and each receiver's as `receivers_db.NAME`."""
    each = {f"receivers_db.{name}": level for name, level in result.receivers_db.items()}
    return {key: value for key, value in (vars(result) | each).items() if isinstance(value, float)}


def slice_s(config: ArrayConfig, duration_s: float) -> float:
    period_s = config.frame.period_s
    return period_s * max(math.ceil(duration_s / period_s / _MOST_SLICES), _LEAST_FRAMES)


def mean_of(key: str, values: Floats, centre: float | None = None) -> Estimate | None:
    """Of independent values, with a 68.3 % interval about `centre`. Decibels average as powers."""
    if len(values) < 2:
        return None
    linear = 10 ** (values / 10) if "_db" in key else values
    mean = float(linear.mean())
    error = float(stdtrit(len(values) - 1, ndtr(1)) * linear.std(ddof=1) / math.sqrt(len(values)))
    if "_db" in key:
        mean, error = 10 * math.log10(mean), 10 / math.log(10) * error / mean
    centre = mean if centre is None else centre
    return Estimate(centre, centre - error, centre + error)


def batch_interval(key: str, values: Floats, centre: float) -> Estimate | None:
    """Neighbouring values err together, so the interval comes from the means of long batches."""
    values = values[np.isfinite(values)]
    if len(values) < _LEAST_BATCHES:
        return None
    batches = np.array_split(values, min(len(values), _BATCHES))
    if "_db" in key:
        return mean_of(key, 10 * np.log10([np.mean(10 ** (each / 10)) for each in batches]), centre)
    return mean_of(key, np.array([each.mean() for each in batches]), centre)


@dataclass(frozen=True, eq=False)
class RunTimeline:
    """`series` has a value, or NaN, for the slice about each time. Scores start at `scored_s`."""

    time_s: Floats
    series: Mapping[str, Floats]
    scored_s: float

    @classmethod
    def of(cls, slices: Sequence[tuple[float, Mapping[str, float]]], scored_s: float) -> Self:
        keys = dict.fromkeys(key for _, figures in slices for key in figures)
        series = {key: np.array([each.get(key, np.nan) for _, each in slices]) for key in keys}
        return cls(np.array([time_s for time_s, _ in slices]), series, scored_s)

    def intervals(self, means: Iterable[tuple[str, float]]) -> dict[str, Estimate]:
        scored = self.time_s >= self.scored_s
        found = (
            (key, batch_interval(key, self.series[key][scored], mean))
            for key, mean in means
            if key in self.series and key != "measured_s"
        )
        return {key: interval for key, interval in found if interval}

    def rows(self) -> list[dict[str, float | None]]:
        columns = {"time_s": self.time_s, **self.series}
        return [
            {
                key: None if math.isnan(value) else value
                for key, value in zip(columns, row, strict=True)
            }
            for row in np.transpose([*columns.values()]).tolist()
        ]
