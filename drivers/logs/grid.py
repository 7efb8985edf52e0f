"""Placing time-stamped rows on an even grid, and reporting what is wrong with the stamps."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.findings import Finding
from drivers.logs.log import Values
from drivers.logs.stamps import Stamps
from drivers.reading import limits
from drivers.times import duration_text
from drivers.units import counted, with_prefix

Indices = NDArray[np.int64]

_TOLERATED_CLASHES = 3
_ODD_SHARE = 0.05
_JITTER_ROWS = 7
_REMOTE = 1000  # times the rows' own span, or a million periods
_SPARSEST = 4  # grid points for each row, once there are a million
_FEWEST_CARRIES = 4


@dataclass
class Grid:
    """Row `rows[i]` belongs at point `slots[i]`. `period_s` is None if the stamps show none.

    In a grid that `is_loop`, the longer steps of coarse stamps were taken as no gaps.
    """

    rows: Indices
    slots: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    period_s: float | None = None
    breaks: tuple[int, ...] = ()
    is_loop: bool = False
    warnings: list[str] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Finding(code, message))

    def drop(self, dropped: NDArray[np.bool_], fault: str) -> None:
        if dropped.any():
            self.warn(
                "timing",
                f"Left out {counted(int(dropped.sum()), 'row')} with {fault}; "
                f"the first is data row {self.rows[dropped].min() + 1}.",
            )
            self.rows = self.rows[~dropped]


def spread(
    values: Values, slots: Indices, period_s: float | None, warnings: list[str]
) -> tuple[Values, Indices, tuple[int, ...]]:
    """`values` at their rising `slots`, with NaN between them.

    Where that would be mostly NaN, the longest pauses shrink to one point. Also returns the slots
    as they then are, and the first after each such pause.
    """
    steps, pauses = np.diff(slots), np.empty(0, np.int64)
    excess = int(slots[-1]) - max(1_000_000, _SPARSEST * len(values))
    if excess > 0:
        longest = np.sort(steps)[::-1]
        shortest_cut = longest[np.searchsorted(np.cumsum(longest - 2), excess)]
        pauses = np.flatnonzero(steps >= shortest_cut)
        lost = int(steps[pauses].sum()) - 2 * len(pauses)
        steps[pauses] = 2
        slots = np.append(0, np.cumsum(steps))
        message = (
            f"Cut out {counted(len(pauses), 'long pause')}, "
            f"{duration_text(lost * period_s) if period_s else counted(lost, 'row')} in all. The "
            "phase starts afresh after each. Later times are early by that much, which spoils a "
            "drift or a trend; for those, split the file."
        )
        warnings.append(Finding("restart", message))
    limits.require_within(slots[-1] + 1, limits.LOG_POINTS, "points in a log")
    filled = np.full(int(slots[-1]) + 1, np.nan)
    filled[slots] = values
    return filled, slots, tuple(slots[pauses + 1].tolist())


def require_countable(periods: float) -> None:
    remedy = "Its time stamps leave a vast gap. Correct the stamp, or split the file there."
    limits.require_within(periods, 2**50, "periods from the first row to the last", remedy)


def roundest(value: float, uncertainty: float) -> float:
    """The period with the fewest digits, itself or as a rate, within `uncertainty` of `value`."""
    for digits in (1, 2, 3, 4):
        for candidate in (float(f"{value:.{digits}g}"), 1 / float(f"{1 / value:.{digits}g}")):
            if abs(candidate - value) <= uncertainty:
                return candidate
    return float(f"{value:.12g}")


def place_rows(stamps: Stamps, values: Values, is_phase: bool, may_loop: bool = True) -> Grid:
    grid = Grid(np.arange(len(values)))
    time_s = stamps.time_s
    grid.drop(np.isnan(time_s), "no readable time stamp")
    if np.count_nonzero(np.diff(time_s[grid.rows])) == 0:
        return Grid(np.arange(len(values)), np.arange(len(values)))
    grid.drop(_stray(time_s[grid.rows]), "a time stamp far from its neighbours'")
    restarted = _put_in_order(grid, time_s, values)
    repeats = np.diff(time_s[grid.rows], prepend=np.nan) == 0
    if (
        0 < repeats.mean() < _ODD_SHARE
        or repeats.sum() <= _TOLERATED_CLASHES
        or _all_copies(values[grid.rows], repeats)
    ):
        grid.drop(
            repeats & (np.diff(values[grid.rows], prepend=np.nan) == 0), "a repeated time stamp"
        )

    steps_s = np.diff(time_s[grid.rows])
    if not (steps_s > 1e-15).any():
        raise InputError("Its time stamps never advance. Remove their column and give --rate.")
    restarts = np.flatnonzero(steps_s < 0) if restarted else np.empty(0, np.int64)
    typical_s = float(np.quantile(steps_s[steps_s > 1e-15], 0.5, method="lower"))
    steps_s[restarts] = typical_s
    require_countable(steps_s.sum() / typical_s)
    advance = None
    if may_loop and not stamps.counter:
        rises = np.diff(values[grid.rows]) if is_phase else None
        advance = _loop_advance(grid, steps_s, typical_s, rises, stamps.wall_clock)
    if advance is None:
        advance = _even_advance(grid, steps_s, typical_s, stamps.rounding_s)
    if advance is None:
        advance = _uneven_advance(grid, steps_s)
    slots = np.concatenate([[0], np.cumsum(advance)])
    grid.breaks = tuple(np.unique(slots[restarts + 1]).tolist())
    fresh = np.diff(np.maximum.accumulate(slots), prepend=-1) > 0
    grid.drop(~fresh, "a repeated time stamp")
    grid.slots = slots[fresh]
    _report_missing(grid)
    return grid


def _all_copies(values: Values, repeats: NDArray[np.bool_]) -> bool:
    return bool((np.diff(values, prepend=np.nan)[repeats] == 0).all())


def _stray(time_s: Values) -> NDArray[np.bool_]:
    """Single stamps out of line between two that agree, and a few that are far from all others."""
    stray = np.zeros(len(time_s), bool)
    steps_s = np.diff(time_s)
    typical_s = np.median(np.abs(steps_s))
    bridged = np.abs(steps_s[:-1] + steps_s[1:] - 2 * typical_s) < typical_s / 2
    stray[1:-1] = bridged & (np.minimum(steps_s[:-1], steps_s[1:]) < -1.5 * typical_s)
    stray &= np.count_nonzero(steps_s < 0) <= 1 + len(steps_s) // 10  # else they are out of order
    remote = np.abs(time_s - np.median(time_s)) > typical_s * max(1e6, _REMOTE * len(time_s))
    few = typical_s > 0 and np.count_nonzero(remote) <= min(_TOLERATED_CLASHES, len(time_s) // 4)
    return stray | (remote & few)


def _put_in_order(grid: Grid, time_s: Values, values: Values) -> bool:
    """Sort the rows; or leave them and return True, if the clock restarted and covers old times."""
    steps_s = np.diff(time_s[grid.rows])
    if np.count_nonzero(steps_s < 0) > 9 * np.count_nonzero(steps_s > 0):
        grid.rows = grid.rows[::-1]
        grid.warn(
            "timing", "The time stamps run backward, so the rows were read from last to first."
        )
        steps_s = -steps_s[::-1]
    backward = np.flatnonzero(steps_s < 0)
    if not len(backward):
        return False
    ordered = grid.rows[np.argsort(time_s[grid.rows], kind="stable")]
    close_s = np.median(np.abs(steps_s)) / 2

    def clashes(rows: Indices) -> int:
        together = np.abs(np.diff(time_s[rows])) <= close_s
        return int(np.count_nonzero(together & (np.abs(np.diff(values[rows])) > 0)))

    shuffled = len(backward) > len(steps_s) / 4 and len(np.unique(time_s[ordered])) == len(ordered)
    restarted = not shuffled and clashes(ordered) > clashes(grid.rows) + _TOLERATED_CLASHES
    outcome = "the phase starts afresh there" if restarted else "the rows were sorted by time"
    grid.warn(
        "restart" if restarted else "timing",
        f"The time stamps go backward {counted(len(backward), 'time')}, first at data row "
        f"{grid.rows[backward[0] + 1] + 1}; {outcome}.",
    )
    if not restarted:
        grid.rows = ordered
    return restarted


def _loop_advance(
    grid: Grid, steps_s: Values, typical_s: float, rises: Values | None, wall_clock: bool
) -> Indices | None:
    """Grid points from each row to the next, if the stamps are coarse and the period not round.

    The time that each stamp drops then adds up, and is carried as one more tick every so often.
    """
    digits = 3 - math.floor(math.log10(typical_s))
    off_s = np.round(steps_s - typical_s, digits)
    tick_s = float(np.abs(off_s[off_s != 0]).min(initial=math.inf))
    if not 0.2 * typical_s <= tick_s <= 1.001 * typical_s:
        return None
    ticks = np.rint(off_s / tick_s)
    carry = np.sign(ticks[np.abs(ticks) == 1].sum())
    carried = np.flatnonzero(ticks == carry)
    if not carry or len(carried) < _FEWEST_CARRIES or len(carried) < 3 * np.sum(ticks == -carry):
        return None
    if np.median(np.abs(np.diff(grid.rows))[carried]) > 1:  # rows that were left out lay there
        return None
    near, middle, far = np.quantile(np.diff(carried), [0.1, 0.5, 0.8])
    is_loop = far - near <= 0.5 * middle + 1
    if carry * tick_s > 0.9 * typical_s:  # a lost reading would look the same
        by_phase = None if rises is None else _rises_once(rises[ticks == 0], rises[carried])
        is_loop = is_loop and (wall_clock or middle > 20) if by_phase is None else by_phase
    if not is_loop:
        return None
    usual = np.abs(ticks) <= 1
    grid.period_s, grid.is_loop = _mean_period_s(steps_s, usual), True
    grid.warn(
        "guessed",
        f"The time stamps count in steps of {with_prefix(tick_s, 's')}, and fit a steady period of "
        f"{with_prefix(grid.period_s, 's')}, which was used. If readings were lost or repeated "
        f"instead, give --rate {1 / typical_s:.6g}.",
    )
    return np.where(usual, 1, np.rint(steps_s / grid.period_s)).astype(np.int64)


def _rises_once(usual: Values, doubtful: Values) -> bool | None:
    """Whether the phase's slope shows one period in the doubtful steps, not two; if it can."""
    usual, doubtful = usual[np.isfinite(usual)], doubtful[np.isfinite(doubtful)]
    if not (len(usual) and len(doubtful)):
        return None
    slope, seen = np.median(usual), np.median(doubtful)
    if abs(slope) * math.sqrt(len(doubtful)) <= 16 * np.median(np.abs(usual - slope)):
        return None
    return bool(abs(seen - slope) < abs(seen - 2 * slope))


def _even_advance(
    grid: Grid, steps_s: Values, typical_s: float, rounding_s: float
) -> Indices | None:
    """Grid points from each row to the next, if nearly all steps are whole periods."""
    single = np.abs(steps_s / typical_s - 1) < 0.5
    period_s = _mean_period_s(steps_s, single)
    periods = steps_s / period_s
    advance = np.rint(periods).astype(np.int64)
    odd = np.count_nonzero((np.abs(periods - advance) > 0.3) | (advance == 0))
    if odd > max(_ODD_SHARE * len(steps_s), 2 * (len(steps_s) > 4)) or rounding_s > 0.3 * period_s:
        return None
    if odd:
        # A late or rounded stamp makes one step long and a nearby one short; a loss is for good.
        lost = np.pad(np.cumsum(np.append(0, advance - 1)), _JITTER_ROWS // 2, "edge")
        lasting = np.median(sliding_window_view(lost, _JITTER_ROWS), axis=1).astype(np.int64)
        steadied = np.diff(lasting) + 1
        if moved := np.count_nonzero(lasting != lost[_JITTER_ROWS // 2 : -(_JITTER_ROWS // 2)]):
            row = grid.rows[np.argmax(steadied != advance) + 1] + 1
            grid.warn(
                "timing",
                f"Kept {counted(int(moved), 'row')} with a late, early or repeated time stamp in "
                f"sequence; the first is near data row {row}.",
            )
        advance = steadied
        period_s = _mean_period_s(steps_s, advance == 1) if (advance == 1).any() else period_s
    grid.period_s = period_s
    return advance


def _uneven_advance(grid: Grid, steps_s: Values) -> Indices:
    """Where stamps are coarse or jittery, only a step far above the usual ones is a gap."""
    usual = steps_s <= 1.5 * np.quantile(steps_s[steps_s > 1e-15], 0.9, method="lower")
    grid.period_s = _mean_period_s(steps_s, usual)
    shortest, longest = (with_prefix(s, "s") for s in (steps_s[usual].min(), steps_s[usual].max()))
    grid.warn(
        "guessed",
        f"The time stamps are uneven or repeated, with steps from {shortest} to {longest}. "
        f"The rows were taken as evenly spaced, {with_prefix(grid.period_s, 's')} apart; "
        "--rate sets that.",
    )
    return np.where(usual, 1, np.rint(steps_s / grid.period_s)).astype(np.int64)


def _mean_period_s(steps_s: Values, single: NDArray[np.bool_]) -> float:
    """Each unbroken run of steps is uncertain by the scatter of its two end stamps."""
    steps_s = steps_s[single]
    runs = np.count_nonzero(np.diff(single, prepend=False) & single)
    mean_s = max(float(steps_s.mean()), 1e-15)
    uncertainty_s = float(np.ptp(steps_s)) * math.sqrt(runs) / len(steps_s)
    return roundest(mean_s, min(uncertainty_s + 1e-9 * mean_s, 0.05 * mean_s))


def _report_missing(grid: Grid) -> None:
    jumps = np.flatnonzero(np.diff(grid.slots) > 1)
    if len(jumps):
        missing = int(grid.slots[-1]) + 1 - len(grid.slots)
        grid.warn(
            "gaps",
            f"The time stamps show {counted(missing, 'missing sample')} in "
            f"{counted(len(jumps), 'gap')}; the first follows data row {grid.rows[jumps[0]] + 1}.",
        )
