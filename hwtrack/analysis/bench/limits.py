"""The limits of the instrument: warnings for a result that is near its noise floor."""

import math

from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation
from calibration.stability.spectrum import PhaseNoise
from drivers.units import with_prefix
from hwtrack.analysis.bench.curve import Curve

# Within this factor of the floor, over a tenth of the measured variance is the instrument's.
NEAR_FLOOR = 3.0


def floor_warnings(result: Deviation | PhaseNoise, floor: Deviation | PhaseNoise) -> list[str]:
    """Says where `result` is near the same measure of the instrument's own noise."""
    measured, limit = Curve.of(result), Curve.of(floor)
    covered = limit.covers(measured.at)
    if not covered.any():
        return ["The floor's record covers none of the result's range, so nothing was compared."]
    above_db = measured.margin_db(measured.value, limit.between(limit.value, measured.at))
    near = covered & (above_db < 20 * math.log10(NEAR_FLOOR))
    if not near.any():
        return []
    name = result.statistic.upper() if isinstance(result, Deviation) else "The phase noise"
    closeness = f"a factor of {NEAR_FLOOR:g}" if measured.unit == "s" else "9.5 dB"
    return [
        f"{name} is within {closeness} of the instrument's floor at "
        f"{measured.places(measured.at[near])}. The oscillator may be better than measured there."
    ]


def floor_record_warnings(record: PhaseRecord, floor_record: PhaseRecord) -> list[str]:
    """The floor record's own warnings, and one if its deviation is not comparable."""
    warnings = [f"Floor: {warning}" for warning in floor_record.origin.warnings]
    ours, theirs = record.filter.averaging_s, floor_record.filter.averaging_s
    if ours and theirs and not math.isclose(ours, theirs, rel_tol=0.05):
        warnings.append(
            f"The floor was averaged over {with_prefix(theirs, 's')} and the result over "
            f"{with_prefix(ours, 's')}, so their white phase noise differs. Give both one --period."
        )
    return warnings
