"""What a spectrum is made of: curves of noise, and lines."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.showing import Shown, rows_of

_COLUMNS = ("offset_hz", "level_dbc_hz", "low_dbc_hz", "high_dbc_hz", "upper_bound", "spoiled")


@dataclass(frozen=True)
class Spur:
    """A line `offset_hz` from the carrier, with `level_dbc` in each of its two sidebands."""

    offset_hz: float
    level_dbc: float


@dataclass(frozen=True)
class OneSidedLine:
    """A line with no twin across the carrier, so no modulation. Below it, `offset_hz` < 0.

    `name` is "DC offset" or "IQ image" for the receiver's own lines, and else "one-sided".
    """

    offset_hz: float
    level_dbc: float
    name: str = "one-sided"

    @property
    def is_receivers(self) -> bool:
        return self.name != "one-sided"


@dataclass(frozen=True, eq=False)
class PhaseNoise(Shown):
    """L(f) without its `spurs`, and its 68.3 % bounds. AM noise takes the same form.

    Each level is the mean between two of `edges_hz`, over `averages` independent estimates.
    Where `upper_bound` is set, the noise lies somewhere below the level, and `low_dbc_hz` is NaN.
    Where `spoiled` is set, the level may be too high or too low, and no mask judges it.
    A spur stands out from `faintest_spur_dbc` up, which is NaN where none is looked for.
    `floor_dbc_hz` is the scatter that a cross-correlation's averages leave.
    """

    offset_hz: Floats
    level_dbc_hz: Floats
    low_dbc_hz: Floats
    high_dbc_hz: Floats
    spurs: tuple[Spur, ...]
    edges_hz: Floats
    averages: Floats
    upper_bound: Flags
    spoiled: Flags
    faintest_spur_dbc: Floats
    floor_dbc_hz: Floats | None = None

    def rows(self) -> list[dict[str, Any]]:
        """One dictionary for each offset, with None for a bound that does not exist."""
        return rows_of(self, self._column_names())

    def _column_names(self) -> tuple[str, ...]:
        return (*_COLUMNS, "averages", *["floor_dbc_hz"] * (self.floor_dbc_hz is not None))

    def raised(self, gain_db: float | Floats) -> "PhaseNoise":
        """The noise, but not the spurs, raised by `gain_db`."""
        names = [name for name in self._column_names() if name.endswith("_dbc_hz")]
        names.append("faintest_spur_dbc")
        return replace(self, **{name: getattr(self, name) + gain_db for name in names})

    def carried(self, ratio: float) -> "PhaseNoise":
        """The same time error on a carrier `ratio` times as high."""
        gain_db = 20 * math.log10(ratio)
        spurs = tuple(Spur(spur.offset_hz, spur.level_dbc + gain_db) for spur in self.spurs)
        return replace(self.raised(gain_db), spurs=spurs)

    def continued_by(self, higher: "PhaseNoise", from_hz: float) -> "PhaseNoise":
        """This curve up to about `from_hz`, and `higher` from there on."""
        first = min(int(np.searchsorted(higher.edges_hz, from_hz)), len(higher.offset_hz) - 1)
        from_hz = higher.edges_hz[first]
        count = int(np.searchsorted(self.offset_hz, from_hz))
        columns: dict[str, Any] = {
            name: np.append(getattr(self, name)[:count], getattr(higher, name)[first:])
            for name in (*_COLUMNS, "averages", "edges_hz", "faintest_spur_dbc")
        }
        spurs = [spur for spur in self.spurs if spur.offset_hz < from_hz]
        spurs += [spur for spur in higher.spurs if spur.offset_hz >= from_hz]
        return PhaseNoise(spurs=tuple(spurs), **columns)
