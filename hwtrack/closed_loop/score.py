"""Beam and null power, from what the receivers measure and what the transmitters say they sent."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from drivers.findings import HasFindings, findings_json
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import Forecast

_FORECAST_FIELDS = ("beam", "ideal_beam", "null")


@dataclass(frozen=True, kw_only=True)
class ArrayResult(HasFindings):
    """Powers are in dB against the same transmitters sending incoherently; None if not measured.

    `ideal_beam_db` is the zero-forcing beam on the measured channel, had it no phase error.
    `measured_s` is the time over which there was a payload to measure.
    """

    beam_db: float | None
    ideal_beam_db: float | None
    null_db: float | None
    forecast_beam_db: float | None
    forecast_null_db: float | None
    receivers_db: dict[str, float | None]
    measured_s: float
    warnings: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name != "warnings"}
        return {"array": figures} | findings_json(self.warnings)


class _Ratio:
    def __init__(self) -> None:
        self.top = self.bottom = 0.0

    def add(self, top: float, bottom: float) -> None:
        self.top, self.bottom = self.top + top, self.bottom + bottom


class PowerSums:
    """Sums over some stretch of a run."""

    def __init__(self, config: ArrayConfig) -> None:
        self.frames = 0
        self._config = config
        self._received: dict[str, _Ratio] = defaultdict(_Ratio)
        self._expected: dict[str, _Ratio] = defaultdict(_Ratio)

    def add(
        self, receiver: str, power: float, incoherent: float, forecast: Forecast | None
    ) -> None:
        self._received[receiver].add(power, incoherent)
        if receiver == self._config.master:
            self.frames += 1
            for name in _FORECAST_FIELDS:
                if (ratio := getattr(forecast, name, None)) is not None:
                    self._expected[name].add(ratio, 1.0)

    def result(self, warnings: tuple[str, ...] = ()) -> ArrayResult:
        receivers = self._config.receivers

        def measured_db(role: str) -> float | None:
            return _mean_db([self._received[node.name] for node in receivers if node.role == role])

        return ArrayResult(
            beam_db=measured_db("beam"),
            ideal_beam_db=_mean_db([self._expected["ideal_beam"]]),
            null_db=measured_db("null"),
            forecast_beam_db=_mean_db([self._expected["beam"]]),
            forecast_null_db=_mean_db([self._expected["null"]]),
            receivers_db={node.name: _mean_db([self._received[node.name]]) for node in receivers},
            measured_s=self.frames * self._config.frame.period_s,
            warnings=warnings,
        )


def _mean_db(ratios: list[_Ratio]) -> float | None:
    values = [ratio.top / ratio.bottom for ratio in ratios if ratio.bottom]
    return 10 * math.log10(sum(values) / len(values)) if sum(values) else None
