"""What a user asks of a plan, checked, and the plan that answers it."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from calibration.arrays import require_non_negative
from calibration.noise.model import NoiseModel
from drivers.findings import Finding, findings_json
from drivers.units import with_prefix
from hwtrack.analysis.planning.clocks import ClockSource, thermal_r_rad2
from hwtrack.analysis.planning.errors import Case, ClockErrors, ErrorModel
from hwtrack.analysis.planning.forecasts import (
    LongestPeriod,
    PlanRow,
    Target,
    default_periods_s,
    forecast,
    longest_period,
    slip_warnings,
)
from hwtrack.analysis.planning.moving import MovingErrors
from hwtrack.results import Result
from hwtrack.tracking.forecast import SHORTEST_PERIOD_S, reach_findings

_DEFAULT_TRANSMITTERS = 10
_MOST_NODES = 2000


@dataclass(frozen=True, kw_only=True)
class Request:
    """Every combination of sizes, carriers and latencies is a case. Empty lists take defaults."""

    transmitter_clocks: Sequence[ClockSource]
    receiver_clocks: Sequence[ClockSource] = ()
    transmitters: Sequence[int] = ()
    receivers: Sequence[int] = ()
    carriers_hz: Sequence[float] = ()
    latencies_s: Sequence[float] = ()
    update_periods_s: Sequence[float] = ()
    r_rad2: float | None = None
    cn0_dbhz: float | None = None
    measuring_time_s: float | None = None
    kind: str = "unified"
    target: Target = field(default_factory=Target)
    motion: NoiseModel | None = None  # what it adds to each transmitter's clock
    motion_assumption: str = ""

    @property
    def sources(self) -> list[ClockSource]:
        return [*self.transmitter_clocks, *self.receiver_clocks]

    @property
    def shortest_period_s(self) -> float:
        """Updates cannot come faster than they are measured."""
        own_s = max(source.measuring_time_s or 0.0 for source in self.sources)
        applies = self.r_rad2 is None
        return max(self.measuring_time_s or applies * own_s, SHORTEST_PERIOD_S)

    def clock_errors(self) -> ClockErrors:
        receivers = [source.oscillator for source in self.receiver_clocks]
        transmitters = [source.oscillator for source in self.transmitter_clocks]
        return ClockErrors(
            transmitters, receivers or [self.transmitter_clocks[0].receiver], self.kind
        )

    def cases(self) -> list[Case]:
        given = len(self.transmitter_clocks)
        transmitters = self.transmitters or [given if given > 1 else _DEFAULT_TRANSMITTERS]
        receivers = self.receivers or [len(self.receiver_clocks) or 1]
        for name, counts, least in (("transmitters", transmitters, 2), ("receivers", receivers, 1)):
            if not all(least <= count <= _MOST_NODES and count % 1 == 0 for count in counts):
                raise ValueError(f"--{name} must be a whole number from {least} to {_MOST_NODES}.")
        for latency_s in self.latencies_s:
            require_non_negative("--latency", latency_s)
        combinations = itertools.product(
            self._carriers_hz(), transmitters, receivers, self.latencies_s or [0.0]
        )
        return [
            Case(int(senders), int(listeners), carrier_hz, latency_s, self._r_rad2(carrier_hz))
            for carrier_hz, senders, listeners, latency_s in combinations
        ]

    def assumptions(self, cases: Sequence[Case]) -> list[str]:
        said = list(dict.fromkeys(source.description for source in self.sources))
        if len(self.transmitter_clocks) > 1 and not self.receiver_clocks:
            said.append("The receivers go with the first clock; --receiver gives them their own.")
        values = " or ".join(dict.fromkeys(f"{case.r_rad2:.3g}" for case in cases))
        if values == "0":
            said.append("Measurements are free of noise; --r-rad2 or --cn0 adds it.")
        else:
            known = self.shortest_period_s > SHORTEST_PERIOD_S
            taking = f", and takes {with_prefix(self.shortest_period_s, 's')}" * known
            said.append(f"One measurement has r = {values} rad²{taking}.")
            if any(s.carrier_hz not in (None, c.carrier_hz) for s in self.sources for c in cases):
                said[-1] += " That is not scaled with the carrier; --r-rad2 sets another."
        independent = ", whose errors count as independent" * (self.kind == "individual")
        said.append(f"The tracker is {self.kind}{independent}. Channels are equally strong.")
        return said + [self.motion_assumption] * bool(self.motion)

    def _carriers_hz(self) -> Sequence[float]:
        own_hz = {source.carrier_hz for source in self.sources if source.carrier_hz}
        if not self.carriers_hz and len(own_hz) != 1:
            cause = "were measured at different carriers" if own_hz else "name no carrier"
            raise ValueError(f"The clocks {cause}. Give the array's, as in --carrier 900MHz.")
        return self.carriers_hz or list(own_hz)

    def _r_rad2(self, carrier_hz: float) -> float:
        """The noisiest source's, unless it is given. Thermal noise is the same at any carrier."""
        if self.r_rad2 is not None:
            if self.cn0_dbhz is not None:
                raise ValueError("Give --r-rad2 or --cn0, not both.")
            require_non_negative("--r-rad2", self.r_rad2)
            return self.r_rad2
        if self.cn0_dbhz is not None:
            if self.shortest_period_s <= SHORTEST_PERIOD_S or not 0 <= self.cn0_dbhz <= 300:
                raise ValueError("--cn0 must be from 0 to 300 dB-Hz, with a --measuring-time.")
            return thermal_r_rad2(self.cn0_dbhz, self.shortest_period_s)
        return max(self._own_r_rad2(source, carrier_hz) for source in self.sources)

    def _own_r_rad2(self, source: ClockSource, carrier_hz: float) -> float:
        r_rad2 = source.r_rad2 or (source.r_s2 or 0.0) * (math.tau * carrier_hz) ** 2
        if self.measuring_time_s and source.measuring_time_s:
            return r_rad2 * source.measuring_time_s / self.measuring_time_s
        return r_rad2


@dataclass(frozen=True)
class Plan(Result):
    """For each case, `curves` has its forecasts and, given a target, `longest` its answer."""

    assumptions: list[str]
    curves: list[list[PlanRow]]
    longest: list[LongestPeriod]
    warnings: list[str]
    target: Target = field(default_factory=Target)

    @property
    def answers(self) -> list[PlanRow]:
        return [answer.forecast for answer in self.longest if answer.forecast]

    def rows(self) -> list[dict[str, Any]]:
        return [row.to_json() for rows in self.curves for row in rows]

    def _facts(self) -> dict[str, object]:
        periods_s = [answer.update_period_s for answer in self.answers]
        return {"curves": self.curves, "answers.update_period_s": periods_s}

    def to_json(self) -> dict[str, Any]:
        result: dict[str, Any] = {"plan": self.rows()}
        if self.longest:
            result["longest"] = [row.to_json() for row in self.longest]
        return result | {"assumptions": self.assumptions} | findings_json(self.warnings)


def make_plan(request: Request, progress: Callable[[float], None] | None = None) -> Plan:
    """`progress` is told the share that is done."""
    clocks = request.clock_errors()
    model: ErrorModel = MovingErrors(clocks, request.motion) if request.motion else clocks
    cases, shortest_s = request.cases(), request.shortest_period_s
    periods_s = sorted(set(request.update_periods_s))
    periods_s = periods_s or default_periods_s(model, cases[0], shortest_s)
    plan = Plan(request.assumptions(cases), [], [], [], request.target)
    for done, case in enumerate(cases, start=1):
        plan.curves.append([forecast(model, case, period_s) for period_s in periods_s])
        if request.target:
            plan.longest.append(longest_period(model, case, request.target, shortest_s))
        if progress:
            progress(done / len(cases))

    plan.warnings.extend(dict.fromkeys(text for s in request.sources for text in s.warnings))
    forecasts = [*itertools.chain(*plan.curves), *plan.answers]
    plan.warnings.extend(slip_warnings(forecasts))
    reach_s = min(source.reach_s for source in request.sources)
    furthest_s = max(row.case.latency_s + row.update_period_s for row in forecasts)
    plan.warnings.extend(reach_findings(furthest_s, reach_s))
    plan.warnings.extend(dict.fromkeys(text for case in cases for text in clocks.findings(case)))
    if periods_s[0] < shortest_s * (1 - 1e-9):
        plan.warnings.append(
            Finding(
                "unreachable",
                f"A measurement takes {with_prefix(shortest_s, 's')}, longer than some of the "
                "update periods. Give a shorter --measuring-time, which makes it noisier.",
            )
        )
    if not all(answer.met for answer in plan.longest):
        plan.warnings.append(
            Finding(
                "unreachable",
                f"In some cases no update period gives {request.target}, not even "
                f"{with_prefix(shortest_s, 's')}. That needs less latency, a better signal, a "
                "shorter --measuring-time or better clocks.",
            )
        )
    return plan
