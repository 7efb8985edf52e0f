"""The default fit on three simulated links: its error beside the Cramér-Rao bound, its coverage."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import Row
from calibration.arrays import Floats
from calibration.fitting.fit import fit_noise
from hwtrack.runtime.workers import Failure, map_jobs
from tests.support.three_terms import terms_of, three_term_record

_RUNS_IN_A_JOB = 50


@dataclass(frozen=True)
class Link:
    """With 1000 runs, an RMS error is known to 2.2 % and a coverage to 1.5 points."""

    name: str
    carrier_hz: float
    points: int
    period_s: float
    r_rad2: float
    q1_s: float
    q2_hz: float
    runs: int

    @property
    def truth(self) -> Floats:
        return np.array([self.r_rad2 / (math.tau * self.carrier_hz) ** 2, self.q1_s, self.q2_hz])


LINKS = (
    Link("15 MHz", 15e6, 937_500, 0.64e-3, 2.5e-8, 2e-21, 9e-18, 1000),
    Link("15 MHz, weak q1", 15e6, 937_500, 0.64e-3, 3.3e-8, 2.8e-22, 1.262e-17, 1000),
    Link("900 MHz", 900e6, 14_400, 0.25, 0.030462, 4.62e-21, 1.36e-22, 2000),
)


def rows() -> Iterator[Row]:
    for link in LINKS:
        batches = map_jobs(_fit_batch, [(link, at) for at in range(0, link.runs, _RUNS_IN_A_JOB)])
        if failures := [batch for batch in batches if isinstance(batch, Failure)]:
            raise RuntimeError(f"A fit failed: {failures[0]}")
        value, low, high, rejected = np.concatenate(batches).transpose(1, 0, 2)
        rms, bound = np.sqrt(np.mean((value / link.truth - 1) ** 2, axis=0)), _cramer_rao(link)
        coverage = np.mean((low <= link.truth) & (link.truth <= high), axis=0)
        yield Row(
            f"Fit of (r, q1, q2) at {link.name}: RMS error over the Cramér-Rao bound",
            _listed(rms / bound, ".2f"),
            "≤ 1.1",
            bool(np.all(rms <= 1.1 * bound)),
            f"{_listed(100 * rms, '.3g')} % against {_listed(100 * bound, '.3g')} %",
        )
        yield Row(
            f"Fit of (r, q1, q2) at {link.name}: coverage of the 68.3 % intervals",
            f"{_listed(100 * coverage, '.1f')} %",
            "63 to 73 %",
            bool(np.all((coverage >= 0.63) & (coverage <= 0.73))),
            f"{link.runs} runs; p < 0.01 in {100 * rejected.mean():.1f} %",
        )


def _fit_batch(job: tuple[Link, int]) -> Floats:
    """Shape (runs, 4, 3): values, lows, highs, and whether the model was rejected."""
    link, first = job
    results = []
    for run in range(first, first + _RUNS_IN_A_JOB):
        rng = np.random.default_rng([LINKS.index(link), run])
        fit = fit_noise(
            three_term_record(rng, link.points, link.period_s, *link.truth), link.period_s
        )
        results.append([[t.value, t.low, t.high, fit.p_value < 0.01] for t in terms_of(fit)])
    return np.array(results).transpose(0, 2, 1)


def _cramer_rao(link: Link) -> Floats:
    """Relative errors, from the spectrum of the second differences of time error."""
    count = link.points - 2
    s = 4 * np.sin(np.pi * (np.arange(count) + 1) / (2 * (count + 1))) ** 2
    shapes = np.array([s**2, link.period_s * s, link.period_s**3 * (1 - s / 6)])
    shares = link.truth[:, None] * shapes / (link.truth @ shapes)
    return np.sqrt(np.diag(np.linalg.inv(shares @ shares.T / 2)))


def _listed(values: Floats, style: str) -> str:
    return ", ".join(format(value, style) for value in values)
