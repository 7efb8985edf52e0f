"""The one way in which results, messages and headers become JSON."""

from typing import Any

import msgspec


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, str) else value.tolist()


_ENCODER = msgspec.json.Encoder(enc_hook=_plain)


def json_bytes(value: Any) -> bytes:
    """One line. Dataclasses, findings and numpy values are converted, and NaN becomes null."""
    try:
        return _ENCODER.encode(value)
    except UnicodeEncodeError:  # a file's name need not be UTF-8, but JSON must
        return _ENCODER.encode(_encodable(msgspec.to_builtins(value, enc_hook=_plain)))


def _encodable(value: Any) -> Any:
    if isinstance(value, dict):
        return {_encodable(key): _encodable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_encodable(each) for each in value]
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
