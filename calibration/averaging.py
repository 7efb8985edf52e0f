"""Averaging phase records down, to a longer period or to one noise bandwidth."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.phase_filter import PhaseFilter
from calibration.record import PhaseRecord

FEWEST_POINTS = 3
# Bandwidths within this share give deviations within half of it.
_SAME_BANDWIDTH = 0.05
_MOST_EXTRA_FACTOR, _MOST_FOR_ONE_PERIOD = 20, 8
_PARTS = 15


def averaged(record: PhaseRecord, factor: int) -> PhaseRecord:
    """One point for each `factor`, as if the record had been measured at that longer period.

    Phase is averaged, and a mean that lacks a point or spans a break is missing. Of a summed
    record the frequency readings are averaged, as by a counter with a longer gate.
    """
    if factor == 1:
        return record
    count = len(record) // factor
    if count < FEWEST_POINTS:
        raise ValueError(
            f"The record lasts {len(record) * record.period_s:g} s, which is too short for a "
            f"period of {factor * record.period_s:g} s."
        )
    period_s, breaks = factor * record.period_s, np.unique(-(-record.breaks // factor))
    if record.summed:
        phase = record.phase[::factor].copy()
        return replace(record, phase=phase, period_s=period_s, breaks=breaks[breaks < len(phase)])
    groups = record.phase[: count * factor].reshape(count, factor)
    phase = groups.mean(axis=1)
    at, inside = np.divmod(record.breaks, factor)
    phase[at[(inside > 0) & (at < count)]] = math.nan
    amplitude, fast_rad2 = record.amplitude, record.fast_phase_rad2
    if amplitude is not None:
        levels = amplitude[: count * factor].reshape(count, factor)
        amplitude = levels.mean(axis=1)
        if fast_rad2 is not None:
            with np.errstate(invalid="ignore", divide="ignore"):  # in fades
                relative = levels / amplitude[:, None]
            fast_rad2 += max(_scatter(groups) - _scatter(relative.astype(np.float64)), 0.0)
    return replace(
        record,
        phase=phase,
        period_s=period_s,
        breaks=breaks[breaks < count],
        filter=_longer_filter(record, factor),
        start_s=record.start_s + (period_s - record.period_s) / 2,
        amplitude=amplitude,
        fast_phase_rad2=fast_rad2,
    )


def common_factors(records: Sequence[PhaseRecord]) -> list[int]:
    """How far to average each record so that all have one noise bandwidth, and one period if near.

    A log's bandwidth is its instrument's, which is unknown, so its factor is 1.
    """
    known = [record for record in records if record.noise_bandwidth_hz]
    if len(known) < 2:
        return [1] * len(records)
    longest_s = max(record.period_s for record in known)
    trials = []
    for extra in range(1, _MOST_EXTRA_FACTOR + 1):
        factors = [round(extra * longest_s / record.period_s) for record in known]
        pairs = list(zip(known, factors, strict=True))
        if extra > 1 and any(len(record) < FEWEST_POINTS * factor for record, factor in pairs):
            break
        widths_hz = [_bandwidth_hz(record, factor) for record, factor in pairs]
        one_period = extra <= _MOST_FOR_ONE_PERIOD and all(
            math.isclose(record.period_s * factor, extra * longest_s, rel_tol=1e-4)
            for record, factor in pairs
        )
        mismatch = max(max(widths_hz) / min(widths_hz) - 1, _SAME_BANDWIDTH)
        trials.append((mismatch, not one_period, extra, factors))
    chosen = iter(min(trials)[-1])
    return [next(chosen) if record.noise_bandwidth_hz else 1 for record in records]


def share_a_bandwidth(records: Sequence[PhaseRecord]) -> bool:
    """Whether the noise bandwidths that are known agree."""
    widths_hz = [width for record in records if (width := record.noise_bandwidth_hz)]
    return not widths_hz or max(widths_hz) / min(widths_hz) - 1 <= _SAME_BANDWIDTH


def _longer_filter(record: PhaseRecord, factor: int) -> PhaseFilter:
    return PhaseFilter(factor * record.period_s, record.filter.edge_s)


def _bandwidth_hz(record: PhaseRecord, factor: int) -> float:
    return _longer_filter(record, factor).noise_bandwidth_hz or math.nan


def _scatter(groups: Floats) -> float:
    """The variance of the rows about their own straight lines. Rare steps have no say in it."""
    along = np.arange(groups.shape[1]) - (groups.shape[1] - 1) / 2
    with np.errstate(invalid="ignore"):
        rest = groups - groups.mean(axis=1, keepdims=True)
        rest -= np.outer(rest @ along / (along @ along), along)
    variances = np.einsum("ij,ij->i", rest, rest) / groups.shape[1]
    variances = variances[np.isfinite(variances)]
    parts = [part.mean() for part in np.array_split(variances, _PARTS) if len(part)]
    return float(np.median(parts)) if parts else 0.0
