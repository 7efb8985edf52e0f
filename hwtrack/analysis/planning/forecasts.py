"""A plan's results: forecasts at given update periods, and the longest period for a target."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from calibration.arrays import require_positive
from drivers.findings import Finding
from drivers.units import with_prefix
from hwtrack.analysis.planning.errors import Case, ErrorModel, Errors
from hwtrack.tracking.forecast import (
    LIKELY_SLIPS_PER_HOUR,
    LONGEST_PERIOD_S,
    SHORTEST_PERIOD_S,
    beam_gain,
    longest_period_s,
    null_power,
    slips_per_hour,
    variance_for_beam_loss_rad2,
    variance_for_null_depth_rad2,
)

# The default periods end soon after the error passes this, and span so many steps of 1, 2, 5.
_LARGE_ERROR_RAD2 = math.radians(30) ** 2
_DEFAULT_PERIODS = 9


@dataclass(frozen=True)
class PlanRow:
    """The worst moment, just before newer weights arrive; `mean_null_db` is over a whole period.

    Powers are against incoherent transmission. The beam is one without nulls.
    """

    case: Case
    update_period_s: float
    rms_deg: float
    beam_db: float
    ideal_beam_db: float
    null_db: float
    mean_null_db: float
    slips_per_hour: float

    @property
    def slips_are_likely(self) -> bool:
        return self.slips_per_hour >= LIKELY_SLIPS_PER_HOUR

    def to_json(self) -> dict[str, Any]:
        figures = asdict(self)
        return figures.pop("case") | figures | {"slips_likely": self.slips_are_likely}


@dataclass(frozen=True)
class Target:
    """Limits that must all hold at the worst moment."""

    rms_deg: float | None = None
    beam_loss_db: float | None = None
    null_depth_db: float | None = None

    def __bool__(self) -> bool:
        return any(limit is not None for limit in vars(self).values())

    def __str__(self) -> str:
        wordings = ("an error of {:g}°", "a beam loss of {:g} dB", "a null {:g} dB deep")
        limits = zip(wordings, vars(self).values(), strict=True)
        return " and ".join(text.format(abs(value)) for text, value in limits if value is not None)

    def used(self, errors: Errors, transmitters: int) -> float:
        """The largest share that `errors` take of the variance that any limit allows."""
        shares = []
        if self.rms_deg is not None:
            require_positive("The error in degrees", self.rms_deg)
            shares.append(errors.link_rad2 / math.radians(self.rms_deg) ** 2)
        if self.beam_loss_db is not None:
            allowed_rad2 = variance_for_beam_loss_rad2(self.beam_loss_db, transmitters)
            shares.append(errors.harmful_rad2 / allowed_rad2 if allowed_rad2 < math.inf else 0.0)
        if self.null_depth_db is not None:
            shares.append(errors.harmful_rad2 / variance_for_null_depth_rad2(self.null_depth_db))
        return max(shares)


@dataclass(frozen=True)
class LongestPeriod:
    """With no `forecast`, either no period is short enough, or (`met`) none is too long."""

    case: Case
    met: bool
    forecast: PlanRow | None

    def to_json(self) -> dict[str, Any]:
        figures = self.forecast.to_json() if self.forecast else asdict(self.case)
        return {"update_period_s": None} | figures | {"met": self.met}


def forecast(model: ErrorModel, case: Case, update_period_s: float) -> PlanRow:
    errors = model(case, update_period_s)
    worst = errors(case.latency_s + update_period_s)
    points, weights = np.polynomial.legendre.leggauss(4)
    during_s = case.latency_s + update_period_s * (points + 1) / 2
    nulls = null_power([errors(ahead_s).harmful_rad2 for ahead_s in during_s])
    surprise_rad2 = errors(update_period_s).link_rad2 + case.r_rad2
    links = case.transmitters * case.receivers
    return PlanRow(
        case,
        update_period_s,
        rms_deg=math.degrees(math.sqrt(worst.link_rad2)),
        beam_db=_decibels(float(beam_gain(worst.harmful_rad2, case.transmitters))),
        ideal_beam_db=_decibels(case.transmitters),
        null_db=_decibels(float(null_power(worst.harmful_rad2))),
        mean_null_db=_decibels(float(nulls @ weights / 2)),
        slips_per_hour=links * slips_per_hour(surprise_rad2, update_period_s),
    )


def longest_period(
    model: ErrorModel, case: Case, target: Target, shortest_s: float = SHORTEST_PERIOD_S
) -> LongestPeriod:
    period_s = _longest_s(model, case, lambda e: target.used(e, case.transmitters), shortest_s)
    if period_s is None or period_s == math.inf:
        return LongestPeriod(case, period_s is not None, None)
    return LongestPeriod(case, True, forecast(model, case, period_s))


def default_periods_s(model: ErrorModel, case: Case, shortest_s: float) -> list[float]:
    """Round periods, up to where the array stops being useful."""
    prompt = Case(case.transmitters, case.receivers, case.carrier_hz, 0.0, 0.0)
    longest_s = _longest_s(model, prompt, lambda e: e.link_rad2 / _LARGE_ERROR_RAD2, shortest_s)
    round_s = [float(f"{digit}e{power}") for power in range(-6, 9) for digit in (1, 2, 5)]
    usable_s = [period_s for period_s in round_s if period_s >= shortest_s] or [shortest_s]
    end = bisect.bisect_left(usable_s, min(longest_s or 0.0, LONGEST_PERIOD_S)) + 1
    return usable_s[: max(end, 3)][-_DEFAULT_PERIODS:]


def slip_warnings(forecasts: Sequence[PlanRow]) -> list[Finding]:
    slipping = [row.update_period_s for row in forecasts if row.slips_are_likely]
    if not slipping:
        return []
    return [
        Finding(
            "cycles",
            "Cycle slips are likely, at least one an hour somewhere in the array, in the marked "
            f"rows (from an update period of {with_prefix(min(slipping), 's')}). The forecasts "
            "leave slips out, and are too hopeful there.",
        )
    ]


def _longest_s(
    model: ErrorModel, case: Case, share: Callable[[Errors], float], shortest_s: float
) -> float | None:
    def used(period_s: float) -> float:
        return share(model(case, period_s)(case.latency_s + period_s))

    return longest_period_s(used, 1.0, shortest_s)


def _decibels(power: float) -> float:
    """Floored at -200 dB, so that a perfect null is still a number."""
    return 10 * math.log10(max(power, 1e-20))
