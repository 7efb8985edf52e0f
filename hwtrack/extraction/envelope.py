"""What the tone's amplitude tells: that it is keyed, or that it is really two tones."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from calibration.arrays import Flags, Floats, wrap_rad
from calibration.phase_filter import EDGE_STOPBAND_CYCLES
from drivers.findings import Finding
from drivers.units import counted

_MOST_POINTS = 1 << 16
_KEYED_DEPTH, _LEAST_TOLERANCE, _TOLERANCE_SIGMAS = 0.5, 0.005, 4.0
_CALM_SHARE, _CALM_SIGMAS = 0.2, 0.253  # a low quantile, since most changes may be the keying
_FEWEST_BENDS, _HARMLESS_BEND = 16, 2.0  # a ratio of RMS, which the lower level alone may give
_FLAT_WITHIN, _LEAST_FLAT_SHARE, _LEAST_OFF_SHARE = 0.05, 0.15, 0.03
# The weaker tone's amplitude over the stronger's: the least that is sought, and that from which
# the power's shape alone tells two tones from one that is modulated.
_FAINTEST, DEEP_BEAT = 0.03, 0.45
_EQUAL = 0.9
_QUANTILES = np.linspace(0.05, 0.95, 19)
_SINUSOIDAL_WITHIN, _SIGMAS = 0.06, 5.0


def is_keyed(amplitude: Floats) -> bool:
    """Whether the tone moves between a flat top and a far lower level."""
    top = np.quantile(amplitude, 0.9)
    on = amplitude > (1 + _KEYED_DEPTH) / 2 * top
    flat = np.abs(amplitude - top) < _FLAT_WITHIN * top
    off = amplitude < _KEYED_DEPTH * top
    return bool(
        flat.mean() > max(_LEAST_FLAT_SHARE, 0.75 * on.mean()) and off.mean() > _LEAST_OFF_SHARE
    )


def drop_partly_filled(
    phase_rad: Floats, amplitude: NDArray[Any], soft_edges: bool
) -> tuple[str, ...]:
    """Make NaN, in place, the points in which the tone was keyed on or off. Returns any note.

    Such a point's phase is that of some other instant than its centre. They all stay if that
    plainly does no harm.
    """
    if not len(amplitude) or np.fmin.reduce(amplitude) > _KEYED_DEPTH * np.fmax.reduce(amplitude):
        return ()
    partial = _partly_filled(amplitude, ~np.isnan(phase_rad), reach=1 + soft_edges)
    if not partial.any() or _bend_like_the_rest(phase_rad, partial):
        return ()
    phase_rad[partial] = math.nan
    points = counted(int(partial.sum()), "point")
    return (f"Left out {points} in which the tone's level was switched.",)


def _bend_like_the_rest(phase_rad: Floats, chosen: Flags) -> bool:
    bend = np.diff(phase_rad, 2)
    touched, known = chosen[2:] | chosen[1:-1] | chosen[:-2], ~np.isnan(bend)
    own, rest = bend[known & touched], bend[known & ~touched]
    if min(len(own), len(rest)) < _FEWEST_BENDS:
        return False
    return bool(np.mean(own**2) < _HARMLESS_BEND**2 * np.mean(rest**2))


def _partly_filled(amplitude: NDArray[Any], present: Flags, reach: int) -> Flags:
    partial = np.zeros(len(amplitude), bool)
    pairs = np.flatnonzero(present[1:] & present[:-1])
    if len(amplitude) <= 2 * reach or not len(pairs):
        return partial
    pairs = pairs[:: 1 + len(pairs) // _MOST_POINTS]
    change = float(np.quantile(np.abs(amplitude[pairs + 1] / amplitude[pairs] - 1), _CALM_SHARE))
    tolerance = max(_LEAST_TOLERANCE, _TOLERANCE_SIGMAS * change / _CALM_SIGMAS)
    shifted = sliding_window_view(amplitude, len(amplitude) - 2 * reach)
    high, low, own = np.fmax.reduce(shifted), np.fmin.reduce(shifted), shifted[reach]
    with np.errstate(invalid="ignore"):  # beside an infinite sample
        between = (own < (1 - tolerance) * high) & (own > low + tolerance * high)
    partial[reach:-reach] = between & (low < _KEYED_DEPTH * high)
    return partial & present


@dataclass(frozen=True)
class Beat:
    """Two tones `apart_hz` apart. `ratio` is the weaker one's amplitude over the stronger's."""

    apart_hz: float
    ratio: float

    def __str__(self) -> str:
        weaker_db = abs(20 * math.log10(self.ratio))
        return f"two tones, about {self.apart_hz:.2g} Hz and {weaker_db:.0f} dB apart"

    def loses_cycles(self, doubtful_points: int) -> bool:
        """If it does not, the mean frequency of the two is exactly the stronger one's."""
        return self.ratio > _EQUAL or (self.ratio > DEEP_BEAT and doubtful_points > 0)

    @property
    def remedy(self) -> str:
        period_s = 1.2 * EDGE_STOPBAND_CYCLES / self.apart_hz
        return (
            "Switch one off, move them apart, or use --start and --stop for a span with only one. "
            f"--period {period_s:.2g} parts them, if the record is 20 times as long and the clocks "
            "are steady enough."
        )

    @property
    def finding(self) -> Finding:
        spoils = "ripples the phase, and so spoils the deviations and the fit"
        return Finding("interference", f"The tone is {self}. The weaker {spoils}. {self.remedy}")


def find_beat(amplitude: NDArray[Any], phase_rad: Floats, period_s: float) -> Beat | None:
    """Two tones give a power that is a sinusoid, and a phase that swings in quadrature with it."""
    sketch = amplitude[:: 1 + len(amplitude) // 1024]
    sketch = sketch[np.isfinite(sketch)]
    if len(sketch) < 16 or np.ptp(np.quantile(sketch, [0.1, 0.9])) < _FAINTEST * np.median(sketch):
        return None
    for stride in dict.fromkeys([1, 1 + len(amplitude) // _MOST_POINTS]):  # fast beats, slow ones
        chosen = slice(0, _MOST_POINTS * stride, stride)
        if beat := _beat(amplitude[chosen].astype(float), phase_rad[chosen], stride * period_s):
            return beat
    return None


def _beat(amplitude: Floats, phase_rad: Floats, period_s: float) -> Beat | None:
    known = np.flatnonzero(np.isfinite(amplitude))
    if len(known) < 16:
        return None
    power = np.interp(np.arange(len(amplitude)), known, amplitude[known] ** 2)
    low, high = np.quantile(power, [0.25, 0.75])
    side = (power > high).astype(int) - (power < low)
    outside = np.flatnonzero(side)
    rises = outside[1:][np.diff(side[outside]) > 0]
    if len(rises) < 2 or rises[-1] - rises[0] < len(power) / 4:
        return None
    beats = slice(rises[0], rises[-1])
    measured, sinusoid = np.quantile(power[beats], _QUANTILES), -np.cos(np.pi * _QUANTILES)
    swing, mean = np.polyfit(sinusoid, measured, 1)
    if not np.abs(measured - mean - swing * sinusoid).max() < 2 * _SINUSOIDAL_WITHIN * swing:
        return None
    depth = min(swing / mean, 1.0)
    ratio = depth / (1 + math.sqrt(1 - depth**2))
    points_per_beat = (rises[-1] - rises[0]) / (len(rises) - 1)
    if ratio < _FAINTEST:
        return None
    if ratio < DEEP_BEAT and not _swings_in_quadrature(
        power[beats], phase_rad[beats], max(1, round(points_per_beat / 4))
    ):
        return None
    return Beat(float(1 / (points_per_beat * period_s)), float(ratio))


def _swings_in_quadrature(power: Floats, phase_rad: Floats, lag: int) -> bool:
    """A weaker tone adds the Hilbert transform of the log amplitude to the phase; AM adds none."""
    spectrum = np.fft.rfft(np.log(power.clip(1e-6 * power.max())) / 2)
    spectrum[0] = 0
    swing_rad = np.fft.irfft(1j * spectrum, len(power))
    foreseen, seen = (
        each[2 * lag :] - 2 * each[lag:-lag] + each[: -2 * lag] for each in (swing_rad, phase_rad)
    )
    present = ~np.isnan(seen)
    foreseen, seen = foreseen[present], wrap_rad(seen[present])
    if len(seen) < 2 * lag:
        return False
    share = float(foreseen @ seen / (foreseen @ foreseen))
    error = math.sqrt(lag * np.var(seen - share * foreseen) / (foreseen @ foreseen))
    return abs(share) > max(0.5, _SIGMAS * error)
