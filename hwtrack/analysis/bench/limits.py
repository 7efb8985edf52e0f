"""The limits of the instrument: warnings for a result that is near its noise floor."""

import math

from calibration.averaging import share_a_bandwidth
from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation
from calibration.stability.spectrum import PhaseNoise
from drivers.findings import Finding, about
from drivers.units import with_prefix
from hwtrack.analysis.bench.curve import Curve
from hwtrack.sources.periods import in_common_bandwidth

# Within this factor of the floor, over a tenth of the measured variance is the instrument's.
NEAR_FLOOR = 3.0


def floor_warnings(result: Deviation | PhaseNoise, floor: Deviation | PhaseNoise) -> list[Finding]:
    """Says where `result` is near the same measure of the instrument's own noise."""
    measured, limit = Curve.of(result), Curve.of(floor)
    covered = limit.covers(measured.at)
    if not covered.any():
        apart = "The floor's record covers none of the result's range, so nothing was compared."
        return [Finding("short-record", apart)]
    above_db = measured.margin_db(measured.value, limit.between(limit.value, measured.at))
    near = covered & (above_db < 20 * math.log10(NEAR_FLOOR))
    if not near.any():
        return []
    name = result.statistic.upper() if isinstance(result, Deviation) else "The phase noise"
    closeness = f"a factor of {NEAR_FLOOR:g}" if measured.unit == "s" else "9.5 dB"
    message = (
        f"{name} is within {closeness} of the instrument's floor at "
        f"{measured.places(measured.at[near])}. The oscillator may be better than measured there."
    )
    return [Finding("near-floor", message)]


def floor_record_warnings(record: PhaseRecord, floor_record: PhaseRecord) -> list[Finding]:
    """The floor record's own warnings, and one if its deviation is not comparable."""
    warnings = about("Floor", floor_record.origin.warnings)
    if not share_a_bandwidth([record, floor_record]):
        ours, theirs = (with_prefix(each.period_s, "s") for each in (record, floor_record))
        message = (
            f"The floor was averaged over {theirs} and the result over {ours}, so their white "
            "phase noise differs. Give both one --period."
        )
        warnings.append(Finding("bandwidth", message))
    return warnings


def matched_floor(record: PhaseRecord, floor: PhaseRecord) -> PhaseRecord:
    """A finer floor is averaged down. The record never is, since it is what was asked about."""
    same, matched = in_common_bandwidth([record, floor])
    return matched if same is record else floor
