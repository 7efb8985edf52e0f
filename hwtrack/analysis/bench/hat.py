"""Three oscillators' own profiles and deviations, from the records of their pairs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from calibration.fitting.hat import are_simultaneous, separate_deviations, separate_fits
from calibration.profile import Profile
from calibration.record import Origin, PhaseRecord
from calibration.stability.deviation import Deviation
from hwtrack.analysis.bench.measuring import Taus, record_deviation
from hwtrack.analysis.fitting import fit_record


@dataclass(frozen=True)
class Hat:
    """The profiles and deviations of A, B and C. `simultaneous` records give closer intervals."""

    profiles: list[Profile]
    deviations: list[Deviation]
    simultaneous: bool
    warnings: list[str]


def three_cornered_hat(
    ab: PhaseRecord,
    bc: PhaseRecord,
    ca: PhaseRecord,
    statistic: str = "oadev",
    taus: Taus = "octave",
) -> Hat:
    """Separate A, B and C, from records of A − B, B − C and C − A. Their signs do not matter."""
    if statistic == "mtie":
        raise ValueError("MTIE is not a variance, so the hat cannot separate it. Choose another.")
    records = _alike([ab, bc, ca])
    simultaneous = are_simultaneous(records)
    fits = [fit_record(record).fit for record in records]
    pairs = [record_deviation(record, statistic, taus) for record in records]
    sources = ", ".join(record.origin.source for record in records)
    profiles = [
        Profile(
            fit=fit,
            oscillators=1,
            carrier_hz=ab.carrier_hz if _same([record.carrier_hz for record in records]) else None,
            period_s=ab.period_s,
            measuring_time_s=ab.filter.averaging_s or ab.period_s,
            filter=ab.filter,
            points=min(map(len, records)),
            origin=Origin(
                sources,
                notes=(f"Corner {corner} of a three-cornered hat, from the pairs AB, BC and CA.",),
                settings=ab.origin.settings,
            ),
        )
        for corner, fit in zip("ABC", separate_fits(fits, ab, simultaneous), strict=True)
    ]
    deviations = separate_deviations(pairs, simultaneous)
    warnings = []
    if not profiles[0].fit.adequate:
        warnings.append(
            "Three noise terms do not describe every pair, so the profiles are approximate and "
            "their intervals too narrow. The deviations do not rest on the fit."
        )
    if any((each.value == 0).any() for each in deviations):
        warnings.append(
            "Some variances came out negative, and are given as upper bounds. That happens where "
            "one oscillator is much quieter than the others, or two of them move together."
        )
    return Hat(profiles, deviations, simultaneous, warnings)


def _alike(records: Sequence[PhaseRecord]) -> list[PhaseRecord]:
    """The records with exactly one period, so that their taus agree."""
    periods_s = [record.period_s for record in records]
    if not (_same(periods_s) and _same([record.filter.averaging_s for record in records])):
        raise ValueError(
            "The hat needs three records with one period and one filter, but these differ "
            f"(periods {', '.join(f'{period_s:g}' for period_s in periods_s)} s). "
            "Extract all three with the same --period."
        )
    return [replace(record, period_s=periods_s[0]) for record in records]


def _same(values: Sequence[float | None]) -> bool:
    return all(math.isclose(value or 0, values[0] or 0, rel_tol=1e-3) for value in values)
