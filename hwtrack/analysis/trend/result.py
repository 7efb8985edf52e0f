"""What `trend` finds."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from calibration.arrays import Floats
from calibration.estimates import Estimate
from calibration.record import PhaseRecord
from drivers.findings import findings_json
from hwtrack.analysis.trend.holdover import Holdover
from hwtrack.results import Result
from hwtrack.sources.describing import record_json
from hwtrack.tracking.events import Event

_FIGURES = (
    "warm_up_s",
    "settled",
    "ageing",
    "ageing_per_day",
    "ageing_age_s",
    "temperature_per_k",
    "temperature_lag_s",
    "temperature_lag_kind",
)


@dataclass(frozen=True, eq=False)
class TrendCurves:
    """Fractional frequency in blocks. `fitted` and its `ageing` part are NaN in a warm-up.

    `kelvin` is the temperature as the oscillator felt it, less its mean.
    """

    time_s: Floats
    frequency: Floats
    fitted: Floats
    ageing: Floats
    kelvin: Floats | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trend(Result):
    """Figures are of fractional frequency, with 68.3 % intervals, and leave the warm-up out.

    `warm_up_s` is 0 if none is seen; unless the record `settled`, it is extrapolated. Logarithmic
    ageing goes as ln(t + `ageing_age_s`) from the first point, and `ageing_per_day` is then its
    rate at the end. A "thermal" lag is a time constant; a "delay" may be negative.
    """

    record: PhaseRecord
    warm_up_s: float
    settled: bool
    ageing: Literal["linear", "logarithmic"]
    ageing_per_day: Estimate
    ageing_age_s: float | None
    temperature_per_k: Estimate | None
    temperature_lag_s: Estimate | None
    temperature_lag_kind: str | None
    dynamic: list[dict[str, float | None]]
    holdover: tuple[Holdover, ...]
    curves: TrendCurves
    events: tuple[Event, ...]
    warnings: tuple[str, ...]

    def rows(self) -> list[dict[str, Any]]:
        """The holdover table. `dynamic` is a list of rows already."""
        return [asdict(row) for row in self.holdover]

    def to_json(self) -> dict[str, Any]:
        """What `hwtrack trend --json` prints."""
        figures = {name: getattr(self, name) for name in _FIGURES}
        return record_json(self.record) | {
            "trend": {
                name: asdict(value) if isinstance(value, Estimate) else value
                for name, value in figures.items()
            },
            "dynamic": self.dynamic,
            "holdover": self.rows(),
            "events": [vars(event) for event in self.events],
            **findings_json(self.warnings),
        }
