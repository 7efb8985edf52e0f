"""Holdover: forecast from a record's best model, and checked where the record reaches."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Floats
from calibration.estimates import Estimate
from calibration.noise.best import ModelFit, fit_model
from calibration.record import PhaseRecord
from calibration.trend.holdover import holdover_errors_s, holdover_variance_s2, rms
from drivers.findings import Finding
from drivers.times import duration_text
from hwtrack.analysis.fitting import fit_record
from hwtrack.tracking.screening.screen import Screening

HORIZONS_S = (60.0, 600.0, 3600.0, 4 * 3600.0, 8 * 3600.0, 86400.0)
_POINTS_FITTED, _LONGEST_PERIOD_S = 1 << 14, 30.0
_AS_GOOD = 1.05  # the shortest learning within this of the best is taken
_FEWEST_TRIALS, _FEWEST_FOR_A_VERDICT = 2, 4
# An error may be this much larger than foreseen, and further by so many of its own deviations.
_TOLERANCE, _SIGMAS = 1.3, 3.0
_SEEN_SIGMAS = 2.0


@dataclass(frozen=True)
class Holdover:
    """RMS time errors after `horizon_s`, with the frequency learnt over `learning_s` before.

    `expected_s` includes `ageing_s`, and `high_s` also the ageing and random walk that the record
    cannot rule out. `measured_s` and `worst_s` are from `trials` lengths of the record. `holds`
    says whether its second half kept to what the first alone foresaw.
    """

    horizon_s: float
    learning_s: float
    expected_s: float
    high_s: float
    ageing_s: float
    measured_s: float | None
    worst_s: float | None
    trials: int
    holds: bool | None


def is_seen(ageing: Estimate) -> bool:
    return abs(ageing.value) > _SEEN_SIGMAS * (ageing.high - ageing.value)


def holdover(
    record: PhaseRecord, less_ageing: PhaseRecord, ageing: Estimate
) -> tuple[Holdover, ...]:
    """`record` is what the clock did, and `less_ageing` its noise alone."""
    wanted = math.ceil(len(record) / _POINTS_FITTED)
    stride = max(min(wanted, int(_LONGEST_PERIOD_S / record.period_s)), 1)
    stride = next(each for each in range(stride, 0, -1) if _divides_a_minute(each, record))
    record, less_ageing = _thinned(record, stride), _thinned(less_ageing, stride)
    middle, period_s = len(record) // 2, record.period_s
    model, early = _model(less_ageing), None
    with suppress(ValueError):  # the first half is too short to fit
        early = _model(less_ageing.part(0, middle))
    longest = max(part.stop - part.start for part in record.segments())
    choices = np.unique(np.geomspace(1, max(longest // 4, 1), 40).astype(int))
    drift_hz, most_hz = abs(ageing.value) * is_seen(ageing), max(ageing.high, -ageing.low)
    rows = []
    for horizon in dict.fromkeys(round(at_s / period_s) for at_s in HORIZONS_S if at_s >= period_s):
        horizon_s = horizon * period_s
        expected_s = _expected_s(model, drift_hz, horizon_s, choices * period_s)
        best = int(np.argmax(expected_s <= _AS_GOOD * expected_s.min()))
        learning = int(choices[best])
        errors_s = holdover_errors_s(record, horizon, learning)
        trials = len(errors_s) // (horizon + learning) + bool(len(errors_s))
        is_measured = trials >= _FEWEST_TRIALS
        row = Holdover(
            horizon_s=horizon_s,
            learning_s=learning * period_s,
            expected_s=float(expected_s[best]),
            high_s=_high_s(model, most_hz, horizon_s, learning * period_s),
            ageing_s=drift_hz * horizon_s * (horizon + learning) * period_s / 2,
            measured_s=rms(errors_s) if is_measured else None,
            worst_s=float(np.abs(errors_s).max()) if is_measured else None,
            trials=trials,
            holds=None,
        )
        later_s = holdover_errors_s(record.part(middle, len(record)), horizon, learning)
        if early and (count := len(later_s) / (horizon + learning) + 1) >= _FEWEST_FOR_A_VERDICT:
            foreseen_s = _high_s(early, most_hz, horizon_s, row.learning_s)
            allowed = _TOLERANCE * math.exp(_SIGMAS / math.sqrt(2 * count))
            row = replace(row, holds=bool(rms(later_s) <= allowed * foreseen_s))
        rows.append(row)
    return tuple(rows)


def holdover_findings(rows: tuple[Holdover, ...]) -> list[Finding]:
    findings = []
    if failed := [duration_text(row.horizon_s) for row in rows if row.holds is False]:
        message = (
            f"Holdover over {', '.join(failed)} was worse in the record's second half than its "
            "first half foresaw, so the expected errors may be too low. Go by the measured ones, "
            "and look at the dynamic ADEV for when the clock changed."
        )
        findings.append(Finding("model-mismatch", message))
    if far := [row for row in rows if row.measured_s is None]:
        message = (
            f"The record cannot check a holdover of {duration_text(far[0].horizon_s)} or more: "
            "those errors are the model's, carried on. Measure, without a break, for several "
            "times the holdover that matters."
        )
        findings.append(Finding("beyond-record", message))
    return findings


def _divides_a_minute(stride: int, record: PhaseRecord) -> bool:
    steps = HORIZONS_S[0] / (stride * record.period_s)
    return stride == 1 or abs(round(steps) / steps - 1) < 1e-3


def _thinned(record: PhaseRecord, stride: int) -> PhaseRecord:
    phase, breaks = record.time_error_s[::stride], np.unique(-(-record.breaks // stride))
    return PhaseRecord(
        phase,
        "s",
        stride * record.period_s,
        breaks=breaks[breaks < len(phase)],
        filter=record.filter,
    )


def _model(record: PhaseRecord) -> ModelFit:
    return fit_model(record, fit_record(Screening(record, record)).fit)


def _expected_s(model: ModelFit, drift_hz: float, horizon_s: float, learning_s: Floats) -> Floats:
    r_s2 = model.r_s2.value
    return np.sqrt(holdover_variance_s2(model.noise, r_s2, drift_hz, horizon_s, learning_s))


def _high_s(model: ModelFit, drift_hz: float, horizon_s: float, learning_s: float) -> float:
    clock = replace(model.noise.clock, q2_hz=model.q2_hz.high)
    worse = replace(model, noise=replace(model.noise, clock=clock))
    return float(_expected_s(worse, drift_hz, horizon_s, np.array([learning_s]))[0])
