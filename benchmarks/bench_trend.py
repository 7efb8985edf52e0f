"""How often `trend`'s 68 % intervals hold the truth, and how often it sees what is not there."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row
from benchmarks.trend_signals import (
    CLOCKS,
    DAY_S,
    integrated_s,
    noise_s,
    room_celsius,
    through_mass,
)
from calibration.estimates import Estimate
from calibration.record import PhaseRecord
from calibration.trend.fit import fit_trend
from calibration.trend.terms import Temperature

_POINTS, _PERIOD_S = 8640, 10.0
_TIME_S = _PERIOD_S * np.arange(_POINTS)
_AGEING, _PER_K, _LAG_S = 3e-10 / DAY_S, 4e-11, 240.0


def rows(trials: int = 25) -> Iterator[Row]:
    misses: dict[str, dict[str, list[float]]] = {}
    alarms = found = 0
    for number, clock in enumerate(CLOCKS):
        for seed in range(trials):
            random = np.random.default_rng([number, seed])
            noise = noise_s(random, clock, _POINTS, _PERIOD_S)
            plain = fit_trend(_record(_AGEING * _TIME_S, noise))
            alarms += bool(plain.warm_up or plain.age_s)
            celsius = room_celsius(_PERIOD_S * np.arange(-_POINTS, _POINTS), random)
            felt = through_mass(celsius, _LAG_S, _PERIOD_S)[_POINTS:]
            frequency = _AGEING * _TIME_S + _PER_K * felt + 2e-8 * np.exp(-_TIME_S / 500)
            full = fit_trend(_record(frequency, noise), Temperature(_TIME_S, celsius[_POINTS:]))
            found += full.warm_up is not None
            assert full.temperature
            for name, estimate, truth in (
                ("ageing alone", plain.ageing, _AGEING),
                ("ageing, with warm-up and temperature", full.ageing, _AGEING),
                ("temperature coefficient", full.temperature.per_k, _PER_K),
                ("lag", full.temperature.lag_s, _LAG_S),
            ):
                misses.setdefault(name, {}).setdefault(clock, []).append(_sigmas(estimate, truth))
    for name, by_clock in misses.items():
        sigmas = np.concatenate(list(by_clock.values()))
        each = ", ".join(f"{key} {np.mean(np.less(at, 1)):.0%}" for key, at in by_clock.items())
        held, detail = np.mean(sigmas < 1), f"{each}; {np.mean(sigmas > 3):.1%} beyond 3 times"
        yield Row(f"Trend: 68 % intervals of {name}", f"{held:.0%}", "≥ 62%", held >= 0.62, detail)
    total = trials * len(CLOCKS)
    job = "Trend: a warm-up or a logarithm seen in linear ageing"
    yield Row(job, f"{alarms} of {total}", "≤ 1%", alarms <= total / 100)
    yield Row("Trend: warm-ups found", f"{found} of {total}", "all", found == total)


def _record(frequency: np.ndarray, noise: np.ndarray) -> PhaseRecord:
    return PhaseRecord(integrated_s(frequency, _PERIOD_S) + noise, "s", _PERIOD_S)


def _sigmas(estimate: Estimate | None, truth: float) -> float:
    if estimate is None:
        return np.inf
    end = estimate.high if truth > estimate.value else estimate.low
    return (truth - estimate.value) / (end - estimate.value)
