"""From bands to curves of noise, with their lines listed apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy.special import stdtrit

from calibration.arrays import Complexes, Flags, Floats
from calibration.stability.bounds import chi_squared_bounds
from calibration.stability.spectrum.bands import SpectralBand
from calibration.stability.spectrum.lines import BandLines, take_lines
from calibration.stability.spectrum.results import OneSidedLine, PhaseNoise, Spur

Line = TypeVar("Line", Spur, OneSidedLine)

_POINTS_PER_DECADE = 20
# Points are twice as wide where they would hold fewer independent estimates than this.
_AMPLE_AVERAGES = 64
_DETECTED = 0.977  # two standard errors
_FALSE_ALARMS_PER_POINT = 1e-5
# A cross-spectrum whose imaginary part is this share of its real part reads 0.5 dB low.
_TURNED = 0.35
_UNEQUAL_SIDEBANDS = 0.25  # their difference over their sum, at which L(f) is 1.25 dB high
_FAINTEST = 1e-60


@dataclass(frozen=True, eq=False)
class NoiseCurves:
    """`am` is None for a record of phase alone. The flags are for the points of `phase`.

    Where the cross-spectrum is `negative`, or `turned` towards its imaginary part, the arms share
    noise that is not the oscillator's. Where the sidebands are `unequal`, something other than
    modulation lies on one side.
    """

    phase: PhaseNoise
    am: PhaseNoise | None
    one_sided: tuple[OneSidedLine, ...]
    negative: Flags
    turned: Flags
    unequal: Flags


def noise_curves(
    bands: Sequence[SpectralBand], arms: int = 1, receivers_hz: dict[str, float] | None = None
) -> NoiseCurves:
    """Of `bands` in rising order. `receivers_hz` names the offsets of the receiver's own lines."""
    found = [take_lines(band, arms, receivers_hz or {}) for band in bands]
    points = _Points(found, arms)
    curves = [
        points.curve(kind, _once_each(bands, [each.spurs[kind] for each in found]))
        for kind in range(len(found[0].spurs))
    ]
    phase, am = curves[0], curves[1] if len(curves) > 1 else None
    unequal = points.unequal_sidebands() if am else np.zeros(len(phase.offset_hz), bool)
    if arms == 1:
        low_dbc_hz = np.where(unequal, np.nan, phase.low_dbc_hz)
        phase = replace(phase, upper_bound=unequal, low_dbc_hz=low_dbc_hz)
    one_sided = _once_each(bands, [each.one_sided for each in found])
    return NoiseCurves(phase, am, one_sided, *points.collapse(0), unequal)


def _once_each(bands: Sequence[SpectralBand], lines: list[list[Line]]) -> tuple[Line, ...]:
    """A line where two bands meet is in both."""
    kept: list[Line] = []
    for band, of_band in zip(bands, lines, strict=True):
        seen_hz = abs(kept[-1].offset_hz) + 2 * band.bin_hz if kept else 0
        kept += [line for line in of_band if abs(line.offset_hz) > seen_hz]
    return tuple(kept)


def _point_edges(band: SpectralBand) -> list[int]:
    count = math.ceil(_POINTS_PER_DECADE * math.log10(band.stop / band.first))
    wanted = np.unique(np.rint(np.geomspace(band.first, band.stop, count + 1))).astype(int)
    edges, halved = [band.first], False
    for edge in wanted[1:-1].tolist():
        averages = band.averages * band.taper.independent_bins(edge - edges[-1])
        halved = not halved and averages < _AMPLE_AVERAGES and edge < 1.2 * edges[-1]
        if not halved:
            edges.append(edge)
    return [*edges, band.stop]


class _Points:
    """The bands' bins, gathered into points that are evenly spaced in log offset."""

    def __init__(self, found: Sequence[BandLines], arms: int) -> None:
        bands = [each.noise for each in found]
        self._faintest = np.hstack(
            [np.array(each.faintest)[:, _point_edges(each.noise)[:-1]] for each in found]
        )
        spans = [(band, *span) for band in bands for span in pairwise(_point_edges(band))]
        self._arms = arms
        self._offset_hz = np.array([(a + b - 1) / 2 * band.bin_hz for band, a, b in spans])
        lower_hz = [(a - 0.5) * band.bin_hz for band, a, _ in spans]
        self._edges_hz = np.array([*lower_hz, (bands[-1].stop - 0.5) * bands[-1].bin_hz])
        self._density: Complexes = np.stack(
            [band.density[..., a:b].mean(axis=-1) for band, a, b in spans], axis=-1
        )
        self._averages = np.array(
            [band.averages * band.taper.independent_bins(b - a) for band, a, b in spans]
        )

    def _pair(self, first: int, second: int) -> tuple[Complexes, Floats]:
        """The cross density of two series, and the geometric mean of their own."""
        own = np.sqrt(self._density[first, first].real * self._density[second, second].real)
        return self._density[first, second], own.clip(_FAINTEST)

    def _exceeds_chance(self, correlation: Floats, probability: float) -> Flags:
        """Student's test of a correlation."""
        freedom = 2 * self._averages - 1
        least = stdtrit(freedom, probability)
        return correlation > least / np.sqrt(freedom + least**2)

    def collapse(self, kind: int) -> tuple[Flags, Flags]:
        """Where the cross-spectrum is negative, and where it is turned."""
        cross, own = self._pair(kind * self._arms, (kind + 1) * self._arms - 1)
        negative = self._exceeds_chance(-cross.real / own, 1 - _FALSE_ALARMS_PER_POINT)
        turned = self._exceeds_chance(abs(cross.imag) / own, 1 - _FALSE_ALARMS_PER_POINT)
        return negative, turned & ~negative & (abs(cross.imag) > _TURNED * cross.real)

    def unequal_sidebands(self) -> Flags:
        cross, own = self._pair(0, self._arms)
        beyond_chance = self._exceeds_chance(abs(cross.imag) / own, 1 - _FALSE_ALARMS_PER_POINT)
        return beyond_chance & (abs(cross.imag) > _UNEQUAL_SIDEBANDS * self._density[0, 0].real)

    def curve(self, kind: int, spurs: tuple[Spur, ...]) -> PhaseNoise:
        cross, own = self._pair(kind * self._arms, (kind + 1) * self._arms - 1)
        spoiled = np.logical_or(*self.collapse(kind))
        level = np.where(spoiled, abs(cross), cross.real).clip(_FAINTEST)
        floor = own / np.sqrt(2 * self._averages)
        bounded = ~spoiled & ~self._exceeds_chance(level / own, _DETECTED) & (self._arms == 2)
        level = np.where(bounded, level + 2 * floor, level)
        freedom = 4 * self._averages * level**2 / (own**2 + level**2)
        low, high = chi_squared_bounds(np.sqrt(level), freedom.clip(1))
        return PhaseNoise(
            offset_hz=self._offset_hz,
            level_dbc_hz=10 * np.log10(level),
            low_dbc_hz=np.where(bounded, np.nan, 20 * np.log10(low)),
            high_dbc_hz=10 * np.log10(np.where(bounded, level, high**2)),
            spurs=spurs,
            edges_hz=self._edges_hz,
            averages=self._averages,
            upper_bound=bounded,
            spoiled=spoiled,
            faintest_spur_dbc=10 * np.log10(self._faintest[kind].clip(_FAINTEST)),
            floor_dbc_hz=10 * np.log10(floor) if self._arms == 2 else None,
        )
