"""A crystal's sensitivity to acceleration, γ, from phase and acceleration recorded together.

Time error is γ·∫a + u·∬a/c plus the clock's own noise, so it is a regression. Only the
directions that were shaken are fitted.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from calibration.arrays import Floats, require_positive
from calibration.estimates import Estimate
from calibration.motion import LIGHT_M_S
from calibration.record import PhaseRecord
from drivers.findings import Finding, findings_json
from hwtrack.analysis.sensitivity.whitening import least_squares, whitened
from hwtrack.results import Result
from hwtrack.sources.acceleration_log import AccelerationLog

_FEWEST_POINTS = 200
_SPLINE_DEGREE = 5  # straight lines would lose 12 % of a shake at a fifth of the sensor's rate
_GAP_READINGS = 3.5
_ABOVE_NOISE = 4.0  # a shaken direction has this many times the power of the sensor's noise
_ABOVE_CROSSTALK = 1e-3  # and this share of the strongest one's: sensors' axes leak 1 to 2 %
_OFF_AXIS = 0.02
_CLEAR_SIGMAS = 3.0


@dataclass(frozen=True)
class Component:
    """γ along one unit vector in the sensor's axes, and that vector's cosine to the receiver."""

    axis: tuple[float, ...]
    sensitivity_s2_m: Estimate
    line_of_sight: Estimate


@dataclass(frozen=True)
class Sensitivity(Result):
    """`axes` has γ along each of the sensor's axes, or None where the shake does not reveal it.

    `shaken` has it along each independent direction that was shaken, strongest first.
    """

    axes: tuple[Estimate | None, ...]
    shaken: tuple[Component, ...]
    duration_s: float
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        figures = {"axes_s2_m": self.axes, "shaken": self.shaken, "duration_s": self.duration_s}
        return {"sensitivity": figures} | findings_json(self.warnings)


def estimate_sensitivity(
    record: PhaseRecord, log: AccelerationLog, noise_m_s2: float = 0.01
) -> Sensitivity:
    """A crystal's sensitivity to acceleration, γ, from a recording in which it was shaken.

    Args:
        record: Its phase.
        log: The accelerometer's readings, on the record's time axis.
        noise_m_s2: The RMS noise of one reading. Default: 0.01.
    """
    require_positive("The accelerometer's noise", noise_m_s2)
    complete = np.isfinite(log.acceleration_m_s2).all(axis=1)
    reading_s, readings = log.time_s[complete], log.acceleration_m_s2[complete]
    if len(reading_s) < _FEWEST_POINTS:
        raise ValueError(f"The accelerometer log needs {_FEWEST_POINTS} complete readings or more.")
    axes = readings.shape[1]
    time_s, steps_s, spread_s = _phase_steps(record, reading_s)
    # Noise alone, sent the same way, shows how much of the regressors is not motion.
    noise = noise_m_s2 * np.random.default_rng(0).standard_normal((len(reading_s), 1))
    columns = np.column_stack([readings - readings.mean(axis=0), noise])
    velocity, position = _integrated_steps(reading_s, columns, time_s, spread_s)
    # A frequency offset, and the drift that the sensor's bias feigns.
    trend = np.vander(np.linspace(-1, 1, len(steps_s)), 2)
    table = np.column_stack([steps_s, trend, velocity, position / LIGHT_M_S])

    white = whitened(table)
    white -= white[:, 1:3] @ least_squares(white[:, 1:3], white)
    crystal, doppler = white[:, 3 : 4 + axes], white[:, 4 + axes :]
    directions = _shaken_directions(crystal[:, :-1], crystal[:, -1])
    regressors = np.hstack([crystal[:, :-1] @ directions, doppler[:, :-1] @ directions])
    noise_pair = np.column_stack([crystal[:, -1], doppler[:, -1]])
    noise_gram = np.kron(noise_pair.T @ noise_pair, np.eye(directions.shape[1])).astype(float)
    values, covariance = _regress(regressors, white[:, 0], noise_gram)
    duration_s = float(np.isfinite(steps_s).sum() * (time_s[1] - time_s[0]))
    found = _result(directions, values, covariance, duration_s)
    return replace(found, warnings=(*record.origin.warnings, *log.warnings, *found.warnings))


def _phase_steps(record: PhaseRecord, reading_s: Floats) -> tuple[Floats, Floats, float]:
    """Times at about the sensor's rate, the time error's steps, and each point's RMS extent."""
    reading_period_s = float(np.median(np.diff(reading_s)))
    group = max(1, int(reading_period_s / record.period_s))
    count = len(record) // group
    time_s, error_s, segment = (
        values[: count * group].reshape(count, group)
        for values in (
            record.time_s,
            record.time_error_s,
            np.searchsorted(record.breaks, np.arange(len(record)), side="right"),
        )
    )
    time_s, error_s = time_s.mean(axis=1), error_s.mean(axis=1)
    # The spline is not to be trusted near the log's ends and gaps.
    margin_s = group * record.period_s + _SPLINE_DEGREE * reading_period_s
    gaps = np.flatnonzero(np.diff(reading_s) > _GAP_READINGS * reading_period_s)
    starts_s = np.append(reading_s[0], reading_s[gaps + 1]) + margin_s
    ends_s = np.append(reading_s[gaps], reading_s[-1]) - margin_s
    stretch = np.searchsorted(starts_s, time_s) - 1
    error_s[(stretch < 0) | (time_s > ends_s[stretch])] = np.nan
    joined = (segment[:-1, 0] == segment[1:, -1]) & (stretch[:-1] == stretch[1:])
    steps_s = np.where(joined, np.diff(error_s), np.nan)
    if np.isfinite(steps_s).sum() < _FEWEST_POINTS:
        raise ValueError(
            f"The phase ({record.start_s:.4g} to {record.time_s[-1]:.4g} s) and the accelerometer "
            f"({reading_s[0]:.4g} to {reading_s[-1]:.4g} s) share fewer than {_FEWEST_POINTS} "
            "points. Record for longer, shorten --period, or check --accelerometer-start."
        )
    step_s = record.period_s / 64
    taps = record.filter.taps(step_s)
    extent_s2 = taps @ ((np.arange(len(taps)) - (len(taps) - 1) / 2) * step_s) ** 2
    return time_s, steps_s, math.sqrt(extent_s2 + (group**2 - 1) * record.period_s**2 / 12)


def _integrated_steps(
    reading_s: Floats, readings: Floats, time_s: Floats, spread_s: float
) -> list[Floats]:
    """Steps of velocity and of position, averaged as the phase points were."""
    spline = make_interp_spline(reading_s, readings, k=_SPLINE_DEGREE)
    offsets, weights = np.polynomial.legendre.leggauss(3)
    times_s = np.clip(time_s + math.sqrt(3) * spread_s * offsets[:, None], *reading_s[[0, -1]])
    integrals = (spline.antiderivative(order)(times_s) for order in (1, 2))
    return [np.diff(np.tensordot(weights / 2, values, 1), axis=0) for values in integrals]


def _shaken_directions(velocity: Floats, noise: Floats) -> Floats:
    """Unit vectors as columns, strongest first, each with its largest entry positive."""
    powers, vectors = np.linalg.eigh(velocity.T @ velocity)
    shaken = powers > max(_ABOVE_NOISE * noise @ noise, _ABOVE_CROSSTALK * powers[-1])
    if not shaken.any():
        raise ValueError(
            "The accelerometer shows no shaking above its noise, so the recording reveals nothing "
            "of the sensitivity. Shake harder, or check --accelerometer-noise and the unit."
        )
    vectors = vectors[:, shaken][:, ::-1]
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(shaken.sum())])


def _regress(regressors: Floats, target: Floats, noise_gram: Floats) -> tuple[Floats, Floats]:
    """Coefficients and their covariance. Noise in the regressors would pull them toward zero."""
    sizes = np.linalg.norm(regressors, axis=0)
    scaled, scales = regressors / sizes, np.outer(sizes, sizes)
    gram = scaled.T @ scaled
    # An overstated noise level must not empty the matrix.
    share = min(
        1.0, 0.5 / np.abs(np.linalg.eigvals(np.linalg.solve(gram, noise_gram / scales))).max()
    )
    inverse = np.linalg.inv(gram - share * noise_gram / scales)
    values = inverse @ scaled.T @ target
    residual = target - scaled @ values
    variance = residual @ residual / (len(target) - len(values))
    return values / sizes, variance * inverse @ gram @ inverse / scales


def _result(
    directions: Floats, values: Floats, covariance: Floats, duration_s: float
) -> Sensitivity:
    count = directions.shape[1]
    spreads = np.sqrt(covariance.diagonal())
    shaken = tuple(
        Component(
            tuple(directions[:, i].tolist()),
            _estimate(values[i], spreads[i]),
            _estimate(values[count + i], spreads[count + i]),
        )
        for i in range(count)
    )
    axes: list[Estimate | None] = []
    for row in directions:
        # The part of the axis that was not shaken could hold as much γ as the part that was.
        unseen = math.sqrt(max(1 - row @ row, 0.0))
        variance = (
            row @ covariance[:count, :count] @ row + unseen**2 * values[:count] @ values[:count]
        )
        axes.append(_estimate(row @ values[:count], variance**0.5) if unseen < _OFF_AXIS else None)
    warnings = []
    if count < len(directions):
        message = (
            f"The shake spans {count} of 3 directions. The sensitivity across "
            f"{'it' if count == 1 else 'them'} is unknown, not zero: shake that way too."
        )
        warnings.append(Finding("geometry", message))
    if np.all(np.abs(values[:count]) < _CLEAR_SIGMAS * spreads[:count]):
        message = (
            "The sensitivity is not clear of the clock's noise. Shake harder, faster or for "
            "longer, and check that both recordings share one time axis."
        )
        warnings.append(Finding("short-record", message))
    if np.any(np.abs(values[count:]) > 1.05 + _CLEAR_SIGMAS * spreads[count:]):
        message = (
            "The phase shows more Doppler than this motion can cause, so the sensitivity is "
            "doubtful. Check --accelerometer-start and the unit, and that no cable flexes."
        )
        warnings.append(Finding("accelerometer", message))
    return Sensitivity(tuple(axes), shaken, duration_s, tuple(warnings))


def _estimate(value: float, spread: float) -> Estimate:
    return Estimate(float(value), float(value - spread), float(value + spread))
