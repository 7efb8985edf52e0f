"""From a phase record to its deviations and fit, as the bench commands ask for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord
from calibration.stability.bounds import ONE_SIGMA
from calibration.stability.deviation import THEO1_TAU_RATIO, Deviation, deviation
from calibration.stability.spectrum import PhaseNoise, phase_noise
from drivers.findings import Finding
from drivers.units import parse_seconds, with_prefix
from hwtrack.sources.reference import FrequencyReference

SPACINGS: dict[str, Floats] = {
    "octave": 2.0 ** np.arange(40),
    "decade": np.outer(10.0 ** np.arange(12), [1, 2, 4]).ravel(),
    "all": np.concatenate([np.arange(1, 100), np.rint(np.logspace(2, 12, 1001))]),
}
_SAME_TAU = 1e-3
_SEE_FREQUENCY_ERROR = ("mtie",)

Taus = str | Sequence[float]


def parse_taus(text: str) -> Taus:
    """The name of a spacing, or the times in a list such as "1,10s,5min"."""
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
    step, tau_ratio = (2, THEO1_TAU_RATIO) if statistic == "theo1" else (1, 1.0)
    factors = None  # the plain octaves, which leave out a tau with one term
    if taus != "octave" or also_s:
        spaced, listed_s = (SPACINGS[taus], []) if isinstance(taus, str) else (np.empty(0), taus)
        steps = np.array([*listed_s, *also_s]) / (record.period_s * tau_ratio * step)
        factors = np.concatenate([spaced[spaced % step == 0], step * np.rint(steps).clip(1)])
    if statistic in _SEE_FREQUENCY_ERROR:
        record = record.against_nominal()
    return deviation(
        record.time_error_s,
        record.period_s,
        statistic,
        factors=factors,
        breaks=record.breaks,
        confidence=confidence,
    )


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
    if statistic not in _SEE_FREQUENCY_ERROR:
        return []
    return FrequencyReference.of(record).warnings(statistic.upper())


def record_phase_noise(record: PhaseRecord, carrier_hz: float | None = None) -> PhaseNoise:
    """L(f) at the record's own carrier, or with its time error carried to `carrier_hz`."""
    if carrier_hz and (record.carrier_hz or record.unit == "s"):
        record = replace(record, phase=record.time_error_s, unit="s", carrier_hz=carrier_hz)
    return phase_noise(
        record.phase_rad, record.period_s, breaks=record.breaks, filter=record.filter
    )
