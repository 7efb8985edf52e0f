"""A record's deviations, beside a floor and against a mask."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from calibration.record import PhaseRecord
from calibration.stability.bounds import ONE_SIGMA
from calibration.stability.deviation import Deviation, checked_statistic
from drivers.findings import findings_json
from hwtrack.analysis.bench.curve import Curve
from hwtrack.analysis.bench.inputs import Mask, Source, load_floor, mask_of, record_of
from hwtrack.analysis.bench.limits import floor_record_warnings, floor_warnings, matched_floor
from hwtrack.analysis.bench.mask import MaskCheck, check_mask
from hwtrack.analysis.bench.measuring import (
    Taus,
    parse_taus,
    record_deviation,
    reference_warnings,
    tau_warnings,
)
from hwtrack.analysis.bench.preparing import Prepared, prepare
from hwtrack.results import Result
from hwtrack.sources.opening import Progress
from hwtrack.sources.options import SourceOptions


@dataclass(frozen=True, eq=False)
class StabilityResult(Result):
    """Deviations and floors are by statistic. The mask judges the first."""

    prepared: Prepared
    deviations: dict[str, Deviation]
    floors: dict[str, Deviation]
    mask: Curve | None
    check: MaskCheck | None
    warnings: tuple[str, ...]

    def rows(self) -> list[dict[str, Any]]:
        """One dictionary for each statistic and tau."""
        named = self.deviations.items()
        return [{"statistic": name, **row} for name, each in named for row in each.rows()]

    def to_json(self) -> dict[str, Any]:
        result = self.prepared.to_json()
        result["stability"] = {name: each.rows() for name, each in self.deviations.items()}
        result["notes"] += [note for each in self.deviations.values() for note in each.notes]
        if self.floors:
            result["floor"] = {name: each.rows() for name, each in self.floors.items()}
        if self.check:
            result["mask"] = self.check
        return result | findings_json(self.warnings)


def measure_stability(
    source: Source,
    options: SourceOptions | None = None,
    *,
    statistics: str | Sequence[str] = "oadev",
    taus: Taus = "octave",
    confidence: float = ONE_SIGMA,
    floor: Source | None = None,
    mask: Mask | None = None,
    clean: bool = False,
    remove_drift: bool = False,
    progress: Progress | None = None,
) -> StabilityResult:
    """Allan and related deviations, with findings: what `hwtrack stability` does.

    Args:
        source: A record, or anything that `load_record` takes.
        options: How to read the source and the floor. Default: as they describe themselves.
        statistics: One name or several, such as "mdev". Default: "oadev".
        taus: "octave" (the default), "decade", "all", or a list of seconds.
        confidence: The probability within the bounds. Default: 0.683.
        floor: A record or source of the instrument's own noise. Default: none.
        mask: For the first statistic, as `check_mask` takes it. Default: none.
        clean: Take out outliers, slips and steps first. Default: no.
        remove_drift: Take out the linear frequency drift first. Default: no.
        progress: As for `load_record`. Default: none is shown.
    """
    listed = statistics if isinstance(statistics, str) else ",".join(statistics)
    names = [checked_statistic(name) for name in listed.split(",")]
    taus, options = parse_taus(taus), options or SourceOptions()
    if not 0 < confidence < 1:
        raise ValueError(f"--confidence is a probability, such as 0.95, not {confidence:g}.")
    limit = None if mask is None else mask_of(mask, "s", names[0])
    floor_record = None if floor is None else load_floor(floor, options, progress)
    prepared = prepare(record_of(source, options, progress), clean=clean, remove_drift=remove_drift)
    return _measured(prepared, names, taus, confidence, floor_record, limit)


def _measured(
    prepared: Prepared,
    statistics: Sequence[str],
    taus: Taus,
    confidence: float,
    floor: PhaseRecord | None,
    mask: Curve | None,
) -> StabilityResult:
    record, warnings = prepared.record, list[str]()
    if floor is not None:
        floor = matched_floor(record, floor)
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
