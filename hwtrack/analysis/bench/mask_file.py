"""A datasheet's mask, from a list or a table."""

import math
import re
from pathlib import Path

import numpy as np

from drivers.units import parse_hertz, parse_seconds
from hwtrack.analysis.bench.curve import Curve

_LARGEST_MASK_BYTES = 1 << 16
_EXAMPLES = {"s": "1s:1e-11,10s:3e-12", "Hz": "1Hz:-90,10Hz:-120"}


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
