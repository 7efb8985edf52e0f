"""How far a record's events move a deviation or a spectrum."""

from dataclasses import dataclass

import numpy as np

from calibration.stability.deviation import Deviation
from calibration.stability.spectrum import PhaseNoise
from drivers.units import with_prefix
from hwtrack.analysis.bench.curve import Curve

Measured = Deviation | PhaseNoise
_NOTICEABLE_DB = 0.1


@dataclass(frozen=True)
class EventEffect:
    """The largest change of `quantity`, with the events against without them.

    It is at the tau or offset `at`, whose `unit` is "s" or "Hz".
    """

    quantity: str
    change_db: float
    at: float
    unit: str

    @property
    def sentence(self) -> str:
        size_db = abs(self.change_db)
        if size_db < _NOTICEABLE_DB:
            least = f"{_NOTICEABLE_DB} dB" if self.unit == "Hz" else "1.2 %"
            return f"They move {self.quantity} by less than {least}."
        ratio = 10 ** (self.change_db / 20)
        if self.unit == "Hz":
            amount = f"by up to {size_db:.1f} dB"
        elif ratio < 2:
            amount = f"by up to {100 * abs(ratio - 1):.0f} %"
        else:
            amount = f"up to {float(f'{ratio:.2g}'):g} times"
        verb = "raise" if self.change_db > 0 else "lower"
        return f"They {verb} {self.quantity} {amount}, at {with_prefix(self.at, self.unit, 3)}."


def event_effect(quantity: str, measured: Measured, cleaned: Measured) -> EventEffect | None:
    """None if the two curves have no place in common."""
    raw, mended = Curve.of(measured), Curve.of(cleaned)
    shared = mended.covers(raw.at) if len(mended.at) else np.zeros(len(raw.at), bool)
    if not shared.any():
        return None
    at, value = raw.at[shared], raw.value[shared]
    if raw.unit == "s":
        value = value.clip(1e-150)
    change_db = raw.margin_db(value, mended.between(mended.value, at))
    worst = int(np.argmax(np.abs(change_db)))
    return EventEffect(quantity, float(change_db[worst]), float(at[worst]), raw.unit)
