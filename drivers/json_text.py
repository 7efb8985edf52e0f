"""The one way in which results, messages and headers become JSON."""

from typing import Any

import msgspec


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, str) else value.tolist()


_ENCODER = msgspec.json.Encoder(enc_hook=_plain)


def json_bytes(value: Any) -> bytes:
    """One line. Dataclasses, findings and numpy values are converted, and NaN becomes null."""
    return _ENCODER.encode(value)
