"""Three oscillators' own profiles and deviations, from the records of their pairs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from calibration.estimates import NoiseFit
from calibration.fitting.hat import are_simultaneous, separate_deviations, separate_fits
from calibration.profile import Profile
from calibration.record import Origin, PhaseRecord
from calibration.stability.deviation import INTERVAL_ERRORS, Deviation
from drivers.findings import Finding, HasFindings, about, findings_json
from hwtrack.analysis.bench.covariance import groslambert_deviations
from hwtrack.analysis.bench.measuring import Taus, record_deviation, tau_warnings
from hwtrack.analysis.bench.preparing import Prepared, prepare
from hwtrack.analysis.fitting import fit_record
from hwtrack.sources.describing import fit_json
from hwtrack.sources.periods import in_common_bandwidth

GCODEV = "gcodev"


@dataclass(frozen=True)
class Hat(HasFindings):
    """The profiles and deviations of A, B and C. `simultaneous` records give closer intervals."""

    profiles: list[Profile]
    deviations: list[Deviation]
    simultaneous: bool
    warnings: list[str]
    names: tuple[str, ...]
    statistic: str
    _pairs: list[tuple[str, Prepared]]

    @property
    def records(self) -> list[PhaseRecord]:
        """Those of the pairs, as they were used."""
        return [pair.described for _, pair in self._pairs]

    def to_json(self) -> dict[str, Any]:
        """What `hwtrack hat --json` prints."""
        oscillators = [
            {
                "name": name,
                "fit": fit_json(profile.fit, profile.carrier_hz),
                "stability": {self.statistic: deviation.rows()},
            }
            for name, profile, deviation in zip(
                self.names, self.profiles, self.deviations, strict=True
            )
        ]
        return {
            "pairs": [{"source": source} | pair.to_json() for source, pair in self._pairs],
            "simultaneous": self.simultaneous,
            "oscillators": oscillators,
            **findings_json(self.warnings),
        }


def three_cornered_hat(
    ab: PhaseRecord,
    bc: PhaseRecord,
    ca: PhaseRecord,
    statistic: str = "oadev",
    taus: Taus = "octave",
    *,
    clean: bool = False,
    remove_drift: bool = False,
    names: Sequence[str] = ("A", "B", "C"),
    sources: Sequence[str] = ("AB", "BC", "CA"),
) -> Hat:
    """Separate A, B and C, from records of their pairs.

    The profiles are fitted without the records' outliers and steps. The deviations keep them.

    Args:
        ab: The record of A − B. The signs of the three do not matter.
        bc: That of B − C.
        ca: That of C − A.
        statistic: The deviation to separate, "oadev" by default. MTIE cannot be. "gcodev" is
            OADEV without the measuring channels' own noise, and needs simultaneous records.
        taus: "octave" (the default), "decade", "all", or times in seconds.
        clean: Take the events out of the deviations too. Default: False.
        remove_drift: Take each record's linear frequency drift out first. Default: False.
        names: The oscillators' names in `to_json`; A, B and C by default.
        sources: The records' names there and in findings; AB, BC and CA by default.
    """
    if statistic in INTERVAL_ERRORS:
        raise ValueError(
            f"{statistic.upper()} is not a variance, so the hat cannot separate it. Choose another."
        )
    if len(names) != 3:
        raise ValueError(f"The hat needs three names, not {len(names)}.")
    pairs = [
        prepare(record, clean=clean, remove_drift=remove_drift)
        for record in in_common_bandwidth([ab, bc, ca])
    ]
    of_pairs = "oadev" if statistic == GCODEV else statistic
    records = [pair.record for pair in pairs]
    period_s = _common_period_s(records)

    def measure(record: PhaseRecord) -> Deviation:
        return record_deviation(replace(record, period_s=period_s), of_pairs, taus)

    curves = [measure(record) for record in records]
    pairs = [
        pair.weighed(f"this pair's {of_pairs.upper()}", measure, curve)
        for pair, curve in zip(pairs, curves, strict=True)
    ]
    simultaneous = are_simultaneous([pair.screening.record for pair in pairs])
    fits = [fit_record(pair.screening).fit for pair in pairs]
    profiles = _profiles(separate_fits(fits, records[0], simultaneous), records)
    if statistic == GCODEV:
        deviations, simultaneous = groslambert_deviations(records, taus), True
    else:
        deviations = separate_deviations(curves, simultaneous)
    named = list(zip(sources, pairs, strict=True))
    warnings: list[str] = [each for name, pair in named for each in about(name, pair.warnings)]
    warnings += [*_doubts(profiles, deviations), *tau_warnings(deviations[0], taus)]
    return Hat(profiles, deviations, simultaneous, warnings, tuple(names), statistic, named)


def _profiles(fits: Sequence[NoiseFit], records: Sequence[PhaseRecord]) -> list[Profile]:
    ab, sources = records[0], ", ".join(record.origin.source for record in records)
    return [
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
        for corner, fit in zip("ABC", fits, strict=True)
    ]


def _doubts(profiles: Sequence[Profile], deviations: Sequence[Deviation]) -> list[Finding]:
    doubts = []
    if not profiles[0].fit.adequate:
        message = (
            "Three noise terms do not describe every pair, so the profiles are approximate and "
            "their intervals too narrow. The deviations do not rest on the fit."
        )
        doubts.append(Finding("model-mismatch", message))
    if any((each.value == 0).any() for each in deviations):
        message = (
            "Some variances came out negative, and are given as upper bounds. That happens where "
            "one oscillator is much quieter than the others, or two of them move together."
        )
        doubts.append(Finding("near-floor", message))
    return doubts


def _common_period_s(records: Sequence[PhaseRecord]) -> float:
    """Exactly one period for all, so that their taus agree."""
    periods_s = [record.period_s for record in records]
    if not (_same(periods_s) and _same([record.filter.averaging_s for record in records])):
        raise ValueError(
            "The hat needs three records with one period and one filter, but these differ "
            f"(periods {', '.join(f'{period_s:g}' for period_s in periods_s)} s). "
            "Extract all three with the same --period."
        )
    return periods_s[0]


def _same(values: Sequence[float | None]) -> bool:
    return all(math.isclose(value or 0, values[0] or 0, rel_tol=1e-3) for value in values)
