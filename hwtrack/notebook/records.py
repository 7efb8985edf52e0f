"""The calls that take a record whole, or the bare numbers that the mathematics takes."""

import os
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import require_positive
from calibration.estimates import NoiseFit
from calibration.filter_loss import FilteredDeviation
from calibration.fitting import fit as fitting
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.record import PhaseRecord
from calibration.stability import deviation as deviations
from calibration.stability import spectrum as spectra
from calibration.stability.bounds import ONE_SIGMA
from hwtrack.analysis.bench import measuring
from hwtrack.analysis.bench.preparing import prepare
from hwtrack.analysis.fitting import fit_record
from hwtrack.results import Result
from hwtrack.sources import opening
from hwtrack.sources.options import SourceOptions


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordDeviation(deviations.Deviation, Result):
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class FilteredRecordDeviation(FilteredDeviation, RecordDeviation):
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordPhaseNoise(spectra.PhaseNoise, Result):
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class RecordNoiseFit(NoiseFit, Result):
    warnings: tuple[str, ...]


def load_record(
    spec: str | Path,
    options: SourceOptions | None = None,
    progress: opening.Progress | None = None,
    **settings: Any,
) -> PhaseRecord:
    """The phase record of any source. For samples that are in memory, use `extract`.

    Args:
        spec: A file, a folder, or a source such as "sim:n210-15mhz" or "uhd:addr=…".
        options: What the source does not state about itself. Default: nothing.
        progress: Given a description and a total, it is a context that yields a function, which
            takes the samples done. Default: no progress is shown.
        **settings: Fields of `SourceOptions`, such as `rate_hz`, which override `options`.
    """
    return opening.load_record(source_name(spec), options_from(options, settings), progress)


def source_name(spec: object) -> str:
    if not isinstance(spec, str | os.PathLike):
        raise ValueError(
            f"A source is a file's or a radio's name, not a {type(spec).__name__}. For samples in "
            "memory use hwtrack.extract(samples, rate_hz=…); for phase, hwtrack.PhaseRecord."
        )
    return os.fspath(spec)


def options_from(options: SourceOptions | None, settings: dict[str, Any]) -> SourceOptions:
    known = [field.name for field in fields(SourceOptions)]
    if unknown := sorted(set(settings) - set(known)):
        raise ValueError(f"There is no setting `{unknown[0]}`. Choose from {', '.join(known)}.")
    return replace(options or SourceOptions(), **settings)


def deviation(
    time_error_s: PhaseRecord | ArrayLike,
    period_s: float | str | None = None,
    statistic: str = "oadev",
    intervals: bool = True,
    *,
    factors: ArrayLike | None = None,
    breaks: ArrayLike = (),
    confidence: float = ONE_SIGMA,
) -> deviations.Deviation:
    """An Allan or related deviation, with its bounds.

    A record is taken as `hwtrack stability` takes it: its events stay in, and are `findings`.

    Args:
        time_error_s: A `PhaseRecord`, or time errors with NaN for a missing point.
        period_s: The spacing of bare points. After a record, the statistic may stand here.
        statistic: adev, oadev, mdev, tdev, hdev, ohdev, totdev, mtotdev, ttotdev, htotdev, theo1,
            mtie or tierms. Default: oadev.
        intervals: False saves the time that the bounds of bare points take. Default: True.
        factors: The taus, in periods; those too long are left out. Default: the octaves.
        breaks: Indices among bare points that no term may span. Default: none.
        confidence: The share that the bounds hold. Default: 0.683.
    """
    if not isinstance(time_error_s, PhaseRecord):
        return deviations.deviation(
            time_error_s,
            _bare_period_s(period_s),
            statistic,
            intervals,
            factors=factors,
            breaks=breaks,
            confidence=confidence,
        )
    named = period_s if isinstance(period_s, str) else None
    record = _whole(time_error_s, None if named else period_s, breaks)
    statistic = deviations.checked_statistic(named or statistic)
    taus: measuring.Taus = "octave"
    if factors is not None:
        require_positive("factors", np.min(factors))
        ratio = deviations.THEO1_TAU_RATIO if statistic == "theo1" else 1.0
        taus = (np.ravel(factors) * ratio * record.period_s).tolist()
    measure = partial(
        measuring.record_deviation, statistic=statistic, taus=taus, confidence=confidence
    )
    found = measure(record)
    events = prepare(record).weighed(statistic.upper(), measure, found).warnings
    warnings = (*events, *measuring.reference_warnings(record, statistic))
    kind = FilteredRecordDeviation if isinstance(found, FilteredDeviation) else RecordDeviation
    return kind(**_fields(found), warnings=warnings)


def phase_noise(
    phase_rad: PhaseRecord | ArrayLike,
    period_s: float | None = None,
    *,
    breaks: ArrayLike = (),
    filter: PhaseFilter = INSTANTS,
) -> spectra.PhaseNoise:
    """L(f) in dBc/Hz, with its spurs listed apart, up to half the rate of the points.

    Args:
        phase_rad: A `PhaseRecord`, or unwrapped phase with NaN for a missing point.
        period_s: The spacing of bare points.
        breaks: Indices among bare points that no window may span. Default: none.
        filter: The averaging behind bare points, which is corrected for. Default: none.
    """
    if not isinstance(phase_rad, PhaseRecord):
        period_s = _bare_period_s(period_s)
        return spectra.phase_noise(phase_rad, period_s, breaks=breaks, filter=filter)
    record = _whole(phase_rad, period_s, breaks, filter)
    found = measuring.record_phase_noise(record)
    warnings = prepare(record).weighed("L(f)", measuring.record_phase_noise, found).warnings
    return RecordPhaseNoise(**_fields(found), warnings=warnings)


def fit_noise(
    time_error_s: PhaseRecord | ArrayLike,
    period_s: float | None = None,
    *,
    method: str = "likelihood",
    breaks: ArrayLike = (),
    filter: PhaseFilter = INSTANTS,
) -> NoiseFit:
    """Fit white phase noise r, white frequency noise q1 and random-walk frequency noise q2.

    A record is fitted as `characterize` fits it: its events are left out, and are `findings`.

    Args:
        time_error_s: A `PhaseRecord`, or time errors with NaN for a missing point.
        period_s: The spacing of bare points.
        method: "weighted" (least squares on the Allan variance), "likelihood" (that, refined by
            the exact likelihood) or "plain" (David and Brown's). Default: "likelihood".
        breaks: Indices among bare points that start an unrelated segment. Default: none.
        filter: The averaging behind bare points. Default: they are instants.
    """
    if not isinstance(time_error_s, PhaseRecord):
        period_s = _bare_period_s(period_s)
        return fitting.fit_noise(
            time_error_s, period_s, method=method, breaks=breaks, filter=filter
        )
    record = _whole(time_error_s, period_s, breaks, filter)
    found = fit_record(record, method)
    return RecordNoiseFit(**_fields(found.fit), warnings=(*record.origin.warnings, *found.warnings))


def _whole(
    record: PhaseRecord, period_s: object, breaks: ArrayLike, filter: PhaseFilter = INSTANTS
) -> PhaseRecord:
    if period_s is not None or np.size(breaks) or filter != INSTANTS:
        raise ValueError("A record carries its own period_s, breaks and filter. Leave them out.")
    return record


def _bare_period_s(period_s: float | str | None) -> float:
    if period_s is None or isinstance(period_s, str):
        raise ValueError("Bare points need period_s, their spacing. A PhaseRecord carries its own.")
    return period_s


def _fields(result: Any) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(result)}
