"""A run as a phase record: whole if it fits, and otherwise averaged, with excerpts in detail."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.long_record import LongRecord, RecordDetail
from calibration.phase_filter import PhaseFilter
from calibration.record import PhaseRecord
from drivers.findings import Finding, code_of
from drivers.times import duration_text, utc_text
from drivers.units import with_prefix
from hwtrack.extraction.records.assembly import point_findings
from hwtrack.extraction.records.bridging import bridge_gaps
from hwtrack.extraction.records.leaks import leak_findings
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.periods import at_period, with_rounding_told
from hwtrack.sources.runs import layout
from hwtrack.sources.runs.layout import BLOCK_POINTS
from hwtrack.sources.runs.stored import StoredRun
from hwtrack.sources.spans import chosen_points

MOST_POINTS = 1 << 22  # read in full; a longer run gives half as many means, and half in excerpts
_EXCERPTS = 8
_FEWEST_POINTS, _FEWEST_MEANS = 3, 256
# Whole cycles are carried across no longer gap than this, and no more gaps.
_LONGEST_BRIDGE_POINTS, _MOST_BRIDGES = 1 << 16, 50_000


def read_run(
    folder: Path, options: SourceOptions | None = None, most_points: int = MOST_POINTS
) -> PhaseRecord:
    """The part of a run that the options' time span chooses, at their period."""
    options, run = options or SourceOptions(), StoredRun(folder)
    if run.header.record is None or run.points < _FEWEST_POINTS:
        raise ValueError(f"The run {folder} holds no phase yet.")
    blank = _with_remarks(run, run.header.record.record())
    from_first = replace(blank, start_s=blank.start_s + run.first * blank.period_s)
    start, stop = (run.first + at for at in chosen_points(from_first, run.end - run.first, options))
    if run.row_at(stop) - run.row_at(start) < _FEWEST_POINTS:
        raise ValueError("The chosen time span holds no data: it lies in a gap of the run.")
    start, stop = run.index_of(run.row_at(start)), run.index_of(run.row_at(stop) - 1) + 1
    if stop - start <= most_points:
        record = _in_full(run, blank, start, stop)
    else:
        record = _reduced(run, blank, start, stop, most_points // 2, options.period_s)
    if np.count_nonzero(~np.isnan(record.phase)) < _FEWEST_POINTS:
        raise ValueError(f"The run {folder} holds no usable phase: its tone faded.")
    if blank.origin.samples is not None:
        detail = record.detail if isinstance(record, LongRecord) else None
        leaks = leak_findings(detail.excerpts if detail else record)
        record = record.remarked(warnings=tuple(leaks))
    if options.period_s and record.period_s > blank.period_s:  # averaged already, in whole blocks
        return with_rounding_told(record, options.period_s)
    return at_period(record, options.period_s)


def _with_remarks(run: StoredRun, blank: PhaseRecord) -> PhaseRecord:
    notes, warnings, header = [], [], run.header
    if header.ending is None:
        saved = utc_text(header.saved_utc_s)
        notes.append(f"The run is still growing, or was killed. It was last saved at {saved}.")
    if header.ending == "disk failed":
        warnings.append(Finding("interrupted", "The run ended early: its disk took no more."))
    if run.lost_points:
        lost = with_prefix(run.lost_points * blank.period_s, "s")
        message = f"The run's files are cut short, and its last {lost} are missing. Copy it again."
        warnings.append(Finding("damaged", message))
    if blank.origin.samples is not None:
        warnings += point_findings(header.faded_points, blank.slips, blank.period_s)
    if len(run.restarts) and "restart" not in map(code_of, blank.origin.warnings):
        often = f"{len(run.restarts)} times" if len(run.restarts) > 1 else "once"
        message = (
            f"The run was resumed, or its source restarted, {often}. "
            "Phase is not carried across, so no tau is longer than half the longest segment."
        )
        warnings.append(Finding("restart", message))
    return blank.remarked(tuple(notes), tuple(warnings))


def _bridged(run: StoredRun, blank: PhaseRecord, start: int, stop: int) -> tuple[Floats, Indices]:
    phase, breaks = run.phase(start, stop)
    is_extracted = blank.origin.samples is not None
    return phase, bridge_gaps(phase, breaks) if is_extracted else breaks


def _in_full(run: StoredRun, blank: PhaseRecord, start: int, stop: int) -> PhaseRecord:
    phase, breaks = _bridged(run, blank, start, stop)
    amplitude = run.series(layout.AMPLITUDE, start, stop)
    return replace(
        blank,
        phase=phase,
        breaks=breaks,
        amplitude=None if np.isnan(amplitude).all() else amplitude,
        start_s=blank.start_s + start * blank.period_s,
    )


def _reduced(
    run: StoredRun, blank: PhaseRecord, start: int, stop: int, points: int, period_s: float | None
) -> PhaseRecord:
    blocks = 2 ** max(math.ceil(math.log2((stop - start) / points / BLOCK_POINTS)), 0)
    if period_s:
        blocks = max(round(period_s / blank.period_s / BLOCK_POINTS), math.ceil(blocks / 2))
    means, first_less_mean = _means(run, blank, start, stop, blocks * BLOCK_POINTS)
    measured = run.row_at(stop) - run.row_at(start)
    summary = (
        f"The run has {measured} points, {with_prefix(blank.period_s, 's')} apart. Each "
        f"{blocks * BLOCK_POINTS} were averaged into one ({with_prefix(means.period_s, 's')})."
    )
    if period_s:
        return means.remarked(notes=(summary,))
    excerpts, share = _excerpts(run, blank, start, stop, points, _EXCERPTS)
    extent = f"{100 * share:.2g} % of the points, in excerpts spread over the run"
    extent = "all the points" if share == 1 else extent
    if np.count_nonzero(~np.isnan(means.phase)) < _FEWEST_MEANS:
        message = (
            f"The run's gaps are too long or too many for it to be averaged, so {extent} were put "
            "end to end: later times are early. --start and --duration choose a part as it was."
        )
        return excerpts.remarked(warnings=(Finding("timing", message),))
    middle = _excerpts(run, blank, start, stop, points // 2, 1)[0]
    note = (
        f"Shorter times are judged on {extent}, and a tracker on the middle "
        f"{duration_text(len(middle) * blank.period_s)}. --start and --duration give up to "
        f"{duration_text(2 * points * blank.period_s)} in full."
    )
    means = means.remarked(notes=(summary, note))
    return LongRecord(**vars(means), detail=RecordDetail(excerpts, middle, first_less_mean, note))


def _means(
    run: StoredRun, blank: PhaseRecord, start: int, stop: int, factor: int
) -> tuple[PhaseRecord, Floats]:
    """The means of `factor` points, and each group's first point less its mean."""
    start += -start % BLOCK_POINTS
    count, blocks = (stop - start) // factor, factor // BLOCK_POINTS
    phase, amplitude, first = np.full((3, count), math.nan)
    holes, expected, held = [], None, np.empty(0, layout.ROWS[layout.MEANS])
    for rows in run.means(start, start + count * factor):
        index = rows["index"]
        after = np.append(index[0] if expected is None else expected, index[:-1] + BLOCK_POINTS)
        holes += np.column_stack([after, index])[after != index].tolist()
        expected, rows = index[-1] + BLOCK_POINTS, np.concatenate([held, rows])
        group = (rows["index"] - start) // factor
        if group[0] < 0 or group[-1] >= count or (np.diff(group) < 0).any():
            raise ValueError(f"Cannot read the run {run.folder}: {layout.MEANS} is damaged.")
        edges = np.flatnonzero(np.diff(group, prepend=-1))
        whole = np.diff(edges, append=len(rows)) == blocks
        at, held = group[edges[whole]], rows[edges[-1] :] if not whole[-1] else rows[:0]
        phase[at] = np.add.reduceat(rows["mean"], edges)[whole] / blocks
        amplitude[at] = np.add.reduceat(rows["amplitude"], edges, dtype=float)[whole] / blocks
        first[at] = rows["first"][edges[whole]]
    first -= phase
    restarts = run.restarts[(run.restarts > start) & (run.restarts < start + count * factor)]
    phase[(restarts - start)[(restarts - start) % factor > 0] // factor] = math.nan
    mends, breaks = np.zeros(count + 1), set((-((start - restarts) // factor)).tolist())
    for number, (opens, closes) in enumerate(holes if blank.origin.samples is not None else []):
        place = -((start - closes) // factor)
        mend_rad = _cycles_rad(run, blank, opens, closes) if number < _MOST_BRIDGES else None
        if mend_rad is None:
            breaks.add(place)
        else:
            mends[place] += mend_rad
    period_s = factor * blank.period_s
    present = np.flatnonzero(~np.isnan(phase))
    after_breaks = np.searchsorted(present, sorted(breaks))
    record = replace(
        blank,
        phase=phase + np.cumsum(mends[:-1]),
        amplitude=None if np.isnan(amplitude).all() else amplitude.astype(np.float32),
        breaks=np.unique(present[after_breaks[(after_breaks > 0) & (after_breaks < len(present))]]),
        period_s=period_s,
        filter=PhaseFilter(period_s, blank.filter.edge_s),
        start_s=blank.start_s + (start + (factor - 1) / 2) * blank.period_s,
    )
    return record, first


def _cycles_rad(run: StoredRun, blank: PhaseRecord, opens: int, closes: int) -> float | None:
    """What mends the phase after a hole, judged in full detail. None if that is in doubt."""
    if closes - opens > _LONGEST_BRIDGE_POINTS:
        return None
    margin = closes - opens
    phase, restarts = run.phase(max(opens - margin, run.first), min(closes + margin, run.end))
    before, after = (
        opens - 1 - max(opens - margin, run.first),
        closes - max(opens - margin, run.first),
    )
    rise_rad = phase[after] - phase[before]
    breaks = bridge_gaps(phase, restarts)
    mend_rad = float(phase[after] - phase[before] - rise_rad)
    return (
        None if math.isnan(mend_rad) or ((breaks > before) & (breaks <= after)).any() else mend_rad
    )


def _excerpts(
    run: StoredRun, blank: PhaseRecord, start: int, stop: int, points: int, count: int
) -> tuple[PhaseRecord, float]:
    """About `points` in full detail, end to end with breaks between; and their share of all."""
    first, end = run.row_at(start), run.row_at(stop)
    rows = [(first, end)]
    if end - first > points:
        each = points // count
        middles = first + (end - first) * (2 * np.arange(count) + 1) // (2 * count)
        rows = [(middle - each // 2, middle + each // 2) for middle in middles.tolist()]
    parts = []
    for low, high in rows:
        stretches = run.stretches(run.index_of(low), run.index_of(high - 1) + 1)
        # Only gaps no longer than what follows them are kept, which bounds the memory.
        long_gap = stretches[1:, 0] - stretches[:-1, 1] > np.diff(stretches[1:], axis=1)[:, 0]
        for joint in np.split(stretches, np.flatnonzero(long_gap) + 1):
            parts.append(_in_full(run, blank, int(joint[0, 0]), int(joint[-1, 1])))
    starts = np.cumsum([0, *map(len, parts[:-1])])
    breaks = [np.append(at, at + part.breaks) for at, part in zip(starts, parts, strict=True)]
    levels = [part.amplitude for part in parts if part.amplitude is not None]
    record = replace(
        parts[0],
        phase=np.concatenate([part.phase for part in parts]),
        amplitude=np.concatenate(levels) if len(levels) == len(parts) else None,
        breaks=np.concatenate(breaks)[1:],
    )
    return record, sum(high - low for low, high in rows) / (end - first)
