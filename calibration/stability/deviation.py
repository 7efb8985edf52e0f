"""Allan and related deviations of a time-error series, with bounds."""

import logging
import math
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Flags, Floats, Indices, as_series, checked_breaks, require_positive
from calibration.showing import Shown, rows_of
from calibration.stability import bounds, rare
from calibration.stability.bridged import bridged
from calibration.stability.differences import ALLAN, MODIFIED_ALLAN, Difference, squared_sums
from calibration.stability.noise_type import noise_exponents

STATISTICS = {
    "adev": "Allan deviation",
    "oadev": "Overlapping Allan deviation",
    "mdev": "Modified Allan deviation",
    "tdev": "Time deviation",
    "hdev": "Hadamard deviation",
    "ohdev": "Overlapping Hadamard deviation",
    "totdev": "Total deviation",
    "mtotdev": "Modified total deviation",
    "ttotdev": "Time total deviation",
    "htotdev": "Hadamard total deviation",
    "theo1": "Theo1 deviation",
    "mtie": "Maximum time interval error",
    "tierms": "RMS time interval error",
}
# These grow with the frequency's error, have no bounds, and are no variances of a noise.
INTERVAL_ERRORS = ("mtie", "tierms")
IN_SECONDS = ("tdev", "ttotdev", *INTERVAL_ERRORS)
# Theo1 over m periods describes a tau of 0.75·m periods.
THEO1_TAU_RATIO = 0.75
_THEO1_SLOW_FROM_POINTS = 50_000
_BRIDGED_BELOW = 0.1  # of the terms that bridging would give
_DIFFERENCES = {
    "adev": Difference(2, overlapping=False),
    "oadev": ALLAN,
    "mdev": MODIFIED_ALLAN,
    "tdev": MODIFIED_ALLAN,
    "hdev": Difference(3, overlapping=False),
    "ohdev": Difference(3),
}
_BY_SEGMENT = {
    "totdev": rare.total_sum,
    "mtotdev": rare.modified_total_sum,
    "ttotdev": rare.modified_total_sum,
    "htotdev": rare.hadamard_total_sum,
    "theo1": rare.theo1_sum,
    "mtie": rare.largest_excursion,
    "tierms": rare.interval_error_sum,
}
# The difference that a statistic estimates, if that is not Allan's.
_ESTIMATES = _DIFFERENCES | {
    "mtotdev": MODIFIED_ALLAN,
    "ttotdev": MODIFIED_ALLAN,
    "htotdev": Difference(3),
}


@dataclass(frozen=True, eq=False)
class Deviation(Shown):
    """A statistic against the averaging time, with one entry of each array for each tau.

    `terms` counts what was averaged. `alpha` is the noise found (2: white phase, 0: white
    frequency, -2: random-walk frequency), and `freedom` the equivalent degrees of freedom. Those
    two and the bounds are NaN without intervals, and for MTIE and TIE RMS. Windows start `stride`
    points apart, and a tau is `bridged` if it took in missing frequency readings.
    """

    statistic: str
    tau_s: Floats
    value: Floats
    low: Floats
    high: Floats
    terms: Indices
    alpha: Floats
    freedom: Floats
    stride: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    bridged: Flags = field(default_factory=lambda: np.empty(0, bool))

    def __post_init__(self) -> None:
        if not len(self.stride):
            object.__setattr__(self, "stride", np.ones(len(self.tau_s), np.int64))
            object.__setattr__(self, "bridged", np.zeros(len(self.tau_s), bool))

    @property
    def notes(self) -> list[str]:
        """Where the method is not the textbook's."""
        name, notes = self.statistic.upper(), []
        if (self.stride > 1).any():
            notes.append(
                f"From {self.tau_s[self.stride > 1][0]:.4g} s on, the terms of {name} are thinned "
                f"for speed: its windows start up to {self.stride.max()} points apart."
            )
        if self.bridged.any():
            notes.append(
                f"From {self.tau_s[self.bridged][0]:.4g} s on, {name} counts each missing "
                "frequency reading as the mean of those within half a tau. That holds for white "
                "and slower frequency noise, but reads high under phase noise."
            )
        return notes

    def rows(self) -> list[dict[str, float | None]]:
        """One dictionary for each tau, with None for a bound that was not computed."""
        names = ["tau_s", "value", "low", "high", "terms"]
        names += ["stride"] * bool((self.stride > 1).any()) + ["bridged"] * bool(self.bridged.any())
        return rows_of(self, names)


def deviation(
    time_error_s: ArrayLike,
    period_s: float,
    statistic: str = "oadev",
    intervals: bool = True,
    *,
    factors: ArrayLike | None = None,
    breaks: ArrayLike = (),
    confidence: float = bounds.ONE_SIGMA,
    summed: bool = False,
) -> Deviation:
    """A deviation of `time_error_s`, whose points are `period_s` apart.

    `statistic` is adev, oadev, mdev, tdev, hdev, ohdev, totdev, mtotdev, ttotdev, htotdev, theo1,
    mtie or tierms. `factors` are the taus in periods, by default the octaves; those too long for
    the record are left out. A NaN is a missing point, and no term spans an index in `breaks`.
    But if the series was `summed` from frequency readings, a tau that missing readings would leave
    almost without terms is bridged across them.
    """
    phase = as_series("time_error_s", time_error_s)
    require_positive("period_s", period_s)
    statistic = checked_statistic(statistic)
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, not {confidence}.")
    starts = checked_breaks(breaks, len(phase))
    chosen = _checked_factors(factors, statistic, len(phase))
    if statistic == "theo1" and len(phase) > _THEO1_SLOW_FROM_POINTS:
        logging.getLogger("hwtrack").info(
            "Theo1 of so long a record takes up to a second for each tau."
        )
    with np.errstate(invalid="ignore", over="ignore"):
        value, terms = _values(phase, starts, statistic, chosen, period_s)
        is_bridged = np.zeros(len(chosen), bool)
        if summed and len(starts) and statistic not in INTERVAL_ERRORS:
            is_bridged = _bridge(phase, starts, statistic, chosen, period_s, value, terms)
    # One term says next to nothing, so it is shown only on request or if there is nothing else.
    kept = terms >= (2 if factors is None and terms.max(initial=0) > 1 else 1)
    if not kept.any():
        raise ValueError(
            f"The record is too short for {statistic}{'' if factors is None else ' at these taus'}:"
            f" its {np.count_nonzero(~np.isnan(phase))} points give no term without a gap."
        )
    chosen, value, terms, is_bridged = chosen[kept], value[kept], terms[kept], is_bridged[kept]
    if not np.isfinite(value).all():
        raise ValueError("time_error_s holds an infinite value. Mark a missing point with NaN.")
    alpha, freedom, low, high = np.full((4, len(chosen)), np.nan)
    if intervals and statistic not in INTERVAL_ERRORS:
        alpha, freedom, bias = _sampling(phase, starts, statistic, chosen, terms)
        for at in np.flatnonzero(is_bridged):
            one = slice(at, at + 1)
            whole = bridged(phase, starts, int(chosen[at]))
            alpha[one], freedom[one], bias[one] = _sampling(
                *whole, statistic, chosen[one], terms[one]
            )
        low, high = bounds.chi_squared_bounds(value / bias, freedom, confidence)
    tau_s = chosen * float(period_s) * (THEO1_TAU_RATIO if statistic == "theo1" else 1)
    longest = int(np.diff([0, *starts, len(phase)]).max())
    lengths = np.where(is_bridged, len(phase), longest).tolist()
    stride = np.array(list(map(partial(rare.window_stride, statistic), lengths, chosen.tolist())))
    return Deviation(statistic, tau_s, value, low, high, terms, alpha, freedom, stride, is_bridged)


def checked_statistic(name: str) -> str:
    statistic = name.strip().lower()
    if statistic not in STATISTICS:
        raise ValueError(f"There is no statistic '{name}'. Choose from {', '.join(STATISTICS)}.")
    return statistic


def _checked_factors(factors: ArrayLike | None, statistic: str, points: int) -> Indices:
    wanted = 2.0 ** np.arange(48) if factors is None else as_series("factors", factors)
    if not np.all((wanted >= 1) & (wanted == np.floor(wanted))):
        raise ValueError("factors must be whole numbers of periods, from 1 up.")
    if statistic == "theo1":
        if factors is not None and np.any(wanted[wanted < points] % 2):
            raise ValueError("theo1 needs even factors.")
        wanted = wanted[wanted > 1]
    return np.unique(wanted[wanted < points]).astype(np.int64)


def _values(
    phase: Floats, breaks: Indices, statistic: str, factors: Indices, period_s: float
) -> tuple[Floats, Indices]:
    if statistic in _DIFFERENCES:
        difference = _DIFFERENCES[statistic]
        sums, terms = squared_sums(phase, breaks, difference, factors)
        gain: float = difference.white_fm_gain
    else:
        by_segment = _segment_figures(phase, breaks, statistic, factors)
        terms = by_segment[..., 1].sum(axis=0).astype(np.int64)
        if statistic == "mtie":
            return by_segment[..., 0].max(axis=0), terms
        sums = by_segment[..., 0].sum(axis=0)
        if statistic == "tierms":
            return np.sqrt(sums / np.maximum(terms, 1)), terms
        gain = _ESTIMATES.get(statistic, ALLAN).white_fm_gain
        gain = THEO1_TAU_RATIO if statistic == "theo1" else gain
    rms_s = np.sqrt(sums / (gain * np.maximum(terms, 1)))
    return rms_s / (math.sqrt(3) if statistic in IN_SECONDS else factors * period_s), terms


def _bridge(
    phase: Floats,
    breaks: Indices,
    statistic: str,
    factors: Indices,
    period_s: float,
    value: Floats,
    terms: Indices,
) -> Flags:
    """Replace, in place, the figures of the taus that need it. Returns which those are."""
    is_bridged = np.zeros(len(factors), bool)
    spacing = factors if statistic in ("adev", "hdev") else 1
    for at in np.flatnonzero(terms * spacing < _BRIDGED_BELOW * len(phase)):
        whole, remaining = bridged(phase, breaks, int(factors[at]))
        if whole is not phase:
            figure, count = _values(whole, remaining, statistic, factors[at : at + 1], period_s)
            if terms[at] < _BRIDGED_BELOW * count[0]:
                value[at], terms[at], is_bridged[at] = figure[0], count[0], True
    return is_bridged


def _segment_figures(phase: Floats, breaks: Indices, statistic: str, factors: Indices) -> Floats:
    """Shape (segments, factors, 2): the figure, and its number of terms."""
    figures = np.zeros((len(breaks) + 1, len(factors), 2))
    for row, (start, stop) in zip(figures, pairwise([0, *breaks, len(phase)]), strict=True):
        present = start + np.flatnonzero(~np.isnan(phase[start:stop]))
        if len(present):
            segment = phase[present[0] : present[-1] + 1]
            for index, factor in enumerate(factors[factors < len(segment)].tolist()):
                row[index] = _BY_SEGMENT[statistic](segment, factor)
    return figures


def _sampling(
    phase: Floats, breaks: Indices, statistic: str, factors: Indices, terms: Indices
) -> tuple[Floats, Floats, Floats]:
    """At each factor: the noise's exponent, the degrees of freedom, and the value's bias."""
    difference = _ESTIMATES.get(statistic, ALLAN)
    alphas = noise_exponents(phase, breaks, factors, difference.order)
    cases = list(zip(alphas.tolist(), factors.tolist(), terms.tolist(), strict=True))
    bias = [1.0] * len(cases)
    if statistic == "totdev":
        freedom = [bounds.total_freedom(alpha, m, count + 2) for alpha, m, count in cases]
        bias = [bounds.total_bias(alpha, m, count + 2) for alpha, m, count in cases]
    elif statistic in ("mtotdev", "ttotdev"):
        freedom = [bounds.modified_total_freedom(*case) for case in cases]
    elif statistic == "htotdev":
        freedom, bias = np.transpose([bounds.hadamard_total_sampling(*case) for case in cases])
    elif statistic == "theo1":
        points = int(np.count_nonzero(~np.isnan(phase)))
        freedom = [
            min(count, bounds.theo1_freedom(alpha, m, max(points, m + 1)))
            for alpha, m, count in cases
        ]
    else:
        freedom = [bounds.difference_freedom(difference, *case) for case in cases]
    return alphas.astype(float), np.array(freedom, float), np.array(bias)
