"""Oscillators' own profiles and deviations, from the records of their pairs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.arrays import Floats
from calibration.estimates import NoiseFit
from calibration.fitting.hat import TRIANGLE, are_simultaneous, separate_deviations, separate_fits
from calibration.fitting.pairs import (
    Pair,
    further_pairs,
    has_odd_loop,
    orientation,
    paths_from,
    summed,
)
from calibration.noise.best import ModelFit
from calibration.noise.calibrated import TrackingModel
from calibration.noise.fit import point_share
from calibration.noise.model import NoiseModel
from calibration.noise.separate import separate_models
from calibration.profile import Profile
from calibration.record import Origin, PhaseRecord
from calibration.stability.deviation import INTERVAL_ERRORS, Deviation, checked_statistic
from drivers.findings import Finding, about, findings_json
from hwtrack.analysis.bench.covariance import groslambert_deviations
from hwtrack.analysis.bench.measuring import Taus, parse_taus, record_deviation, tau_warnings
from hwtrack.analysis.bench.preparing import Prepared, prepare
from hwtrack.analysis.fitting import fit_record
from hwtrack.results import Result
from hwtrack.sources.describing import fit_json
from hwtrack.sources.periods import in_common_bandwidth
from hwtrack.tracking.screening.screen import Screening

GCODEV = "gcodev"


@dataclass(frozen=True)
class Hat(Result):
    """Each oscillator's profile, deviation and, unless records are too short, whole model."""

    profiles: list[Profile]
    deviations: list[Deviation]
    simultaneous: bool
    warnings: list[str]
    names: tuple[str, ...]
    statistic: str
    _pairs: list[tuple[str, Prepared]]
    models: list[ModelFit] = field(default_factory=list)

    def rows(self) -> list[dict[str, Any]]:
        """Each oscillator's three terms, and the name of the model that its tracker gets."""
        return [
            {"name": name, "model": each.best_model.noise.name, "r_s2": each.fit.r_s2.value}
            | vars(each.clock)
            for name, each in zip(self.names, self.profiles, strict=True)
        ]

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
        for oscillator, model in zip(oscillators, self.models, strict=False):
            oscillator["model"] = model.to_json()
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
    if len(names) != 3 or len({*names}) != 3:
        raise ValueError(f"The hat needs three names, not {len({*names})}.")
    records = {
        (names[i], names[j]): each for (i, j), each in zip(TRIANGLE, (ab, bc, ca), strict=True)
    }
    return separate_oscillators(
        records, statistic, taus, clean=clean, remove_drift=remove_drift, sources=sources
    )


def separate_oscillators(
    records: Mapping[tuple[str, str], PhaseRecord],
    statistic: str = "oadev",
    taus: Taus = "octave",
    *,
    clean: bool = False,
    remove_drift: bool = False,
    simultaneous: bool = False,
    signed: bool = False,
    names: Sequence[str] = (),
    sources: Sequence[str] = (),
) -> Hat:
    """Separate three or more oscillators, from the records of any connected set of their pairs.

    Records of different times need a loop of an odd number of pairs. Simultaneous ones do not.

    Args:
        records: By the names of their two oscillators, as in {("ocxo", "gps"): record}.
        statistic: As for `three_cornered_hat`; "oadev" by default.
        taus: "octave" (the default), "decade", "all", or times in seconds.
        clean: Take the events out of the deviations too. Default: False.
        remove_drift: Take each record's linear frequency drift out first. Default: False.
        simultaneous: They are of the same moments. Default: only if their shared noise shows it.
        signed: They are, and each is its first oscillator less its second. Default: False.
        names: The order of the oscillators. Default: as they first appear.
        sources: The records' names in findings. Default: those of their oscillators.
    """
    statistic, taus = hat_statistic(statistic), parse_taus(taus)
    if sources and len(sources) != len(records):
        raise ValueError(f"Give a name in `sources` for each of the {len(records)} records.")
    names = [*dict.fromkeys([*names, *(name for pair in records for name in pair)])]
    ends = [(names.index(first), names.index(second)) for first, second in records]
    _require_connected(ends, names)
    is_triangle = len(ends) == len(names) == 3
    if statistic == GCODEV and tuple(ends) != TRIANGLE:
        raise ValueError("gcodev takes the three pairs AB, BC and CA. For others, use oadev.")
    given = in_common_bandwidth([*records.values()])
    period_s = _common_period_s(given)
    pairs = [prepare(record, clean=clean, remove_drift=remove_drift) for record in given]
    cleaned = [pair.screening.record for pair in pairs]
    closes = is_triangle and are_simultaneous(cleaned)
    signs = (
        _signs(cleaned, ends, simultaneous or closes, signed)
        if closes or simultaneous or signed or not is_triangle
        else None
    )
    of_pairs = "oadev" if statistic == GCODEV else statistic

    def measure(record: PhaseRecord) -> Deviation:
        return record_deviation(replace(record, period_s=period_s), of_pairs, taus)

    measured = [pair.record for pair in pairs]
    curves = [measure(record) for record in measured]
    pairs = [
        pair.weighed(f"this pair's {of_pairs.upper()}", measure, curve)
        for pair, curve in zip(pairs, curves, strict=True)
    ]
    fits = [fit_record(pair.screening).fit for pair in pairs]
    if simultaneous := signs is not None:
        further = further_pairs(cleaned, ends)
        curves += [measure(summed(measured, signs * path)) for path in further.values()]
        derived = [summed(cleaned, signs * path) for path in further.values()]
        fits += [fit_record(Screening(each, each)).fit for each in derived]
        cleaned = [
            replace(each, phase=sign * each.phase)
            for each, sign in zip(cleaned, signs, strict=True)
        ]
        cleaned, ends = cleaned + derived, [*ends, *further]
    elif not has_odd_loop(ends):
        raise ValueError(
            "These records show no noise in common, so they count as taken at different times. "
            "Then the pairs must close a loop of odd length, such as a triangle. Add a pair or, "
            "if they are of the same moments, give --simultaneous."
        )
    try:
        models = separate_models(cleaned, ends, simultaneous)
    except ValueError:  # too short, too broken, or free of noise
        models = []
    profiles = _profiles(
        separate_fits(fits, measured[0], simultaneous, ends), models, measured, names
    )
    if statistic == GCODEV:
        deviations, simultaneous = groslambert_deviations(measured, taus), True
    else:
        deviations = separate_deviations(curves, simultaneous, ends)
    named = list(zip(sources or [" to ".join(pair) for pair in records], pairs, strict=True))
    warnings: list[str] = [each for name, pair in named for each in about(name, pair.warnings)]
    warnings += [*_doubts(profiles, models, deviations), *tau_warnings(deviations[0], taus)]
    return Hat(profiles, deviations, simultaneous, warnings, tuple(names), statistic, named, models)


def hat_statistic(name: str) -> str:
    statistic = GCODEV if name.strip().lower() == GCODEV else checked_statistic(name)
    if statistic in INTERVAL_ERRORS:
        raise ValueError(
            f"{statistic.upper()} is not a variance, so the hat cannot separate it. Choose another."
        )
    return statistic


def _require_connected(ends: Sequence[Pair], names: Sequence[str]) -> None:
    if len(names) < 3:
        raise ValueError("The hat needs three oscillators or more.")
    if len({frozenset(pair) for pair in ends if pair[0] != pair[1]}) < len(ends):
        raise ValueError("Each record must be of two different oscillators, and of a new pair.")
    reached = paths_from(0, ends)
    if apart := [name for number, name in enumerate(names) if number not in reached]:
        raise ValueError(f"No chain of pairs links {', '.join(apart)} to {names[0]}. Add a pair.")


def _signs(
    records: Sequence[PhaseRecord], ends: Sequence[Pair], stated: bool, signed: bool
) -> Floats | None:
    """None for records of different times."""
    if len({len(record) for record in records}) > 1:
        if stated or signed:
            raise ValueError("Simultaneous records must be equally long. Cut them with --duration.")
        return None
    if signed:
        return np.ones(len(records))
    signs, are_related = orientation(records, ends)
    return signs if stated or are_related else None


def _profiles(
    fits: Sequence[NoiseFit],
    models: Sequence[ModelFit],
    records: Sequence[PhaseRecord],
    names: Sequence[str],
) -> list[Profile]:
    """One oscillator's further terms spoil the three-term fits of all."""
    ab, sources = records[0], ", ".join(record.origin.source for record in records)
    tracking: list[TrackingModel | None] = [None] * len(fits)
    if any(model.noise != NoiseModel(model.noise.clock) for model in models):
        share = point_share(ab.period_s, ab.filter)
        tracking = [TrackingModel(model.noise, model.r_s2.value * share) for model in models]
    return [
        Profile(
            fit=fit,
            oscillators=1,
            carrier_hz=ab.carrier_hz if _same([record.carrier_hz for record in records]) else None,
            period_s=ab.period_s,
            measuring_time_s=ab.filter.averaging_s or ab.period_s,
            filter=ab.filter,
            tracking=model,
            points=min(map(len, records)),
            origin=Origin(
                sources,
                notes=(
                    f"Corner {name} of a {len(names)}-cornered hat, from {len(records)} pairs.",
                ),
                settings=ab.origin.settings,
            ),
        )
        for name, fit, model in zip(names, fits, tracking, strict=True)
    ]


def _doubts(
    profiles: Sequence[Profile], models: Sequence[ModelFit], deviations: Sequence[Deviation]
) -> list[Finding]:
    doubts = []
    if profiles[0].tracking:
        if models[0].is_rough:
            message = (
                "No sum of independent oscillators describes every pair, so the profiles are "
                "approximate. The deviations do not rest on the fit."
            )
            doubts.append(Finding("model-mismatch", message))
    elif not profiles[0].fit.adequate:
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
            "The hat needs records with one period and one filter, but these differ "
            f"(periods {', '.join(f'{period_s:g}' for period_s in periods_s)} s). "
            "Extract them all with the same --period."
        )
    return periods_s[0]


def _same(values: Sequence[float | None]) -> bool:
    return all(math.isclose(value or 0, values[0] or 0, rel_tol=1e-3) for value in values)
