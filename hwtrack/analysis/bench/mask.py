"""Pass or fail against a datasheet's limits."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.filter_loss import FilteredDeviation
from calibration.stability.deviation import Deviation
from calibration.stability.spectrum import PhaseNoise
from calibration.stability.spectrum.results import OneSidedLine, Spur
from drivers.findings import Finding
from drivers.units import counted, with_prefix
from hwtrack.analysis.bench.curve import Curve
from hwtrack.analysis.bench.inputs import Mask, mask_of
from hwtrack.results import Result

Verdict = Literal["pass", "fail", "incomplete"]


@dataclass(frozen=True)
class MaskPoint:
    """`at` is a tau in s, or an offset in Hz. `margin_db` is negative above the limit."""

    at: float
    value: float
    limit: float
    margin_db: float


@dataclass(frozen=True)
class MaskCheck(Result):
    """The verdict is "incomplete" when nothing fails, but part of the limit was not measured."""

    passed: bool
    verdict: Verdict
    summary: str
    points: tuple[MaskPoint, ...]

    @classmethod
    def of(cls, verdict: Verdict, reason: str, points: Iterable[MaskPoint] = ()) -> "MaskCheck":
        return cls(verdict == "pass", verdict, f"{verdict.upper()}: {reason}", tuple(points))

    @property
    def reason(self) -> str:
        return self.summary.partition(": ")[2]

    @property
    def warnings(self) -> tuple[str, ...]:
        return () if self.passed else (Finding("limit", self.summary),)

    def rows(self) -> list[dict[str, float]]:
        return [asdict(point) for point in self.points]


def overall_verdict(checks: Iterable[MaskCheck]) -> Verdict | None:
    """The worst of them; None if nothing was checked."""
    verdicts = {check.verdict for check in checks}
    worst_first: tuple[Verdict, ...] = ("fail", "incomplete", "pass")
    return next((verdict for verdict in worst_first if verdict in verdicts), None)


def judged_curve(result: Deviation | PhaseNoise) -> Curve:
    """What a limit applies to: a deviation is corrected for the record's filter."""
    curve = Curve.of(result)
    if not isinstance(result, FilteredDeviation):
        return curve
    columns = (column * result.correction for column in (curve.value, curve.low, curve.high))
    return Curve(curve.unit, curve.at, *columns)


def check_mask(result: Deviation | PhaseNoise, mask: Mask) -> MaskCheck:
    """Judge a deviation or L(f) against a datasheet's limits.

    Args:
        result: From `deviation` or `phase_noise`.
        mask: Limits by tau in s or by offset in Hz, such as {1: 1e-11, 10: 3e-12}; the same as
            text, "1s:1e-11,10s:3e-12"; or a file of such pairs. It must overlap the result.
    """
    measured = Curve.of(result)
    mask = mask_of(mask, measured.unit, getattr(result, "statistic", None))
    if not len(_places(measured, mask)):
        raise ValueError(f"The mask, at {mask.places(mask.at)}, {_outside(measured)}")
    return judge(result, mask)


def judge(result: Deviation | PhaseNoise, mask: Curve) -> MaskCheck:
    """Judge the measured values, at the mask's corners and at each measured point between them.

    A spoiled level is left out, and an upper bound can pass but not fail.
    """
    measured = judged_curve(result)
    at = _places(measured, mask)
    if not len(at):
        return MaskCheck.of(
            "incomplete", f"the mask, at {mask.places(mask.at)}, {_outside(measured)}"
        )
    spoiled, bounded = _flags(result, at)
    limit = mask.between(mask.value, at)
    value, low, high = (
        measured.between(column, at) for column in (measured.value, measured.low, measured.high)
    )
    margin_db = mask.margin_db(limit, value)
    untold = bounded & (margin_db < 0) & ~spoiled
    told = ~spoiled & ~untold
    doubts = [
        wording.format(mask.places(places))
        for wording, places in (
            ("the record does not reach {}", mask.at[~measured.covers(mask.at)]),
            ("the measurement is spoiled at {}", at[spoiled]),
            ("there is only an upper bound, above the mask, at {}", at[untold]),
        )
        if len(places)
    ]
    verdict, reason = _verdict(mask, at[told], margin_db[told], doubts)
    if not np.any(told & (low > limit)) and np.any(near := told & (high > limit)):
        reason += f" The limit lies within the bounds at {mask.places(at[near])}."
    if verdict == "pass" and isinstance(result, PhaseNoise) and result.spurs:
        strongest = max(result.spurs, key=lambda spur: spur.level_dbc)
        reason += (
            f" Only a spur limit judges spurs, and there is one of {strongest.level_dbc:.1f} dBc "
            f"at {with_prefix(strongest.offset_hz, 'Hz')}."
        )
    rows = np.array([at, value, limit, margin_db]).T[told].tolist()
    return MaskCheck.of(verdict, reason, (MaskPoint(*row) for row in rows))


def _places(measured: Curve, mask: Curve) -> Floats:
    inside = measured.at[(measured.at > mask.at[0]) & (measured.at < mask.at[-1])]
    inside = inside[~np.isclose(inside[:, None], mask.at, rtol=1e-9, atol=0).any(axis=1)]
    return np.union1d(mask.at[measured.covers(mask.at)], inside)


def _outside(measured: Curve) -> str:
    return f"lies outside what the record gives: {_span(measured.at, measured.unit)}."


def _span(at: Floats, unit: str) -> str:
    return " to ".join(with_prefix(end, unit, 3) for end in at[[0, -1]])


def _flags(result: Deviation | PhaseNoise, at: Floats) -> tuple[Flags, Flags]:
    """Where a value rests on a spoiled point, and where on an upper bound."""
    if isinstance(result, Deviation):
        return np.zeros(len(at), bool), np.zeros(len(at), bool)
    spoiled, bounded = (
        np.interp(at, result.offset_hz, flags) > 1e-9
        for flags in (result.spoiled, result.upper_bound)
    )
    return spoiled, bounded


def _verdict(mask: Curve, at: Floats, margin_db: Floats, doubts: list[str]) -> tuple[Verdict, str]:
    if doubts and not np.any(margin_db < 0):
        return "incomplete", f"nothing fails, but {', and '.join(doubts)}."
    worst = int(np.argmin(margin_db))
    closest = f"{abs(margin_db[worst]):.3g} dB at {mask.places(at[worst : worst + 1])}"
    if margin_db[worst] < 0:
        return "fail", f"above the mask at {mask.places(at[margin_db < 0])}; worst by {closest}."
    return "pass", f"the least margin is {closest}."


def check_spurs(
    noise: PhaseNoise, one_sided: Sequence[OneSidedLine], limit_dbc: float
) -> MaskCheck:
    """Judge the spurs, and the one-sided lines that are not the receiver's own."""
    lines: list[Spur | OneSidedLine] = [*noise.spurs]
    lines += [line for line in one_sided if not line.is_receivers]
    points = [
        MaskPoint(line.offset_hz, line.level_dbc, limit_dbc, limit_dbc - line.level_dbc)
        for line in lines
    ]
    over = [point for point in points if point.margin_db < 0]
    limit = f"{limit_dbc:g} dBc"
    if over:
        worst = min(over, key=lambda point: point.margin_db)
        place = f"{worst.value:.1f} dBc at {with_prefix(worst.at, 'Hz')}"
        return MaskCheck.of(
            "fail", f"{counted(len(over), 'spur')} above {limit}; the worst is {place}.", points
        )
    plain = noise.offset_hz[noise.faintest_spur_dbc <= limit_dbc]
    if not len(plain):
        return MaskCheck.of("incomplete", f"the noise would hide a spur of {limit}.", points)
    reason = f"no spur is above {limit}; one would show from {_span(plain, 'Hz')}."
    return MaskCheck.of("pass", reason, points)
