"""What a user says about a file."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from drivers.errors import InputError

Kind = Literal["time", "phase", "cycles", "frequency", "fractional"]
KINDS: tuple[Kind, ...] = get_args(Kind)
RAW_LOG_FORMATS = {"f32": "<f4", "f64": "<f8"}
DECIMAL_FORMATS = {"decimal-point": False, "decimal-comma": True}


@dataclass(frozen=True)
class ReadOptions:
    """Each field supplies or overrides what the file states.

    `column` is a name, a number from 1, or a difference such as "1-2" or "A-B". `channel` picks
    from a container, such as Digital RF; other captures give all their channels. `unit` is that
    of a log's readings, and `where` holds conditions NAME=VALUE on its rows.
    """

    format: str | None = None
    rate_hz: float | None = None
    carrier_hz: float | None = None
    kind: str | None = None
    column: str | None = None
    channel: str | None = None
    unit: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    where: tuple[str, ...] = ()
    nominal_hz: float | None = None

    def __post_init__(self) -> None:
        for name in ("column", "time_column"):
            if isinstance(getattr(self, name), int):
                object.__setattr__(self, name, str(getattr(self, name)))
        if isinstance(self.where, str):
            object.__setattr__(self, "where", (self.where,))
        if self.rate_hz is not None and not (math.isfinite(self.rate_hz) and self.rate_hz > 0):
            raise InputError(f"--rate must be a positive number, not {self.rate_hz}.")
        if self.kind is not None and self.kind not in KINDS:
            raise InputError(f"--kind must be one of {', '.join(KINDS)}, not '{self.kind}'.")

    @property
    def log_kind(self) -> Kind | None:
        return next((kind for kind in KINDS if kind == self.kind), None)
