"""What a user says about a SOURCE."""

import math
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from calibration.arrays import require_non_negative, require_positive
from drivers.reading.options import Kind

if TYPE_CHECKING:
    from hwtrack.sources.radio_bench import BenchSettings

NameOrNumber = Any  # text or an integer going in, and always text coming out


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """What a source does not state about itself, or what should override it.

    Each is the command-line option of the same name, less its unit. None leaves it to the source.

    Args:
        format: Of a headerless file, such as "cf32" or "f64".
        rate_hz: Samples, or a log's readings, in each second.
        carrier_hz: The radio's centre frequency, or a log's nominal one.
        kind: What a log holds: "time", "phase", "cycles", "frequency" or "fractional".
        column: A table's column, by name or from 1, or a difference of two.
        channel: A capture's channel, from 0, or a difference such as "0-1".
        tone_hz: Where to look for the tone, from the centre. Default: the strongest steady one.
        period_s: The spacing of the phase points. Default: from the signal.
        start_s: How much to skip. Default: 0.
        duration_s: How much to use. Default: all.
        seed: For `sim:` sources. Default: 0.
        bench: The settings of a radio.
        nominal_hz: The frequency that the oscillator should have.
        unit: Of a log's readings, such as "ns" or "ppb".
        time_column: The column of a log's time stamps.
        time_unit: Their unit.
        where: Conditions "NAME=VALUE" that choose a log's rows. Default: all rows.
        start_utc_s: The POSIX time at which to begin, in place of `start_s`. Default: none.
        stop_utc_s: The POSIX time at which to end, in place of `duration_s`. Default: none.
    """

    format: str | None = None
    rate_hz: float | None = None
    carrier_hz: float | None = None
    kind: Kind | None = None
    column: NameOrNumber = None
    channel: NameOrNumber = None
    tone_hz: float | None = None
    period_s: float | None = None
    start_s: float = 0.0
    duration_s: float | None = None
    seed: int = 0
    bench: "BenchSettings | None" = None
    nominal_hz: float | None = None
    unit: str | None = None
    time_column: NameOrNumber = None
    time_unit: str | None = None
    where: tuple[str, ...] = ()
    start_utc_s: float | None = None
    stop_utc_s: float | None = None

    def __post_init__(self) -> None:
        for name in ("column", "channel", "time_column"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(value))
        where: Any = self.where
        object.__setattr__(self, "where", (where,) if isinstance(where, str) else tuple(where))
        for name in ("rate_hz", "period_s", "nominal_hz", "duration_s"):
            value = getattr(self, name)
            if value is not None and (name, value) != ("duration_s", math.inf):
                require_positive(name, value)
        require_non_negative("carrier_hz", self.carrier_hz or 0.0)
        require_non_negative("start_s", self.start_s)
        require_non_negative("seed", self.seed)

    @property
    def stop_s(self) -> float:
        return self.start_s + (self.duration_s or math.inf)

    @property
    def has_span(self) -> bool:
        return bool(self.start_s or self.duration_s or self.start_utc_s or self.stop_utc_s)

    def without_span(self) -> "SourceOptions":
        return replace(self, start_s=0.0, duration_s=None, start_utc_s=None, stop_utc_s=None)

    def given(self) -> dict[str, str | float]:
        values = {key.name: getattr(self, key.name) for key in fields(self)}
        values["where"] = " ".join(self.where)
        return {name: value for name, value in values.items() if value and name != "bench"}
