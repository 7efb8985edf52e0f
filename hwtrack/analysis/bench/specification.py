"""What a unit must meet, from flags or from a specification file."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from drivers.settings import Positive, Settings, checked, read_toml
from drivers.units import parse_hertz, with_prefix
from hwtrack.analysis.bench.curve import Curve
from hwtrack.analysis.bench.inputs import Mask, mask_of
from hwtrack.analysis.bench.naming import blaming
from hwtrack.analysis.bench.spectrum import checked_spur_limit
from hwtrack.sources.options import SourceOptions

VERSION = 1
_PARTS = {"ppm": 1e-6, "ppb": 1e-9, "%": 1e-2, "": 1.0}
_WIDEST_BARE = 1e-3


@dataclass(frozen=True)
class Tolerance:
    """The largest frequency error either way: a fraction of the nominal, or `in_hertz`."""

    size: float
    in_hertz: bool = False

    @classmethod
    def parse(cls, text: str) -> "Tolerance":
        bare = text.strip().removeprefix("±").removeprefix("+-")
        found = re.fullmatch(r"([\d.]+(?:[eE][-+]?\d+)?)\s*(ppm|ppb|%|)", bare)
        try:
            tolerance = (
                cls(float(found[1]) * _PARTS[found[2]])
                if found
                else cls(parse_hertz(bare) if bare.endswith("Hz") else 0.0, True)
            )
        except ValueError:
            tolerance = cls(0.0)
        is_vague = found and not found[2] and tolerance.size > _WIDEST_BARE
        if is_vague or not 0 < tolerance.size < math.inf:
            raise ValueError(
                f"A frequency tolerance needs its unit, as in 0.5ppm, 20ppb or 2Hz, or is a small "
                f"fraction such as 5e-7; not '{text}'."
            )
        return tolerance

    def __str__(self) -> str:
        return "±" + (with_prefix(self.size, "Hz") if self.in_hertz else f"{1e6 * self.size:g} ppm")


@dataclass(frozen=True, kw_only=True)
class Specification:
    """The limits that a unit must meet, each None if there is none, and its report's labels.

    `title` is the specification's own name, and `name` the unit's.
    """

    title: str | None = None
    name: str | None = None
    note: str | None = None
    nominal_hz: float | None = None
    tolerance: Tolerance | None = None
    deviation_mask: Curve | None = None
    phase_noise_mask: Curve | None = None
    spur_limit_dbc: float | None = None

    @property
    def limits_the_spectrum(self) -> bool:
        return self.phase_noise_mask is not None or self.spur_limit_dbc is not None

    def applied_to(self, options: SourceOptions) -> SourceOptions:
        """A nominal among the options outweighs the specification's."""
        return replace(options, nominal_hz=options.nominal_hz or self.nominal_hz)

    def amended(
        self,
        tolerance: str | float | None = None,
        deviation_mask: Mask | None = None,
        phase_noise_mask: Mask | None = None,
        spur_limit_dbc: float | None = None,
        **plain: Any,
    ) -> "Specification":
        """With each value that is not None, as it is typed, in place of its own."""
        changes: dict[str, Any] = plain | {
            "tolerance": None if tolerance is None else Tolerance.parse(str(tolerance)),
            "deviation_mask": None
            if deviation_mask is None
            else mask_of(deviation_mask, "s", "oadev"),
            "phase_noise_mask": None
            if phase_noise_mask is None
            else mask_of(phase_noise_mask, "Hz"),
            "spur_limit_dbc": checked_spur_limit(spur_limit_dbc),
        }
        return replace(self, **{key: value for key, value in changes.items() if value is not None})


class _SpecificationFile(Settings, frozen=True, kw_only=True):
    version: int
    title: str | None = None
    name: str | None = None
    note: str | None = None
    nominal_hz: Positive | None = None
    tolerance: str | float | None = None
    deviation_mask: str | None = None
    phase_noise_mask: str | None = None
    spur_limit_dbc: float | None = None


def load_specification(path: str | Path | None) -> Specification:
    """From a TOML file, beside which a mask that it names is looked for. None sets no limits."""
    if path is None:
        return Specification()
    path = Path(path)
    table = read_toml(path)
    if table.get("version", VERSION) != VERSION:
        raise InputError(
            f"{path} is a specification of version {table['version']!r}, and this hwtrack reads "
            f"version {VERSION}."
        )
    stated = checked(table, _SpecificationFile, path)

    def beside(mask: str | None) -> str | None:
        return str(path.parent / mask) if mask and ":" not in mask else mask

    with blaming(str(path)):
        return Specification().amended(
            tolerance=stated.tolerance,
            deviation_mask=beside(stated.deviation_mask),
            phase_noise_mask=beside(stated.phase_noise_mask),
            spur_limit_dbc=stated.spur_limit_dbc,
            title=stated.title or path.name,
            name=stated.name,
            note=stated.note,
            nominal_hz=stated.nominal_hz,
        )
