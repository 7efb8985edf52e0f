"""Limits on what a file may hold, far above real use. docs/formats.md has the main ones."""

from drivers.errors import InputError

LINE_CHARACTERS = 65_536
HEADER_LINES = 10_000
COLUMNS = 1024
TEXT_BYTES = 2**31
LOG_POINTS = 200_000_000
METADATA_BYTES = 64 * 2**20
METADATA_DEPTH = 64
CHANNELS = 1024
PIECES = 2_000_000
ARCHIVE_MEMBERS = 10_000
ARCHIVE_DEPTH = 3
UNPACKED_BYTES = 8 * 2**30
UNPACKED_RATIO = 200
UNPACKED_BYTES_AT_ANY_RATIO = 64 * 2**20
VARIABLES = 200
ARRAY_DIMENSIONS = 2
ARRAY_BYTES = 2**31
RATES_HZ = (1e-9, 1e12)


def require_within(amount: float, limit: int, what: str, remedy: str = "") -> None:
    """Refuse an `amount` of `what` (a plural, such as "columns") above `limit`."""
    if amount > limit:
        remedy = remedy or "Check that it is the right file and is not damaged."
        raise InputError(f"It exceeds the limit of {limit:,} {what}. {remedy}")


def require_unpackable(unpacked_bytes: int, packed_bytes: int) -> None:
    allowed = min(max(UNPACKED_BYTES_AT_ANY_RATIO, UNPACKED_RATIO * packed_bytes), UNPACKED_BYTES)
    remedy = "If you trust it, unpack it yourself and give the unpacked file."
    require_within(unpacked_bytes, allowed, "unpacked bytes for a file of its size", remedy)


def checked_rate_hz(rate_hz: float) -> float:
    if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        raise InputError(f"A rate of {rate_hz:g} Hz is impossible. Give the true one with --rate.")
    return float(rate_hz)
