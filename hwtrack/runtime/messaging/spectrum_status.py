"""What `spectrum` says while it averages."""

from hwtrack.runtime.messaging.wire import Message

Row = dict[str, float | bool | str | None]


class SpectrumStatus(Message, frozen=True, kw_only=True, tag="spectrum"):
    """`time_s` of samples were read, and the curves hold `sampled_s` of them.

    `spectrum` and `am` have rows as in the command's JSON, and `lines` as in its spurs.csv.
    """

    time_s: float
    source: str
    carrier_hz: float | None
    sampled_s: float
    spectrum: list[Row]
    am: list[Row]
    lines: list[Row]
    warnings: list[str]
    ended: bool = False
