"""Clocks with a known trend, made with numpy alone."""

import numpy as np

from calibration.arrays import Floats

DAY_S = 86400.0
# Allan deviations: of white phase and white frequency noise at 1 s, the flicker floor, and of
# the random walk at 1 s.
CLOCKS = {
    "white": (2e-11, 3e-12, 0.0, 0.0),
    "flicker": (2e-11, 1e-12, 1e-12, 0.0),
    "random walk": (0.0, 1e-12, 0.0, 1e-13),
    "all four": (1e-10, 1e-11, 3e-13, 3e-15),
}


def noise_s(random: np.random.Generator, clock: str, points: int, period_s: float) -> Floats:
    """Time error."""
    white_phase, white, flicker, walk = CLOCKS[clock]
    cycles = np.fft.rfftfreq(8 * points)[1:]
    spectrum = np.fft.rfft(random.standard_normal(8 * points))[1:] / np.sqrt(cycles)
    pink = np.fft.irfft(np.append(0, spectrum))[:points] / np.sqrt(4 * np.log(2))
    draws = random.standard_normal((3, points))
    frequency = white / np.sqrt(period_s) * draws[0] + flicker * pink
    frequency += walk * np.sqrt(3 * period_s) * np.cumsum(draws[1])
    return period_s * np.cumsum(frequency) + white_phase / np.sqrt(3) * draws[2]


def integrated_s(frequency: Floats, period_s: float) -> Floats:
    """The time error of a frequency that is given at the points."""
    return period_s * (np.cumsum(frequency) - frequency / 2)


def room_celsius(time_s: Floats, random: np.random.Generator) -> Floats:
    """A day's swing, an air conditioner and a slower cycle."""
    turns = random.uniform(0, 2 * np.pi, 3)
    swings = zip((1.0, 0.4, 0.3), (DAY_S, 3100.0, 11_700.0), turns, strict=True)
    return 22 + sum(size * np.sin(2 * np.pi * time_s / each_s + at) for size, each_s, at in swings)


def through_mass(celsius: Floats, lag_s: float, period_s: float) -> Floats:
    """The response of a first-order lag. Its first few lags are not yet right."""
    cycles_hz = np.fft.rfftfreq(2 * len(celsius), period_s)
    spectrum = np.fft.rfft(celsius - celsius[0], 2 * len(celsius))
    return (
        celsius[0] + np.fft.irfft(spectrum / (1 + 2j * np.pi * cycles_hz * lag_s))[: len(celsius)]
    )
