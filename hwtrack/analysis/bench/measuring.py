"""From a phase record to its deviations and fit, as the bench commands ask for them."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from calibration.arrays import Floats
from calibration.filter_loss import with_filter_loss
from calibration.long_record import at_both_scales
from calibration.record import PhaseRecord
from calibration.stability.bounds import ONE_SIGMA
from calibration.stability.deviation import INTERVAL_ERRORS, THEO1_TAU_RATIO, Deviation, deviation
from calibration.stability.spectrum import PhaseNoise, phase_noise
from drivers.findings import Finding
from drivers.units import parse_seconds, with_prefix
from hwtrack.analysis.bench.splicing import spliced
from hwtrack.sources.reference import FrequencyReference

SPACINGS: dict[str, Floats] = {
    "octave": 2.0 ** np.arange(40),
    "decade": np.outer(10.0 ** np.arange(12), [1, 2, 4]).ravel(),
    "all": np.concatenate([np.arange(1, 100), np.rint(np.logspace(2, 12, 1001))]),
}
SOUND_CYCLES = 0.1  # in each period: offsets well inside a record's band
_SAME_TAU = 1e-3

Taus = str | Sequence[float]


def parse_taus(taus: Taus) -> Taus:
    """The name of a spacing, or the times in a list such as "1,10s,5min"."""
    text = taus if isinstance(taus, str) else ",".join(map(str, np.ravel(taus)))
    if text.lower() in SPACINGS:
        return text.lower()
    try:
        taus_s = [parse_seconds(part) for part in text.split(",")]
    except ValueError as error:
        raise ValueError(f"--taus takes {', '.join(SPACINGS)}, or times: {error}") from error
    if min(taus_s) <= 0:
        raise ValueError(f"--taus must be positive, not {min(taus_s):g}.")
    return taus_s


def record_deviation(
    record: PhaseRecord,
    statistic: str = "oadev",
    taus: Taus = "octave",
    also_s: Sequence[float] = (),
    confidence: float = ONE_SIGMA,
) -> Deviation:
    """A deviation at `taus` and `also_s`, each moved to the nearest tau that the record has."""
    return spliced(
        record, statistic, lambda part: _deviation(part, statistic, taus, also_s, confidence)
    )


def _deviation(
    record: PhaseRecord, statistic: str, taus: Taus, also_s: Sequence[float], confidence: float
) -> Deviation:
    step, tau_ratio = (2, THEO1_TAU_RATIO) if statistic == "theo1" else (1, 1.0)
    factors = None  # the plain octaves, which leave out a tau with one term
    if taus != "octave" or also_s:
        spaced, listed_s = (SPACINGS[taus], []) if isinstance(taus, str) else (np.empty(0), taus)
        steps = np.array([*listed_s, *also_s]) / (record.period_s * tau_ratio * step)
        factors = np.concatenate([spaced[spaced % step == 0], step * np.rint(steps).clip(1)])
    if statistic in INTERVAL_ERRORS:
        record = record.against_nominal()
    result = deviation(
        record.time_error_s,
        record.period_s,
        statistic,
        factors=factors,
        breaks=record.breaks,
        confidence=confidence,
        summed=record.summed,
    )
    return with_filter_loss(result, record)


def tau_warnings(result: Deviation, taus: Taus) -> list[str]:
    """Says which of the taus that were listed are not in the result."""
    if isinstance(taus, str):
        return []
    absent = [tau for tau in taus if np.abs(result.tau_s / tau - 1).min() > _SAME_TAU]
    if not absent:
        return []
    message = (
        f"The record gives no {result.statistic.upper()} at "
        f"{', '.join(with_prefix(tau, 's') for tau in absent)}. A tau between the record's points "
        "is moved to the nearest one, and one that is too long is left out."
    )
    return [Finding("overridden", message)]


def reference_warnings(record: PhaseRecord, statistic: str) -> list[Finding]:
    """Says when a statistic that grows with the frequency's error was not given a nominal."""
    if statistic not in INTERVAL_ERRORS:
        return []
    return FrequencyReference.of(record).warnings(statistic.upper())


def record_phase_noise(record: PhaseRecord) -> PhaseNoise:
    """L(f). A record too long to hold has its high offsets from its excerpts."""
    noise = _phase_noise(record)
    if scales := at_both_scales(record):
        with suppress(ValueError):  # the excerpts are too broken
            return noise.continued_by(_phase_noise(scales[0]), SOUND_CYCLES / record.period_s)
    return noise


def _phase_noise(record: PhaseRecord) -> PhaseNoise:
    return phase_noise(
        record.phase_rad, record.period_s, breaks=record.breaks, filter=record.filter
    )
