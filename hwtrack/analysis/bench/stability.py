"""A record's deviations, beside a floor and against a mask."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from calibration.record import PhaseRecord
from calibration.stability.bounds import ONE_SIGMA
from calibration.stability.deviation import Deviation
from drivers.findings import HasFindings, findings_json
from hwtrack.analysis.bench.curve import Curve
from hwtrack.analysis.bench.limits import floor_record_warnings, floor_warnings
from hwtrack.analysis.bench.mask import MaskCheck, check_mask
from hwtrack.analysis.bench.measuring import (
    Taus,
    record_deviation,
    reference_warnings,
    tau_warnings,
)
from hwtrack.analysis.bench.preparing import Prepared
from hwtrack.sources.periods import in_common_bandwidth


@dataclass(frozen=True, eq=False)
class StabilityResult(HasFindings):
    """Deviations and floors are by statistic. The mask judges the first."""

    prepared: Prepared
    deviations: dict[str, Deviation]
    floors: dict[str, Deviation]
    mask: Curve | None
    check: MaskCheck | None
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        result = self.prepared.to_json()
        result["stability"] = {name: each.rows() for name, each in self.deviations.items()}
        if self.floors:
            result["floor"] = {name: each.rows() for name, each in self.floors.items()}
        if self.check:
            result["mask"] = self.check
        return result | findings_json(self.warnings)


def measure_stability(
    prepared: Prepared,
    statistics: Sequence[str] = ("oadev",),
    taus: Taus = "octave",
    *,
    confidence: float = ONE_SIGMA,
    floor: PhaseRecord | None = None,
    mask: Curve | None = None,
) -> StabilityResult:
    record, warnings = prepared.record, list[str]()
    if floor is not None:
        floor = _floor_in_bandwidth_of(record, floor)
    deviations, floors = {}, {}
    for name in dict.fromkeys(statistics):
        corners_s = mask.at.tolist() if mask and name == statistics[0] else []
        measure = partial(
            record_deviation, statistic=name, taus=taus, also_s=corners_s, confidence=confidence
        )
        deviations[name] = measure(record)
        prepared = prepared.weighed(name.upper(), measure, deviations[name])
        warnings += tau_warnings(deviations[name], taus) + reference_warnings(record, name)
        if floor is not None:
            floors[name] = record_deviation(floor, name)
            warnings += floor_warnings(deviations[name], floors[name])
    if floor is not None:
        warnings += floor_record_warnings(record, floor)
    check = check_mask(deviations[statistics[0]], mask) if mask else None
    return StabilityResult(
        prepared, deviations, floors, mask, check, (*prepared.warnings, *warnings)
    )


def _floor_in_bandwidth_of(record: PhaseRecord, floor: PhaseRecord) -> PhaseRecord:
    """A finer floor is averaged down. The record never is, since it is what was asked about."""
    same, matched = in_common_bandwidth([record, floor])
    return matched if same is record else floor
