"""Checking a tracker on the half of a record that it was not fitted to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from calibration.arrays import require_positive
from calibration.compiled import in_parallel
from calibration.noise.calibrated import Horizon, TrackingModel
from calibration.record import PhaseRecord
from hwtrack.analysis.checking.replays import replay
from hwtrack.analysis.checking.scores import TrackingRow, score
from hwtrack.analysis.checking.selection import richer_model, three_term_model
from hwtrack.tracking.forecast import FEWEST_SWEEP_UPDATES
from hwtrack.tracking.screening.events import clean

_KEY_STRIDES = (1, 10, 100)
_FEWEST_UPDATES = 3  # in each half
_TRUSTED_UPDATES = 30
_RUN_UP_UPDATES = 20_000
# The most updates and replays for an update period. Glitches make the error depend on which
# points a replay meets, so the key periods get every start that is affordable.
_KEY_EFFORT, _SWEEP_EFFORT = (500_000, 100), (40_000, 24)


@dataclass(frozen=True, eq=False)
class TrackingCheck:
    """`model` is fitted to the first half and calibrated on the second; None if there is none."""

    rows: tuple[TrackingRow, ...]
    model: TrackingModel | None
    warnings: tuple[str, ...]
    carrier_hz: float | None = None

    @property
    def model_name(self) -> str:
        return self.model.noise.name if self.model else "three-term"

    def to_json(self) -> list[dict[str, float]]:
        return [row.to_dict(self.carrier_hz) for row in self.rows]


def check_tracking(
    record: PhaseRecord, update_periods_s: Sequence[float] | None = None
) -> TrackingCheck:
    """Choose and fit a model on the first half, then track the second with one point every T0.

    Give the record as it was measured: the first half is cleaned for the fit, and the tracker
    meets the glitches of the second unwarned. By default T0 runs from one point to as many as
    the record supports.
    """
    half = len(record) // 2
    asked, warnings = _requested_strides(record, update_periods_s or ())
    first = clean(record.part(0, half)).record
    try:
        three_term = three_term_model(first)
    except ValueError:
        warnings.append(
            "The first half of the record is too short or too broken to fit, so the tracker was "
            "not checked. Record for longer."
        )
        return TrackingCheck((), None, tuple(warnings), record.carrier_hz)
    model = richer_model(first) or three_term

    def run(stride: int) -> tuple[TrackingRow, Horizon] | None:
        effort = _KEY_EFFORT if stride in (asked or _KEY_STRIDES) else _SWEEP_EFFORT
        return _check_stride(record, half, stride, model, three_term, effort)

    # The whole sweep runs in any case, since the saved calibration needs every horizon.
    sweep = _sweep(half)
    strides = sorted({*sweep, *asked})
    results = dict(zip(strides, in_parallel(run, strides), strict=True))
    shown = {stride: results[stride] for stride in (asked if update_periods_s else sweep)}
    rows = tuple(result[0] for result in shown.values() if result)
    warnings += [
        f"No two points {stride * record.period_s:.6g} s apart could be tracked in the second "
        "half of the record, so that update period was not checked."
        for stride in asked
        if not shown[stride]
    ]
    horizons = tuple(result[1] for result in results.values() if result)
    warnings += _doubts(rows, bool(update_periods_s))
    return TrackingCheck(
        rows, replace(model, horizons=horizons), tuple(warnings), record.carrier_hz
    )


def _check_stride(
    record: PhaseRecord,
    half: int,
    stride: int,
    model: TrackingModel,
    three_term: TrackingModel,
    effort: tuple[int, int],
) -> tuple[TrackingRow, Horizon] | None:
    start = max(0, half - stride * _RUN_UP_UPDATES)
    part = record.part(start, len(record))
    run = partial(replay, part, stride=stride, most_updates=effort[0], most_replays=effort[1])
    trial = run(model, keep_states=stride > 1)
    plain = trial if model is three_term else run(three_term)
    return score(part, half - start, stride, trial, plain)


def _sweep(half: int) -> list[int]:
    steps = [digit * 10**power for power in range(len(str(half))) for digit in (1, 2, 5)]
    return [
        stride
        for stride in steps
        if half // stride >= (_FEWEST_UPDATES if stride in _KEY_STRIDES else FEWEST_SWEEP_UPDATES)
    ]


def _requested_strides(
    record: PhaseRecord, update_periods_s: Sequence[float]
) -> tuple[list[int], list[str]]:
    strides, warnings = set(), []
    for period_s in update_periods_s:
        require_positive("An update period", period_s)
        stride = max(1, round(period_s / record.period_s))
        if len(record) // 2 // stride < _FEWEST_UPDATES:
            needed_s = 2 * _FEWEST_UPDATES * stride * record.period_s
            warnings.append(
                f"An update period of {period_s:.6g} s is too long for this record, and was not "
                f"checked. It needs at least {needed_s:.6g} s, and the record has "
                f"{len(record) * record.period_s:.6g} s."
            )
            continue
        strides.add(stride)
        if not math.isclose(stride * record.period_s, period_s, rel_tol=1e-4):
            warnings.append(
                f"The update period of {period_s:.6g} s was rounded to "
                f"{stride * record.period_s:.6g} s, a whole number of the record's points, which "
                f"are {record.period_s:.6g} s apart."
            )
    return sorted(strides), warnings


def _doubts(rows: Sequence[TrackingRow], requested: bool) -> list[str]:
    """What a reader should know before trusting the rows. A sweep always ends in rough ones."""
    doubts = []
    rough = [row for row in rows if row.updates < _TRUSTED_UPDATES]
    if rough and (requested or len(rough) == len(rows)):
        doubts.append(
            f"From an update period of {rough[0].update_period_s:.6g} s, the tracking check rests "
            f"on only {rough[0].updates} updates or fewer, so its figures are rough."
        )
    spoiled = next((row for row in rows if row.measured_rms_s > 1.2 * row.quiet_rms_s), None)
    if spoiled:
        doubts.append(
            "Glitches in the second half of the record count in the measured tracking error. At "
            f"an update period of {spoiled.update_period_s:.6g} s they make it "
            f"{spoiled.measured_rms_s / max(spoiled.quiet_rms_s, 1e-300):.2g} times as large."
        )
    return doubts
