"""Pass or fail against a datasheet's mask."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from calibration.stability.deviation import Deviation
from calibration.stability.spectrum import PhaseNoise
from drivers.units import parse_hertz, parse_seconds, with_prefix
from hwtrack.analysis.bench.curve import Curve

_LARGEST_MASK_BYTES = 1 << 16
_EXAMPLES = {"s": "1s:1e-11,10s:3e-12", "Hz": "1Hz:-90,10Hz:-120"}


@dataclass(frozen=True)
class MaskPoint:
    """`at` is a tau in s, or an offset in Hz. `margin_db` is negative above the limit."""

    at: float
    value: float
    limit: float
    margin_db: float


@dataclass(frozen=True)
class MaskCheck:
    """The verdict is "incomplete" when nothing fails, but part of the mask was not measured."""

    passed: bool
    verdict: Literal["pass", "fail", "incomplete"]
    summary: str
    points: tuple[MaskPoint, ...]


def read_mask(text: str, unit: str) -> Curve:
    """A mask from a list such as "1s:1e-11,10s:3e-12", or from a file with one pair to a line."""
    is_list = ":" in text and not re.search(r"[/\\]", text)
    lines = text.split(",") if is_list else _mask_lines(Path(text))
    corners = []
    for line in lines:
        try:
            corners.append(_corner(line, unit))
        except ValueError as error:
            raise ValueError(
                f"Cannot read '{line.strip()[:60]}' in the mask: {error} A mask is a list such as "
                f"{_EXAMPLES[unit]}, or a file with one such pair on each line."
            ) from error
    if not corners or len(dict(corners)) < len(corners):
        raise ValueError(f"The mask needs one limit for each place, such as {_EXAMPLES[unit]}.")
    at, limit = np.array(sorted(corners)).T
    return Curve(unit, at, limit, limit, limit)


def _mask_lines(path: Path) -> list[str]:
    """Without comments, blank lines or a heading."""
    if path.stat().st_size > _LARGEST_MASK_BYTES:
        raise ValueError(f"{path} is too large to be a mask, which lists a few limits.")
    content = path.read_text(encoding="utf-8-sig", errors="replace")
    lines = [text for line in content.splitlines() if (text := line.partition("#")[0].strip())]
    return lines[1:] if lines and not re.search(r"\d", lines[0]) else lines


def _corner(line: str, unit: str) -> tuple[float, float]:
    pair = re.fullmatch(r"(.+?)[\s,;:]+([-+.\d][^\s,;:]*)", line.strip().replace("−", "-"))
    if not pair:
        raise ValueError("it is not a place and a limit.")
    at = parse_seconds(pair[1]) if unit == "s" else parse_hertz(pair[1])
    try:
        limit = float(pair[2])
    except ValueError:
        raise ValueError(f"'{pair[2]}' is not a number.") from None
    if at <= 0 or not math.isfinite(limit) or (unit == "s" and limit <= 0):
        raise ValueError("it is out of range.")
    return at, limit


def check_mask(result: Deviation | PhaseNoise, mask: Curve) -> MaskCheck:
    """Judge the measured values, at the mask's corners and at each measured point between them."""
    measured = Curve.of(result)
    reached = measured.covers(mask.at)
    inside = measured.at[(measured.at > mask.at[0]) & (measured.at < mask.at[-1])]
    inside = inside[~np.isclose(inside[:, None], mask.at, rtol=1e-9, atol=0).any(axis=1)]
    at = np.union1d(mask.at[reached], inside)
    if not len(at):
        raise ValueError(
            f"The mask, at {mask.places(mask.at)}, lies outside what the record gives: "
            f"{' to '.join(with_prefix(end, mask.unit, 3) for end in measured.at[[0, -1]])}."
        )
    limit = mask.between(mask.value, at)
    value, low, high = (
        measured.between(column, at) for column in (measured.value, measured.low, measured.high)
    )
    margin_db = mask.margin_db(limit, value)
    worst = int(np.argmin(margin_db))
    closest = f"{abs(margin_db[worst]):.3g} dB at {mask.places(at[worst : worst + 1])}"
    verdict: Literal["pass", "fail", "incomplete"]
    if margin_db[worst] < 0:
        verdict, summary = "fail", f"above the mask at {mask.places(at[margin_db < 0])}"
        summary += f"; worst by {closest}."
    elif reached.all():
        verdict, summary = "pass", f"the least margin is {closest}."
    else:
        verdict = "incomplete"
        summary = f"nothing fails, but the record does not reach {mask.places(mask.at[~reached])}."
    if not np.any(low > limit) and np.any(high > limit):
        summary += f" The limit lies within the bounds at {mask.places(at[high > limit])}."
    points = tuple(MaskPoint(*row) for row in np.array([at, value, limit, margin_db]).T.tolist())
    return MaskCheck(verdict == "pass", verdict, f"{verdict.upper()}: {summary}", points)
