"""A sweep's results, as one table."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drivers.findings import findings_json
from hwtrack.closed_loop.recorded.timeline import figures_of, mean_of
from hwtrack.closed_loop.score import ArrayResult
from hwtrack.results import Result

_FIGURES = (
    "beam_db",
    "forecast_beam_db",
    "null_db",
    "forecast_null_db",
    "null_all_db",
    "on_air",
    "evm_db",
)


@dataclass(frozen=True)
class SweepPoint:
    """One combination of values, and its result with each seed."""

    setting: dict[str, Any]
    results: list[ArrayResult]

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.setting.items())

    def row(self) -> dict[str, Any]:
        row, figures = self.setting | {"runs": len(self.results)}, [*map(figures_of, self.results)]
        for key in _FIGURES:
            values = [each[key] for each in figures if key in each]
            mean = mean_of(key, np.array(values))
            row[key] = mean.value if mean else next(iter(values), None)
            row[f"{key}_error"] = mean.high - mean.value if mean else None
        return row


@dataclass(frozen=True, eq=False)
class Sweep(Result):
    title: str
    points: list[SweepPoint] = field(repr=False)
    warnings: tuple[str, ...]
    files: dict[str, str] = field(default_factory=dict)

    def rows(self) -> list[dict[str, Any]]:
        """Means over the seeds. Each KEY_error is half of a 68.3 % interval; one seed has none."""
        return [point.row() for point in self.points]

    def to_json(self) -> dict[str, Any]:
        return {"sweep": self.rows(), "files": self.files} | findings_json(self.warnings)
