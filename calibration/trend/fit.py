"""Telling a record's warm-up from its ageing, its temperature and its noise."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Floats
from calibration.estimates import Estimate
from calibration.record import PhaseRecord
from calibration.trend import terms
from calibration.trend.blocks import Blocks
from calibration.trend.regression import Regression, Term
from calibration.trend.terms import LagKind, Temperature, TemperatureTerms

AGEING, WARM_UP, TAIL, TEMPERATURE = "ageing", "warm-up", "tail", "temperature"
# The fall in deviance that earns each its place, and that tells two kinds of lag apart.
_WARM_UP_PRICE, _LOGARITHM_PRICE, _TEMPERATURE_PRICE, _KINDS_APART = 20.0, 14.0, 20.0, 6.0
_STANDS_OUT = 5.0  # times the changes of frequency in the rest of the record
_SLOW_SHARE, _SETTLED_SHARE = 1 / 8, 3 / 4
_MOST_STAGES = 4


@dataclass(frozen=True)
class WarmUp:
    """It began `size` away from the trend, and is below the noise after `duration_s`.

    Unless it `settled` well inside the record, that duration is extrapolated.
    """

    duration_s: float
    size: float
    time_constant_s: float
    settled: bool


@dataclass(frozen=True)
class TemperatureFit:
    """The lag is None unless the frequency clearly follows the temperature."""

    per_k: Estimate
    lag_s: Estimate | None = None
    lag_kind: LagKind | None = None


@dataclass(frozen=True, eq=False)
class TrendFit:
    """`regression` is of the record from its point `first` on. Frequencies are in the record's
    unit for each second. `ageing` is their change in a second, at the record's end.
    """

    regression: Regression
    first: int
    warm_up: WarmUp | None
    ageing: Estimate
    temperature: TemperatureFit | None

    @property
    def age_s(self) -> float | None:
        """t0, if the ageing goes as ln(1 + t/t0) from `first`."""
        parameters = self.regression.parameters[AGEING]
        return math.exp(parameters[0]) if len(parameters) else None


def fit_trend(record: PhaseRecord, temperature: Temperature | None = None) -> TrendFit:
    """The temperature's times count from the record's first point."""
    stage, first, warm_up = _after_warm_up(record, temperature)
    best = stage.best()
    return TrendFit(best, first, warm_up, best.estimate(AGEING), stage.temperature_fit(best))


def find_warm_up(record: PhaseRecord) -> WarmUp | None:
    return _after_warm_up(record, None)[2]


def _after_warm_up(
    record: PhaseRecord, temperature: Temperature | None
) -> tuple["_WarmUpStage", int, WarmUp | None]:
    """A real warm-up is no single exponential, so the search goes on in what follows one."""
    stage, first, whole = _WarmUpStage(record, temperature), 0, None
    for _ in range(_MOST_STAGES):
        if (found := stage.warm_up()) is None:
            break
        duration_s = first * record.period_s + found.duration_s
        settled = duration_s < _SETTLED_SHARE * len(record) * record.period_s
        whole = replace(whole or found, duration_s=duration_s, settled=settled)
        if not settled:
            break
        later = math.ceil(duration_s / record.period_s)
        shifted = temperature and replace(
            temperature, time_s=temperature.time_s - later * record.period_s
        )
        try:
            stage, first = _WarmUpStage(record.part(later, len(record)), shifted, found), later
        except ValueError:  # too little is left
            break
    return stage, first, whole


class _WarmUpStage:
    """The models that compete for one stretch of a record."""

    def __init__(
        self, record: PhaseRecord, temperature: Temperature | None, before: WarmUp | None = None
    ) -> None:
        self._blocks, self._before = Blocks(record), before
        self._given: dict[str, Term] = {}
        self._fits: dict[tuple[bool, bool], Regression] = {}
        self._lag_kind: LagKind | None = None
        self._room = TemperatureTerms(temperature, self._blocks.span_s) if temperature else None
        if self._room:
            self._choose_lag(self._room)

    def best(self) -> Regression:
        """What is left of the warm-up `before` is too faint to be seen, but would tilt a line."""
        best = self._best(warm=self.warm_up() is not None)[1]
        if self._before is None or WARM_UP in best.terms:
            return best
        tail = terms.warm_up_tail(self._before.time_constant_s)
        return Regression(self._blocks, best.terms | {TAIL: tail})

    def warm_up(self) -> WarmUp | None:
        if self._fit(False, False).deviance - self._fit(True, False).deviance < _WARM_UP_PRICE:
            return None
        (cost, fit), (cost_without, _) = self._best(warm=True), self._best(warm=False)
        if cost_without - cost < _WARM_UP_PRICE:
            return None
        size, constant_s = fit.size[WARM_UP], math.exp(fit.parameters[WARM_UP][0])
        is_slow = constant_s > _SLOW_SHARE * self._blocks.span_s
        noise = _wander(self._blocks, fit.residual, constant_s)
        if abs(size) < _STANDS_OUT * noise or (is_slow and not _levels_off(fit)):
            return None
        return WarmUp(constant_s * math.log(abs(size) / noise), size, constant_s, True)

    def temperature_fit(self, best: Regression) -> TemperatureFit | None:
        if self._room is None:
            return None
        per_k, kind, room = best.estimate(TEMPERATURE), self._lag_kind, self._room
        if kind is None:
            return TemperatureFit(per_k)
        other: LagKind = "delay" if kind == "thermal" else "thermal"
        rival = Regression(self._blocks, best.terms | {TEMPERATURE: room.term(other)})
        lag_s = _lag_s(best, room)
        if rival.deviance < best.deviance + _KINDS_APART:
            per_k = _covering(per_k, rival.estimate(TEMPERATURE))
            lag_s = _covering(lag_s, _lag_s(rival, room))
        return TemperatureFit(per_k, lag_s, kind)

    def _choose_lag(self, room: TemperatureTerms) -> None:
        """A thermal mass is the likelier cause, so a plain delay must fit clearly better."""
        others = self._terms(warm=True, logarithmic=False)
        costs: dict[LagKind | None, float] = {None: Regression(self._blocks, others).deviance}
        prices: dict[LagKind, float] = {"thermal": 0.0, "delay": _KINDS_APART}
        for kind, price in prices.items():
            fit = Regression(self._blocks, others | {TEMPERATURE: room.term(kind)})
            costs[kind] = fit.deviance + _TEMPERATURE_PRICE + price
        self._lag_kind = min(costs, key=costs.__getitem__)
        self._given[TEMPERATURE] = room.term(self._lag_kind)

    def _terms(self, warm: bool, logarithmic: bool) -> dict[str, Term]:
        ageing = terms.logarithmic_ageing(self._blocks) if logarithmic else terms.linear_ageing()
        warming = {WARM_UP: terms.warm_up(self._blocks)} if warm else {}
        return warming | {AGEING: ageing} | self._given

    def _fit(self, warm: bool, logarithmic: bool) -> Regression:
        if (key := (warm, logarithmic)) not in self._fits:
            self._fits[key] = Regression(self._blocks, self._terms(*key))
        return self._fits[key]

    def _best(self, warm: bool) -> tuple[float, Regression]:
        linear, bent = self._fit(warm, False), self._fit(warm, True)
        price = _LOGARITHM_PRICE * bent.slow_excess
        costs = (linear.deviance, linear), (bent.deviance + price, bent)
        return min(costs, key=lambda pair: pair[0])


def _wander(blocks: Blocks, frequency: Floats, tau_s: float) -> float:
    """Its Allan deviation at `tau_s`, as far as the blocks allow."""
    tau_s = min(tau_s, blocks.span_s / 4)
    edges_s = np.append(0, np.cumsum(blocks.duration_s))
    phase = np.append(0, np.cumsum(frequency * blocks.duration_s))
    # Only where blocks are no longer than tau can it be seen.
    starts_s = edges_s[:-1][(blocks.duration_s <= tau_s) | (np.arange(len(frequency)) < 16)]
    starts_s = starts_s[starts_s <= max(edges_s[-1] - 2 * tau_s, 0)]
    bends = np.diff(np.interp(starts_s + tau_s * np.arange(3)[:, None], edges_s, phase), 2, axis=0)
    variance = np.average(bends[0] ** 2, weights=np.diff(edges_s)[: len(starts_s)]) / 2
    return max(math.sqrt(variance) / tau_s, 1e-300)


def _levels_off(fit: Regression) -> bool:
    """A slow bend may as well be the room's day. A warm-up ends far flatter than it began."""
    span_s = fit.blocks.span_s
    time_s = span_s * np.array([[0, 0.02, 0.04], [0.96, 0.98, 1]])
    first, last = np.diff(fit.phase_of(WARM_UP, time_s) + fit.phase_of(AGEING, time_s), 2)[:, 0]
    return bool(-0.02 < last / first < 0.5)


def _lag_s(fit: Regression, room: TemperatureTerms) -> Estimate:
    parameter, shift = fit.parameters[TEMPERATURE][0], fit.estimate(TEMPERATURE, 0)
    slope_s = room.cell_s * math.cosh(parameter) / fit.size[TEMPERATURE]
    lag_s = room.lag_s(parameter) + slope_s * shift.value
    reach_s = abs(slope_s) * (shift.high - shift.value)
    return Estimate(lag_s, lag_s - reach_s, lag_s + reach_s)


def _covering(estimate: Estimate, other: Estimate) -> Estimate:
    return Estimate(estimate.value, min(estimate.low, other.low), max(estimate.high, other.high))
