"""Checking a tracker on the half of a record that it was not fitted to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calibration.arrays import require_positive
from calibration.compiled import in_parallel
from calibration.noise.calibrated import TrackingModel
from calibration.record import PhaseRecord
from drivers.findings import Finding
from hwtrack.analysis.checking.replays import replay_pieces
from hwtrack.analysis.checking.scores import Scored, Scorer, TrackingRow
from hwtrack.analysis.checking.selection import tracking_models
from hwtrack.analysis.checking.start_up import settled, start_up_points
from hwtrack.analysis.checking.worst import with_worst_case
from hwtrack.results import Result
from hwtrack.tracking.forecast import FEWEST_SWEEP_UPDATES, cycle_findings
from hwtrack.tracking.screening.screen import Screening, screen

_KEY_STRIDES = (1, 10, 100)
_FEWEST_UPDATES = 3  # in each half
_TRUSTED_UPDATES = 30
_RUN_UP_UPDATES = 20_000
# The most updates and replays for an update period. Glitches make the error depend on which
# points a replay meets, so the key periods get every start that is affordable.
_KEY_EFFORT, _SWEEP_EFFORT = (500_000, 100), (40_000, 24)


class _Rows(tuple[TrackingRow, ...]):
    """The first release has `rows` as a tuple, and every other table has `rows()`."""

    carrier_hz: float | None = None

    def __call__(self) -> list[dict[str, float]]:
        return [row.to_dict(self.carrier_hz) for row in self]


@dataclass(frozen=True, eq=False)
class TrackingCheck(Result):
    """`model` is fitted to the first half and calibrated by its errors; None if there is none.

    With updates `slipping_period_s` apart or more, those errors passed half a turn repeatedly.
    """

    rows: tuple[TrackingRow, ...]
    model: TrackingModel | None
    warnings: tuple[str, ...]
    carrier_hz: float | None = None
    slipping_period_s: float = math.inf

    def __post_init__(self) -> None:
        rows = _Rows(self.rows)
        rows.carrier_hz = self.carrier_hz
        object.__setattr__(self, "rows", rows)

    @property
    def model_name(self) -> str:
        return self.model.noise.name if self.model else "three-term"

    def to_json(self) -> list[dict[str, float]]:
        return [row.to_dict(self.carrier_hz) for row in self.rows]


def check_tracking(
    record: PhaseRecord | Screening,
    update_periods_s: Sequence[float] | None = None,
    *,
    keep_drift: bool = False,
    scatter_s2: float = 0.0,
) -> TrackingCheck:
    """Choose and fit a model on the first half, then track the second with one point every T0.

    The first half is cleaned for the fit, and the tracker meets the glitches of the second
    unwarned.

    Args:
        record: The record as it was measured, or its screening.
        update_periods_s: The values of T0, in seconds. By default they run from one point to as
            many as the record supports.
        keep_drift: Give the model a drift state even if the first half does not call for one.
        scatter_s2: The variance, in s², of transmitted phase too fast to track; 0 by default.
    """
    screening = record if isinstance(record, Screening) else screen(record)
    measured, half = screening.measured, len(screening.measured) // 2
    update_periods_s = [] if update_periods_s is None else np.ravel(update_periods_s).tolist()
    asked, warnings = _requested_strides(measured, update_periods_s)
    try:
        model, three_term = _first_half_models(measured.part(0, half), keep_drift)
    except ValueError:
        message = (
            "The first half of the record is too short or too broken to fit, so the tracker was "
            "not checked. Record for longer."
        )
        warnings.append(Finding("short-record", message))
        return TrackingCheck((), None, tuple(warnings), measured.carrier_hz)

    def run(stride: int) -> Scored | None:
        effort = _KEY_EFFORT if stride in (asked or _KEY_STRIDES) else _SWEEP_EFFORT
        return _check_stride(measured, half, stride, model, three_term, effort)

    # The whole sweep runs in any case, since the saved calibration needs every horizon.
    sweep = _sweep(half)
    strides = sorted({*sweep, *asked})
    results = {s: one for s, one in zip(strides, in_parallel(run, strides), strict=True) if one}
    shown = [results[s] for s in (asked if update_periods_s else sweep) if s in results]
    rows = tuple(one.row for one in shown)
    for stride in sorted(set(asked) - set(results)):
        message = (
            f"No two points {stride * measured.period_s:.6g} s apart could be tracked in the "
            "second half of the record, so that update period was not checked."
        )
        warnings.append(Finding("gaps", message))
    horizons = tuple(one.horizon for one in results.values())
    model = replace(model, horizons=horizons, scatter_s2=scatter_s2)
    model, slipping_s = with_worst_case(model, screening)
    warnings += _doubts(rows, bool(update_periods_s)) + _mismatch(shown)
    if update_periods_s and measured.carrier_hz:
        warnings += _lost_cycles(rows, measured.radians_per_second, slipping_s)
    return TrackingCheck(rows, model, tuple(warnings), measured.carrier_hz, slipping_s)


def _first_half_models(half: PhaseRecord, keep_drift: bool) -> tuple[TrackingModel, TrackingModel]:
    """It is screened alone, so that nothing of the second half reaches the model."""
    clean = screen(half).record
    return tracking_models(settled(clean, start_up_points(clean)), keep_drift)


def _check_stride(
    record: PhaseRecord,
    half: int,
    stride: int,
    model: TrackingModel,
    three_term: TrackingModel,
    effort: tuple[int, int],
) -> Scored | None:
    start = max(0, half - stride * _RUN_UP_UPDATES)
    part = record.part(start, len(record))
    run = partial(
        replay_pieces, part, stride=stride, most_updates=effort[0], most_replays=effort[1]
    )
    scorer = Scorer(part, half - start, stride)
    plain = None if model is three_term else run(three_term)
    for trial in run(model, keep_states=stride > 1):
        scorer.add(trial, next(plain) if plain else trial)
    return scorer.result()


def _sweep(half: int) -> list[int]:
    steps = [digit * 10**power for power in range(len(str(half))) for digit in (1, 2, 5)]
    return [
        stride
        for stride in steps
        if half // stride >= (_FEWEST_UPDATES if stride in _KEY_STRIDES else FEWEST_SWEEP_UPDATES)
    ]


def _requested_strides(
    record: PhaseRecord, update_periods_s: Sequence[float]
) -> tuple[list[int], list[Finding]]:
    strides, warnings = set(), []
    for period_s in update_periods_s:
        require_positive("An update period", period_s)
        stride = max(1, round(period_s / record.period_s))
        if len(record) // 2 // stride < _FEWEST_UPDATES:
            needed_s = 2 * _FEWEST_UPDATES * stride * record.period_s
            message = (
                f"An update period of {period_s:.6g} s is too long for this record, and was not "
                f"checked. It needs at least {needed_s:.6g} s, and the record has "
                f"{len(record) * record.period_s:.6g} s."
            )
            warnings.append(Finding("beyond-record", message))
            continue
        strides.add(stride)
        if not math.isclose(stride * record.period_s, period_s, rel_tol=1e-4):
            message = (
                f"The update period of {period_s:.6g} s was rounded to "
                f"{stride * record.period_s:.6g} s, a whole number of the record's points, which "
                f"are {record.period_s:.6g} s apart."
            )
            warnings.append(Finding("overridden", message))
    return sorted(strides), warnings


def _doubts(rows: Sequence[TrackingRow], requested: bool) -> list[Finding]:
    """What a reader should know before trusting the rows. A sweep always ends in rough ones."""
    doubts = []
    rough = [row for row in rows if row.updates < _TRUSTED_UPDATES]
    if rough and (requested or len(rough) == len(rows)):
        message = (
            f"From an update period of {rough[0].update_period_s:.6g} s, the tracking check rests "
            f"on only {rough[0].updates} updates or fewer, so its figures are rough."
        )
        doubts.append(Finding("short-record", message))
    spoiled = next((row for row in rows if row.measured_rms_s > 1.2 * row.quiet_rms_s), None)
    if spoiled:
        message = (
            "Glitches in the second half of the record count in the measured tracking error. At "
            f"an update period of {spoiled.update_period_s:.6g} s they make it "
            f"{spoiled.measured_rms_s / max(spoiled.quiet_rms_s, 1e-300):.2g} times as large."
        )
        doubts.append(Finding("steps", message))
    return doubts


def _mismatch(results: Sequence[Scored]) -> list[Finding]:
    """One finding, for the update period at which the model was furthest off."""
    failed = [one for one in results if not one.row.fits_model]
    if not failed:
        return []
    worst = max(failed, key=lambda one: abs(math.log(one.row.rms_ratio)))
    remedy = "The advice and the saved profile are scaled to the errors that were really made."
    return worst.score.findings(worst.row.update_period_s, remedy)


def _lost_cycles(
    rows: Sequence[TrackingRow], radians_per_second: float, slipping_s: float
) -> list[Finding]:
    """One finding, for the shortest update period at which cycles would be lost."""
    for row in rows:
        period_s, variance_rad2 = row.update_period_s, (row.quiet_rms_s * radians_per_second) ** 2
        if found := cycle_findings(variance_rad2, period_s, seen=period_s >= slipping_s):
            return found
    return []
