"""The filter that is matched to a step in this series' own noise.

A step is an impulse in the rises from point to point. Weighting those by the inverse of their
spectrum measures it best, whatever the mixture of noises, spurs and drift.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calibration.arrays import Flags, Floats, Indices
from calibration.pieces import PIECE_POINTS, pieces, runs
from hwtrack.tracking.screening.jumps import Jump
from hwtrack.tracking.screening.scale import local_sigmas, robust_sigma

WIDEST_GAP = 8  # points; a longer one is a wall, like a break
_LENGTHS = (16, 64, 256, 1024)
_FEWEST_WINDOWS, _MOST_WINDOWS = 24, 256
_FEWEST_TRIALS, _MOST_TRIALS = 200, 4000
_WORTH_LENGTHENING = 0.95
_MOST_UNKNOWN = 48


def rises_of(series: Floats, origins: Flags) -> Floats:
    """The rise into each point, which is NaN for the first of a segment."""
    rises = np.empty(len(series))
    np.subtract(series[1:], series[:-1], out=rises[1:])
    rises[:1] = rises[origins] = np.nan
    return rises


@dataclass(frozen=True, eq=False)
class Rises:
    """`values[k]` leads from point k − 1 to point k. It is a guess where it is not `known`.

    Across a short gap the guesses have the right sum. At a `wall` they do not.
    """

    values: Floats
    known: Flags
    walls: Indices

    @classmethod
    def of(cls, series: Floats, origins: Flags) -> "Rises":
        values = rises_of(series, origins)
        known = ~np.isnan(values)
        first, end = runs(~known)
        unknown, widths = np.flatnonzero(~known), end - first
        guess = (series[end - 1] - series[first - 1]) / widths
        is_wall = (first == 0) | (widths > WIDEST_GAP + 1) | np.isnan(guess)
        is_wall |= np.add.reduceat(origins[unknown], np.cumsum(widths) - widths) > 0
        values[unknown] = np.repeat(guess, widths)
        walls = unknown[np.repeat(is_wall, widths)]
        if known.any():
            beside = np.union1d(first - 1, end).clip(0, len(values) - 1)
            beside = beside[known[beside]]
            values[walls] = np.interp(walls, beside, values[beside])
        return cls(values, known, np.append(walls, len(values)))

    def are_clear(self, starts: Indices, stops: Indices) -> Flags:
        """Whether each stretch lies between the walls."""
        next_wall = self.walls[np.searchsorted(self.walls, starts).clip(max=len(self.walls) - 1)]
        return (starts > 0) & (next_wall >= stops)


class StepFilter:
    """`response[k]` is what a step into point k would have to be, to explain the rises near it."""

    def __init__(self, rises: Rises, taps: Floats, resolution: float) -> None:
        self.rises, self.reach = rises, len(taps) // 2
        self._taps, self._resolution = taps, resolution
        self.response = _convolved(rises.values, taps)
        self._unknown = np.flatnonzero(~rises.known)
        self._block = max(128, 2 * self.reach)
        self._ordinary = _clear_places(rises, self.reach + WIDEST_GAP + 4, _MOST_TRIALS)
        self.sigma = max(robust_sigma(self.response[self._ordinary]), resolution, 1e-300)
        self._moods = np.maximum(local_sigmas(self.response, self._block) / self.sigma, 1.0)
        self._scales: dict[int, float] = {}

    @classmethod
    def matched_to(cls, series: Floats, origins: Flags, resolution: float) -> "StepFilter | None":
        """None if the series is too short or too broken to show its spectrum."""
        rises, best, least = Rises.of(series, origins), None, np.inf
        for length in _LENGTHS:
            places = _clear_places(rises, length + WIDEST_GAP + 4, _MOST_TRIALS // 4)
            if len(places) < _FEWEST_TRIALS:
                break
            if (taps := _matched_taps(rises, length)) is None:
                break
            sigma = robust_sigma(_convolved_at(rises.values, taps, places))
            if not sigma < _WORTH_LENGTHENING * least:
                break
            best, least = taps, sigma
        return None if best is None else cls(rises, best, resolution)

    def mood(self, places: Indices | int) -> Floats:
        """How many times noisier than usual the series is there; at least 1."""
        return self._moods[np.minimum(places // self._block, len(self._moods) - 1)]

    def measure(self, start: int, stop: int) -> Jump:
        """The step from point `start` − 1 to point `stop`, whatever the points between do."""
        own = np.arange(start, stop + 1)
        first, end = np.searchsorted(self._unknown, [start - self.reach, stop + self.reach])
        others = self._unknown[first:end]
        others = others[(others < start) | (others > stop)]
        others = others[np.argsort(np.abs(others - start), kind="stable")[:_MOST_UNKNOWN]]
        places = np.concatenate([own, others])
        weights = self._weights(places, len(own))
        sigma = np.sqrt(abs(weights[: len(own)].sum())) * self._scale(len(own)) * self.mood(start)
        return Jump(float(weights @ self.response[places]), max(float(sigma), self._resolution))

    def take_out(self, start: int, stop: int) -> None:
        """Make `response` that of the series without its step there."""
        change, first = self._response_to(start, stop), start - self.reach
        inside = self.response[max(first, 0) : first + len(change)]
        inside -= change[max(-first, 0) :][: len(inside)]

    def response_without(self, start: int, stop: int, margin: int) -> Floats:
        """What `take_out` would leave, to `margin` points on each side."""
        change = self._response_to(start, stop)[self.reach - margin : margin - self.reach]
        return self.response[start - margin : stop + margin + 1] - change

    def _response_to(self, start: int, stop: int) -> Floats:
        own = np.arange(start, stop + 1)
        return np.convolve(np.linalg.solve(self._coupling(own), self.response[own]), self._taps)

    def _coupling(self, places: Indices) -> Floats:
        lags = np.abs(places[:, None] - places)
        coupling = np.where(
            lags <= self.reach, self._taps[self.reach - lags.clip(0, self.reach)], 0
        )
        return coupling + 1e-9 * np.eye(len(places))

    def _weights(self, places: Indices, own: int) -> Floats:
        """Least squares for the rises at `places`, summed over the first `own` of them."""
        return np.linalg.solve(self._coupling(places), 1.0 * (np.arange(len(places)) < own))

    def _scale(self, width: int) -> float:
        """The scatter of such a measurement at ordinary places, over what the taps foresee."""
        width = min(width, WIDEST_GAP + 4)
        if width not in self._scales:
            offsets = np.arange(width)
            weights = self._weights(offsets, width)
            sizes = self.response[self._ordinary[:, None] + offsets] @ weights
            self._scales[width] = robust_sigma(sizes) / np.sqrt(weights.sum())
        return self._scales[width]


def _clear_places(rises: Rises, margin: int, most: int) -> Indices:
    points = len(rises.values)
    places = np.linspace(0, points - 1, min(most, points)).astype(np.int64)
    return places[rises.are_clear(places - margin, places + margin + 1)]


def _matched_taps(rises: Rises, length: int) -> Floats | None:
    """2·`length` + 1 taps, with 1 in the middle. They pass no offset and no drift."""
    hop = max(length // 2, len(rises.values) // _MOST_WINDOWS)
    starts = np.arange(1, len(rises.values) - length, hop)
    starts = starts[rises.are_clear(starts, starts + length)]
    if len(starts) < _FEWEST_WINDOWS:
        return None
    windows, taper = sliding_window_view(rises.values, length)[starts], np.hanning(length + 1)
    windows -= windows.mean(axis=1, keepdims=True)
    windows *= taper[:-1]
    lines = np.fft.rfft(windows)
    power = lines.real**2 + lines.imag**2
    loudness = power.sum(axis=1)
    spectrum = power[loudness <= np.quantile(loudness, 0.9)].mean(axis=0)
    if not 0 < spectrum.max() < np.inf:
        return None
    spectrum[0] = spectrum[1]
    whitening = np.fft.irfft((spectrum / spectrum.max() + 1e-14) ** -0.5)
    whitening = whitening[np.arange(-length // 2, length // 2 + 1)] * taper
    whitening -= whitening.sum() / taper.sum() * taper
    taps = np.convolve(whitening, whitening)
    return taps / taps[length]


def _convolved_at(values: Floats, taps: Floats, places: Indices) -> Floats:
    """A few windows at a time, which stay in the processor's cache."""
    windows, starts = sliding_window_view(values, len(taps)), places - len(taps) // 2
    parts = pieces(len(starts), PIECE_POINTS // len(taps))
    return np.concatenate([windows[starts[part]] @ taps for part in parts])


def _convolved(values: Floats, taps: Floats) -> Floats:
    """By overlapping transforms, a few at a time. The ends are mirrored."""
    reach = len(taps) // 2
    size = max(2048, 16 * reach)
    hop = size - 2 * reach
    padded = np.pad(values, (reach, reach + -len(values) % hop), "reflect")
    windows, transfer = sliding_window_view(padded, size)[::hop], np.fft.rfft(taps, size)
    result = np.empty((len(windows), hop))
    for first in range(0, len(windows), 16):
        some = windows[first : first + 16]
        lines = np.fft.rfft(some - some[:, :1])
        lines *= transfer
        result[first : first + 16] = np.fft.irfft(lines)[:, 2 * reach :]
    return result.ravel()[: len(values)]
