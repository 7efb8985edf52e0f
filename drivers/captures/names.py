"""What recorders write into the names of their files."""

import contextlib
import re
from datetime import UTC, datetime

from drivers.captures.layout import Layout, plausible_utc_s
from drivers.reading.options import ReadOptions
from drivers.units import parse_hertz, with_prefix

_KIWI = re.compile(r"\d{8}T\d{6}Z_(\d+(?:\.\d+)?)_")
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc")
_RECORDERS = re.compile(r"(?i)SDRSharp|HDSDR|SDRuno|SDRconnect|baseband_|\d\d-[a-z]{3}-\d{4} \d{6}")
_FREQUENCY = re.compile(r"(?i)(?<![\d.])(\d+(?:\.\d+)?)[ _]?([kMG]?)Hz(?![a-z])")
_RATE = re.compile(r"(?i)(?<![\d.])(\d+(?:\.\d+)?)([kM]?)sps")
# Times that are known to be UTC: those marked Z, Gqrx's and SDRangel's.
_TIMES = (
    re.compile(r"(?<!\d)(\d{4})-?(\d\d)-?(\d\d)[T_](\d\d)[-_:]?(\d\d)[-_:]?(\d\d)Z"),
    re.compile(r"^gqrx_(\d{4})(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d)_"),
    re.compile(r"(\d{4})-(\d\d)-(\d\d)T(\d\d)_(\d\d)_(\d\d)_(\d{3})\."),
)


def epoch_in_name(name: str) -> float | None:
    for found in filter(None, (pattern.search(name) for pattern in _TIMES)):
        year, month, day, hour, minute, second, *milliseconds = map(int, found.groups())
        with contextlib.suppress(ValueError):
            start = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
            return plausible_utc_s(start.timestamp() + sum(milliseconds) / 1000)
    return None


def frequencies_in_name(name: str) -> set[float]:
    return {parse_hertz(number + prefix.upper()) for number, prefix in _FREQUENCY.findall(name)}


def gqrx_rate_hz(name: str) -> float | None:
    found = _GQRX.match(name)
    return float(found[2]) if found else None


def rate_advice(name: str) -> str:
    """How to give the rate of a file that has none, with the figure that its name suggests."""
    found = _RATE.search(name)
    example = f"; its name suggests --rate {found[1]}{found[2].upper()}" if found else ""
    return f"It does not state its rate. Give it with --rate{example}."


def take_centre_from_name(layout: Layout, name: str, options: ReadOptions) -> None:
    """Fill in the centre of an IQ capture, where nothing better states it."""
    if not layout.encoding.complex or (layout.centre_hz, options.carrier_hz) != (None, None):
        return
    named_hz = frequencies_in_name(name)
    if found := _KIWI.match(name) or _GQRX.match(name):
        layout.centre_hz = float(found[1])
    elif len(named_hz) == 1 and _RECORDERS.match(name):
        layout.centre_hz = named_hz.pop()
    if layout.centre_hz is not None:
        layout.notes.append("The centre frequency comes from the file's name.")
        return
    # In anyone else's name, a frequency within the band may as well be a tone's or the rate.
    above_band_hz = [
        hertz for hertz in named_hz if hertz > (options.rate_hz or layout.rate_hz or 0)
    ]
    if len(above_band_hz) == 1:
        layout.centre_hz = above_band_hz[0]
        layout.warn(
            "guessed",
            f"The {with_prefix(layout.centre_hz, 'Hz', 12)} in the file's name was taken as the "
            "centre frequency. If it is not, give the right one with --carrier.",
        )
