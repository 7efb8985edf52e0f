"""Time stamps of a signal's edges, as time error against their nominal times or another channel.

A stamp has up to twenty digits, so whole seconds and picoseconds stay apart, as integers, until
the nominal time of the edge has been subtracted.
"""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

import numpy as np

from drivers.captures.layout import plausible_utc_s
from drivers.errors import InputError
from drivers.findings import Finding
from drivers.logs.grid import Indices, require_countable, roundest, spread
from drivers.logs.interpret import describe
from drivers.logs.log import Log, Values
from drivers.logs.text.cells import holds_no_row
from drivers.logs.text.decoding import TextFile
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import quoted
from drivers.units import counted

# A line's channel, whole seconds and picoseconds; empty if it tells of no new edge.
EdgeStamp = tuple[str, int, int] | tuple[()]

_NOMINAL_TOLERANCE = 2e-4  # a source is taken to be within this of a round frequency


@dataclass(frozen=True, eq=False)
class _Edges:
    seconds: Indices
    picoseconds: Indices

    def __getitem__(self, which: slice | np.ndarray) -> "_Edges":
        return _Edges(self.seconds[which], self.picoseconds[which])

    def since(self, origin: "_Edges") -> Values:
        """Seconds from the first edge of `origin`, rounded to float64."""
        whole_s = self.seconds - origin.seconds[0]
        return whole_s + 1e-12 * (self.picoseconds - origin.picoseconds[0])


def read_edges(
    text: TextFile,
    format_name: str,
    stamp_in: Callable[[str], EdgeStamp | None],
    options: ReadOptions,
    in_posix_time: bool = False,
) -> Log:
    """`stamp_in` gives None for a line that it cannot read."""
    if options.kind not in (None, "time"):
        raise InputError(
            f"It is {format_name}, which holds times. Leave out --kind {options.kind}."
        )
    if options.unit or options.where or options.time_column or options.time_unit:
        raise InputError(f"It is {format_name}, which needs no unit or time. Pick with --column.")
    warnings: list[str] = []
    breaks: tuple[int, ...] = ()
    epoch_utc_s = None
    channels = _parse(text, stamp_in, warnings)
    names = _chosen(sorted(channels), options.column, format_name)
    first = channels[names[0]]
    readings_s = first.seconds + 1e-12 * first.picoseconds
    if not in_posix_time and _are_periods(readings_s):
        if len(names) > 1:
            raise InputError("It holds the periods of two channels. Pick one with --column.")
        typical_s = float(np.median(readings_s))
        period_s = roundest(typical_s, _NOMINAL_TOLERANCE * typical_s)
        values = np.cumsum(np.append(0, (first.seconds - period_s) + 1e-12 * first.picoseconds))
        quantity = f"the periods of channel {names[0]}, summed to time error in s"
    else:
        edges = [_one_run(channels[name], name, warnings) for name in names]
        period_s = 1 / options.rate_hz if options.rate_hz else _nominal_period_s(edges[0])
        limits.checked_rate_hz(1 / period_s)
        values, breaks, start_s = _time_error_s(edges, period_s, warnings)
        if in_posix_time and not breaks:  # a pause that was cut out makes later times early
            epoch_utc_s = plausible_utc_s(start_s)
        against = f"channel {names[1]}" if len(names) > 1 else "its nominal time"
        quantity = f"each edge of channel {names[0]} minus {against}, in s"
    notes = [describe(format_name, quantity, period_s, options.carrier_hz)]
    if len(channels) > 1:
        notes.append(f"It has channels {', '.join(sorted(channels))}; --column picks one or two.")
    said = tuple(notes), tuple(warnings)
    return Log(values, "time", period_s, options.carrier_hz, *said, breaks, epoch_utc_s)


def _parse(
    text: TextFile, stamp_in: Callable[[str], EdgeStamp | None], warnings: list[str]
) -> dict[str, _Edges]:
    numbers: dict[str, array[int]] = defaultdict(lambda: array("q"))
    unread, first_unread = 0, ""
    for number, line in enumerate(chain.from_iterable(text.batches()), 1):
        if holds_no_row(line):
            continue
        if stamp := stamp_in(line):
            numbers[stamp[0]].extend(stamp[1:])
        elif stamp is None and numbers:  # before the first reading comes the start-up screen
            unread += 1
            first_unread = first_unread or f"line {number}: {quoted(line.strip())}"
    if not numbers:
        raise InputError("It holds no time stamp of an edge. Check that the pulses arrive.")
    if unread:
        message = f"Could not read {counted(unread, 'line')}; the first is {first_unread}."
        warnings.append(Finding("damaged", message))
    return {name: _Edges(*np.array(pairs).reshape(-1, 2).T) for name, pairs in numbers.items()}


def _chosen(present: list[str], column: str | None, format_name: str) -> list[str]:
    if column is None:
        return present[:2]
    terms = [term.strip().upper() for term in re.split(r"[-−]|\bminus\b", column)]
    by_number = {str(number): name for number, name in enumerate(present, 1)}
    by_number = {} if present[0].isdigit() else by_number  # digits are then the channels' names
    names = [by_number.get(term, term.removeprefix("CH")) for term in terms]
    if len(names) > 2 or not set(names) <= set(present):
        raise InputError(
            f"--column {quoted(column)} does not fit {format_name} with channels "
            f"{', '.join(present)}. Give one of them, or a difference such as A-B."
        )
    return names


def _are_periods(readings_s: Values) -> bool:
    """Whether the readings hover about one value, as in the period mode, and do not climb."""
    low_s, high_s = np.percentile(readings_s, [10, 90])
    falls = np.count_nonzero(np.diff(readings_s) <= 0)
    return bool(high_s - low_s < 1e-3 * low_s and falls > 0.2 * len(readings_s))


def _one_run(edges: _Edges, name: str, warnings: list[str]) -> _Edges:
    """The stamps with their wraps undone, and only the longest run if the counter restarted."""
    steps_s = np.diff(edges.since(edges))
    if not (steps_s > 0).any():
        raise InputError(f"Channel {name} has fewer than two edges. Pick another with --column.")
    typical_s = float(np.median(steps_s[steps_s > 0]))
    wrap_s = 10 ** len(str(max(edges.seconds.max(), 0)))  # the TICC can print fewer digits
    wraps = (steps_s < -wrap_s / 2) & (steps_s + wrap_s < 10 * typical_s)
    edges = _Edges(edges.seconds + wrap_s * np.append(0, np.cumsum(wraps)), edges.picoseconds)
    restarts = np.flatnonzero((steps_s < -2.5 * typical_s) & ~wraps) + 1
    bounds = np.concatenate([[0], restarts, [len(edges.seconds)]])
    longest = int(np.argmax(np.diff(bounds)))
    if len(restarts):
        message = (
            f"The time stamps of channel {name} go backward {counted(len(restarts), 'time')}. Only "
            f"the longest run was read: edges {bounds[longest] + 1} to {bounds[longest + 1]}."
        )
        warnings.append(Finding("restart", message))
    run = edges[bounds[longest] : bounds[longest + 1]]
    return run[np.argsort(run.since(run), kind="stable")]


def _mean_step_s(edges: _Edges) -> float:
    steps_s = np.diff(edges.since(edges))
    steps_s = steps_s[steps_s > 0]
    if not len(steps_s):
        raise InputError("Its time stamps never advance.")
    typical_s = np.quantile(steps_s, 0.5, method="lower")
    return float(steps_s[np.abs(steps_s / typical_s - 1) < 0.01].mean())


def _nominal_period_s(edges: _Edges) -> float:
    step_s = _mean_step_s(edges)
    return roundest(step_s, _NOMINAL_TOLERANCE * step_s)


def _time_error_s(
    channels: list[_Edges], period_s: float, warnings: list[str]
) -> tuple[Values, tuple[int, ...], float]:
    """One channel against its nominal times, or the first minus the second's nearest edge.

    Also returns the breaks, and the stamp of the first point.
    """
    origin = channels[0]
    placed = [_against_nominal(edges, origin, period_s, warnings) for edges in channels]
    slots, values = placed[0]
    if len(placed) > 1:
        slots, first, second = np.intersect1d(slots, placed[1][0], return_indices=True)
        values = values[first] - placed[1][1][second]
        if not len(slots):
            raise InputError("Its two channels never run together. Pick one with --column.")
    if missing := int(slots[-1] - slots[0]) + 1 - len(values):
        message = f"The time stamps show {counted(missing, 'missing pulse')}."
        warnings.append(Finding("gaps", message))
    filled, _, breaks = spread(values, slots - slots[0], period_s, warnings)
    return filled, breaks, origin.seconds[0] + 1e-12 * origin.picoseconds[0] + slots[0] * period_s


def _against_nominal(
    edges: _Edges, origin: _Edges, period_s: float, warnings: list[str]
) -> tuple[Indices, Values]:
    """Each edge's number, counted from the first of `origin`, and how late it is."""
    step_s = _mean_step_s(edges)
    if abs(step_s / period_s - 1) > 0.01:
        raise InputError(
            f"A channel has an edge every {step_s:.6g} s, not every {period_s:.6g} s. "
            "Pick one channel with --column, or correct --rate."
        )
    periods = edges.since(edges) / step_s
    lead = edges[:1].since(origin)[0] / period_s
    require_countable(periods[-1] + abs(lead))
    centre = np.angle(np.exp(2j * np.pi * periods).mean()) / (2 * np.pi)  # ignores stray edges
    own = np.rint(periods - centre)
    by_fit = np.lexsort((np.abs(periods - centre - own), own))
    kept = by_fit[np.diff(own[by_fit], prepend=-np.inf) > 0]
    if extra := len(own) - len(kept):
        message = f"Left out {counted(extra, 'repeated or stray time stamp')}."
        warnings.append(Finding("timing", message))
    slots, edges = (own[kept] + round(lead + centre)).astype(np.int64), edges[kept]
    period = Fraction(repr(period_s)) if period_s >= 1 else 1 / Fraction(f"{1 / period_s:.12g}")
    nominal_ps = [slot * period.numerator * 10**12 // period.denominator for slot in slots.tolist()]
    start_ps = int(origin.seconds[0]) * 10**12 + int(origin.picoseconds[0])
    stamps = zip(edges.seconds.tolist(), edges.picoseconds.tolist(), nominal_ps, strict=True)
    late_ps = [second * 10**12 + part - start_ps - nominal for second, part, nominal in stamps]
    return slots, 1e-12 * np.array(late_ps, np.float64)
