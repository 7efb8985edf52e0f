"""Undoing what a record's filter does to its spectrum: it droops, and lets aliases in."""

import math
from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.phase_filter import PhaseFilter
from calibration.stability.spectrum.results import PhaseNoise, Spur

_SLOPES = np.array([0.0, -2.0, -4.0])
_ALIASES = np.arange(-64, 65)
_FITTED_FROM_CYCLES = 0.05  # in each period
# Beyond this share of aliases, a level says more about offsets that the record cannot show.
_MOST_ALIASED = 0.25


def without_droop(noise: PhaseNoise, period_s: float, filter: PhaseFilter) -> PhaseNoise:
    """The aliases depend on the noise's slope, which is fitted to the top decade."""
    if not filter.averaging_s:
        return noise
    cycles = noise.offset_hz * period_s
    folded = np.abs(cycles[:, None] + _ALIASES)
    passed = _power_gain(filter, folded / period_s) * folded ** _SLOPES[:, None, None]
    seen, direct = passed.sum(axis=2), passed[..., len(_ALIASES) // 2]
    top = cycles >= min(_FITTED_FROM_CYCLES, cycles[-1])
    level = 10 ** ((noise.level_dbc_hz[top] - noise.level_dbc_hz[-1]) / 10)
    mix = fitted_mix(seen[:, top], level, noise.averages[top].clip(max=400))
    gain = mix @ seen / (mix @ cycles ** _SLOPES[:, None])
    spur_gains = _power_gain(filter, np.array([spur.offset_hz for spur in noise.spurs]))
    spurs = tuple(
        Spur(spur.offset_hz, spur.level_dbc - 10 * math.log10(passing))
        for spur, passing in zip(noise.spurs, spur_gains, strict=True)
    )
    spoiled = np.logical_or.accumulate(mix @ direct < (1 - _MOST_ALIASED) * (mix @ seen))
    return replace(noise.raised(-10 * np.log10(gain)), spurs=spurs, spoiled=spoiled)


def fitted_mix(terms: Floats, measured: Floats, weights: Floats) -> Floats:
    """The amounts of the rows of `terms`, none negative, whose sum is nearest to `measured`."""
    from scipy.optimize import nnls

    design = (terms / measured * np.sqrt(weights)).T
    scales = np.linalg.norm(design, axis=0)
    return nnls(design / scales, np.sqrt(weights))[0] / scales


def _power_gain(filter: PhaseFilter, offset_hz: Floats) -> Floats:
    """A plain mean, convolved with the edge's own taps."""
    gain = np.sinc(offset_hz * filter.averaging_s)
    if filter.edge_s:
        step_s = filter.edge_s / 64
        edge = PhaseFilter(step_s, filter.edge_s).taps(step_s)
        lags_s = step_s * (np.arange(len(edge)) - (len(edge) - 1) / 2)
        within = offset_hz * step_s < 0.5
        gain = gain * within * (np.cos(2 * np.pi * offset_hz[..., None] * lags_s) @ edge)
    return gain**2
