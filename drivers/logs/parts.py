"""Joining the parts of a file, each under its own header, into one log."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from drivers.findings import Finding
from drivers.logs.grid import Indices, spread
from drivers.logs.log import Values
from drivers.reading.options import Kind
from drivers.times import utc_text
from drivers.units import counted, with_prefix

_SAME_PERIOD, _SAME_CARRIER = 0.01, 1e-3
_ROWS_COMPARED, _JUMP = 50, 8  # a jump is this many times the median step: 5.4 sigma


@dataclass(frozen=True, eq=False)
class Part:
    """Readings at their `slots`, or one after another if that is None.

    The header comes again above the points in `seams`. `start_s` is the first point's stamp.
    `summary` is the file's format and the quantity, for people.
    """

    values: Values
    kind: Kind
    period_s: float | None
    carrier_hz: float | None
    gate_s: float | None
    unit_stated: bool
    summary: tuple[str, str]
    slots: Indices | None = None
    breaks: tuple[int, ...] = ()
    seams: tuple[int, ...] = ()
    start_s: float | None = None
    epoch_utc_s: float | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def is_like(self, other: "Part") -> bool:
        pairs = (
            (self.period_s, other.period_s, _SAME_PERIOD),
            (self.carrier_hz, other.carrier_hz, _SAME_CARRIER),
        )
        agree = all(not (a and b) or math.isclose(a, b, rel_tol=near) for a, b, near in pairs)
        return agree and self.kind == other.kind


def joined(parts: list[Part]) -> Part:
    """The parts that are like the longest, on one grid, with NaN where a reading is missing."""
    longest = max(parts, key=lambda part: len(part.values))
    parts = [_thinned(_in_kind(part, longest), longest) for part in parts]
    alike = [part for part in parts if part.is_like(longest)]
    whole = _in_sequence(alike, longest) if len(alike) > 1 else longest
    notes = [note for part in alike for note in part.notes]
    warnings = [warning for part in alike for warning in part.warnings]
    if others := [part for part in parts if part not in alike]:
        warnings.append(_left_out(others, longest))
    values, breaks, seams = whole.values, whole.breaks, whole.seams
    epoch_utc_s = whole.epoch_utc_s
    if whole.slots is not None:
        values, slots, pauses = spread(values, whole.slots, whole.period_s, warnings)
        breaks, seams = (
            tuple(slots[np.searchsorted(whole.slots, points)].tolist())
            for points in (breaks, seams)
        )
        breaks = (*breaks, *pauses)
        if pauses and epoch_utc_s:  # times in UTC would be wrong after the first pause
            notes.append(f"The first row is dated {utc_text(epoch_utc_s)}.")
            epoch_utc_s = None
    restarts = [seam for seam in seams if seam not in breaks and not _runs_on(values, seam)]
    if restarts:
        message = (
            f"The header comes again, and {counted(len(restarts), 'time')} the readings do not run "
            "on from those before. The phase starts afresh there, and no term spans it."
        )
        warnings.append(Finding("restart", message))
    elif seams:
        notes.append(f"The header comes again {counted(len(seams), 'time')}.")
    return replace(
        whole,
        values=values,
        slots=None,
        breaks=tuple(sorted({*breaks, *restarts})),
        epoch_utc_s=epoch_utc_s,
        notes=notes,
        warnings=warnings,
    )


def _in_kind(part: Part, model: Part) -> Part:
    """Hertz as fractional frequency, or radians as cycles, and the reverse, if the model is so."""
    carrier_hz = part.carrier_hz or model.carrier_hz
    match part.kind, model.kind:
        case "frequency", "fractional" if carrier_hz:
            values = (part.values - carrier_hz) / carrier_hz
        case "fractional", "frequency" if carrier_hz:
            values = carrier_hz + part.values * carrier_hz
        case "phase", "cycles":
            values = part.values / math.tau
        case "cycles", "phase":
            values = part.values * math.tau
        case _:
            return part
    return replace(part, values=values, kind=model.kind)


def _thinned(part: Part, model: Part) -> Part:
    """At the model's period, if that is a multiple of its own. A phase might then lose cycles."""
    if not (part.period_s and model.period_s) or part.kind in ("phase", "cycles"):
        return part
    factor = round(model.period_s / part.period_s)
    slower = replace(part, period_s=factor * part.period_s)
    if factor < 2 or part.breaks or part.seams or not slower.is_like(model):
        return part
    slots = np.arange(len(part.values)) if part.slots is None else part.slots
    firsts = np.flatnonzero(slots % factor == 0)
    if part.kind == "time":
        values = part.values[firsts]
    else:  # the mean over each whole period
        firsts = firsts[firsts + factor <= len(slots)]
        firsts = firsts[slots[firsts + factor - 1] == slots[firsts] + factor - 1]
        values = part.values[firsts[:, None] + np.arange(factor)].mean(axis=1)
    if not len(firsts) or firsts[0]:
        return part
    message = (
        f"The header comes again, and {counted(len(slots), 'row')} every "
        f"{with_prefix(part.period_s, 's')} were brought to the others' "
        f"{with_prefix(model.period_s, 's')}. For shorter taus, give them a file of their own."
    )
    warnings = [*part.warnings, Finding("restart", message)]
    return replace(slower, values=values, slots=slots[firsts] // factor, warnings=warnings)


def _in_sequence(parts: list[Part], longest: Part) -> Part:
    if all(part.epoch_utc_s for part in parts):
        parts = sorted(parts, key=lambda part: part.epoch_utc_s or 0.0)
    first, end = parts[0], 0
    slots: list[Indices] = []
    breaks: list[int] = []
    seams: list[int] = []
    for before, part in zip([None, *parts], parts, strict=False):
        start = end
        if before and longest.period_s and (apart_s := _apart_s(before, part)) is not None:
            due = int(slots[-1][0]) + round(apart_s / longest.period_s)
            start = max(end, due)
            breaks += [start] * (due < end - 1)
        slots.append(start + (np.arange(len(part.values)) if part.slots is None else part.slots))
        breaks += [start + point for point in part.breaks]
        seams += [start] * (start > 0) + [start + point for point in part.seams]
        end = int(slots[-1][-1]) + 1
    return replace(
        longest,
        values=np.concatenate([part.values for part in parts]),
        slots=np.concatenate(slots),
        breaks=tuple(breaks),
        seams=tuple(seams),
        epoch_utc_s=first.epoch_utc_s,
        unit_stated=all(part.unit_stated for part in parts),
    )


def _apart_s(earlier: Part, later: Part) -> float | None:
    if earlier.epoch_utc_s and later.epoch_utc_s:
        return later.epoch_utc_s - earlier.epoch_utc_s
    if earlier.start_s is None or later.start_s is None:
        return None
    return later.start_s - earlier.start_s


def _runs_on(values: Values, seam: int) -> bool:
    """Whether the step at a seam is like those around it, as when a logger heads each page."""
    steps = np.diff(values[max(0, seam - _ROWS_COMPARED) : seam + _ROWS_COMPARED])
    steps, step = steps[np.isfinite(steps)], values[seam] - values[seam - 1]
    if not np.isfinite(step):
        return False
    usual = np.median(steps)
    sizes = np.abs(steps - usual)
    limit = max(_JUMP * np.median(sizes), 2 * np.quantile(sizes, 0.9, method="lower"))
    return bool(abs(step - usual) <= limit + 1e-9 * abs(usual))


def _left_out(others: list[Part], read: Part) -> Finding:
    def described(part: Part) -> str:
        every = f" every {with_prefix(part.period_s, 's')}" if part.period_s else ""
        at = f" at {with_prefix(part.carrier_hz, 'Hz', 7)}" if part.carrier_hz else ""
        return f"{part.summary[1]}{every}{at}"

    rows = counted(sum(len(part.values) for part in others), "row")
    return Finding(
        "restart",
        f"The header comes again, over readings of another kind. Those of {described(read)} were "
        f"read, and {rows} left out, such as those of {described(others[0])}. To measure them, "
        "give them a file of their own.",
    )
