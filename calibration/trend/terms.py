"""The shapes that a frequency's trend is made of. Times count from the record's first point."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import solve_banded

from calibration.arrays import Floats
from calibration.trend.blocks import Blocks
from calibration.trend.regression import Term

LagKind = Literal["thermal", "delay"]
_FIXED = np.empty((1, 0))
_CELLS = 1 << 13
_FEWEST_FOR_A_FLOOR, _MEDIAN_OF_A_SQUARE = 64, 0.455
_NARROWEST_BAND, _BANDS = 8, 8  # the latter in each factor of e
_LONGEST_LAG_SHARE = 1 / 8


def linear_ageing() -> Term:
    return Term(lambda time_s: time_s**2 / 2, _FIXED)


def logarithmic_ageing(blocks: Blocks) -> Term:
    """ln(1 + t/t0), with the parameter ln t0. Its size is its slope at the record's end."""

    def integral(time_s: Floats, log_age: float) -> Floats:
        age_s = math.exp(log_age)
        return (blocks.span_s + age_s) * ((time_s + age_s) * np.log1p(time_s / age_s) - time_s)

    return Term(integral, _logarithms(blocks.span_s / 1000, 4 * blocks.span_s, 12))


def warm_up(blocks: Blocks) -> Term:
    """exp(-t/τ), with the parameter ln τ."""
    first_s = float(blocks.stop_s[0])
    return Term(_decay, _logarithms(min(first_s, blocks.span_s / 8), blocks.span_s / 2, 24))


def warm_up_tail(time_constant_s: float) -> Term:
    return Term(lambda time_s: _decay(time_s, math.log(time_constant_s)), _FIXED)


def _decay(time_s: Floats, log_constant: float) -> Floats:
    constant_s = math.exp(log_constant)
    return -constant_s * np.expm1(-time_s / constant_s)


def _logarithms(low: float, high: float, count: int) -> Floats:
    return np.linspace(math.log(low), math.log(high), count)[:, None]


@dataclass(frozen=True, eq=False)
class Temperature:
    """Readings at rising times, in kelvin or degrees Celsius."""

    time_s: Floats
    kelvin: Floats


class TemperatureTerms:
    """A frequency that follows the temperature: at once, through a thermal mass, or delayed.

    The parameters are asinh(lag / cell_s), and the temperature that came before the readings,
    which is unknown, as a share of their range.
    """

    def __init__(self, temperature: Temperature, span_s: float) -> None:
        time_s, kelvin = temperature.time_s, temperature.kelvin - temperature.kelvin.mean()
        self._longest_s = _LONGEST_LAG_SHARE * span_s
        ends_s = max(time_s[0], -4 * self._longest_s), min(time_s[-1], span_s + self._longest_s)
        self._edges_s = np.linspace(*ends_s, _CELLS + 1)
        self.cell_s = float(self._edges_s[1] - self._edges_s[0])
        nodes_s = np.union1d(time_s, self._edges_s)
        at_nodes = np.interp(nodes_s, time_s, kelvin)
        areas = np.append(0, np.cumsum(np.diff(nodes_s) * (at_nodes[1:] + at_nodes[:-1]) / 2))
        cells = np.diff(np.interp(self._edges_s, nodes_s, areas)) / self.cell_s
        self._cells = _less_sensor_noise(cells, int(np.ptp(np.searchsorted(time_s, ends_s))))
        self._range = float(np.ptp(self._cells))

    def lag_s(self, parameter: float) -> float:
        return self.cell_s * math.sinh(parameter)

    def term(self, kind: LagKind | None) -> Term:
        if kind is None:
            return Term(lambda time_s: self._integral(self._cells, time_s), _FIXED)
        if kind == "thermal":
            lags = np.linspace(0, math.asinh(self._longest_s / self.cell_s), 17)
        else:
            lags = np.linspace(-1, 1, 33) * math.asinh(self._longest_delay_s() / self.cell_s)
        grid = np.column_stack([np.append(lags, lags[:2]), np.append(0 * lags, [-1, 1])])
        return Term(self._thermal if kind == "thermal" else self._delayed, grid)

    def _longest_delay_s(self) -> float:
        """A cycling temperature, delayed by half a cycle, would pass for the opposite sign."""
        power = np.abs(np.fft.rfft(self._cells - self._cells.mean(), 2 * _CELLS)) ** 2
        unlike = np.flatnonzero(np.fft.irfft(power)[:_CELLS] <= 0)
        return min(self._longest_s, self.cell_s * max(unlike[0] if len(unlike) else _CELLS, 1))

    def _integral(self, cells: Floats, time_s: Floats) -> Floats:
        inside_s = time_s.clip(self._edges_s[0], self._edges_s[-1])
        held = (time_s - inside_s) * np.where(time_s < inside_s, cells[0], cells[-1])
        areas = np.append(0, np.cumsum(cells)) * self.cell_s
        return np.interp(inside_s, self._edges_s, areas) + held

    def _thermal(self, time_s: Floats, lag: float, before: float) -> Floats:
        memory = max(math.sinh(lag), 0.0)
        cells = self._cells  # by the trapezoid rule
        first = (0.5 + memory) * cells[0] + memory * before * self._range
        driving = np.append(first, (cells[1:] + cells[:-1]) / 2)
        recursion = np.repeat([[0.5 + memory], [0.5 - memory]], _CELLS, axis=1)
        return self._integral(solve_banded((1, 0), recursion, driving, check_finite=False), time_s)

    def _delayed(self, time_s: Floats, lag: float, before: float) -> Floats:
        lag_s = self.lag_s(lag)
        earlier_s = time_s - lag_s
        beyond_s = earlier_s - earlier_s.clip(self._edges_s[0], self._edges_s[-1])
        ramp = before * self._range / (abs(lag_s) + self.cell_s)
        return self._integral(self._cells, earlier_s) + ramp * beyond_s * np.abs(beyond_s) / 2


def _less_sensor_noise(cells: Floats, readings: int) -> Floats:
    """A Wiener filter. Noise that the oscillator never felt would shrink the coefficient."""
    highest = min(readings, _CELLS) // 2
    if highest < _FEWEST_FOR_A_FLOOR:
        return cells
    spectrum = dct(cells, norm="ortho")
    floor = np.median(spectrum[highest // 2 : highest] ** 2) / _MEDIAN_OF_A_SQUARE
    bands = np.rint(_BANDS * np.log1p(np.arange(_CELLS) / _NARROWEST_BAND / _BANDS)).astype(int)
    power = (np.bincount(bands, spectrum**2) / np.bincount(bands))[bands]
    is_real = power > 2 * floor
    spectrum[is_real] *= 1 - floor / power[is_real]
    return idct(spectrum * is_real, norm="ortho")
