"""The steady state of a Kalman filter whose system need not be stabilizable.

Dasgupta, Brown and Wang. Modes that noise cannot reach, on or inside the unit circle, come to be
known exactly, so the solution is zero there. On the other modes it is the stabilizing solution of
a smaller equation, padded with zeros.
"""

import warnings

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from calibration.arrays import Floats
from calibration.noise.doubling import settled_covariance, symmetric
from hwtrack.arrays.decomposition import ON_CIRCLE, decompose, growing_modes, mode_sizes

_MOST_NEWTON_STEPS = 100
_SHARPEST = 1e10
_SETTLED = 1e-14
_ACCEPTABLE = 1e-6
_ILL_CONDITIONED = "The system is too nearly undetectable for its steady state to be computed."


def strong_riccati(F: ArrayLike, H: ArrayLike, Q: ArrayLike, R: ArrayLike) -> Floats:
    """The steady prediction covariance: P = F·(P - P·Hᵀ·(H·P·Hᵀ + R)⁻¹·H·P)·Fᵀ + Q.

    Of the solutions it is the strong one, which leaves no pole of the filter outside the unit
    circle, and which the filter approaches from any positive definite start. (F, H) must be
    detectable, Q positive semidefinite and R positive definite. States may be in any units.

    Args:
        F: The transition, (states, states).
        H: What is observed, (observations, states).
        Q: The process noise's covariance.
        R: The observation noise's covariance.
    """
    transition, observation, noise = _checked(F, H, Q, R)
    _require_detectable(transition, observation)
    split = decompose(transition, noise)
    growing, onto_growing = growing_modes(split.unreachable_part(transition))
    count = split.reachable
    basis = np.hstack([split.basis[:, :count], split.basis[:, count:] @ growing])
    inverse = np.vstack([split.inverse[:count], onto_growing @ split.inverse[count:]])
    if not basis.size:
        return np.zeros_like(transition)
    try:
        reduced = _stabilizing(
            inverse @ transition @ basis, observation @ basis, inverse @ noise @ inverse.T
        )
    except np.linalg.LinAlgError as error:
        raise ValueError(_ILL_CONDITIONED) from error
    return symmetric(basis @ reduced @ basis.T)


def _stabilizing(transition: Floats, observation: Floats, noise: Floats) -> Floats:
    """The solution for R = I, when noise reaches every mode that does not grow."""
    information = observation.T @ observation
    growth = mode_sizes(transition)[1].max()
    if growth <= 1 + ON_CIRCLE:
        # Doubling loses digits when measurements are nearly exact; coarser ones start Newton off.
        coarsening = max(np.trace(information @ noise) / _SHARPEST, 1.0)
        guess = settled_covariance(transition, information / coarsening, noise)
        return _newton(transition, observation, noise, guess)
    # From zero, a filter would never doubt a growing mode that noise misses. More noise, on the
    # scale at which states are seen, gives a stabilizing gain; Newton's method does the rest.
    seen = information
    for _ in noise:
        seen = information + transition.T @ seen @ transition / growth**2
    more = np.diag([1 / amount if amount > 0 else 0.0 for amount in seen.diagonal()])
    start = symmetric(noise + more)
    scale = np.sqrt(np.where(start.diagonal() > 0, start.diagonal(), 1.0))
    scales = np.outer(scale, scale)
    guess = scipy.linalg.solve_discrete_are(
        (transition * scale / scale[:, None]).T,
        (observation * scale).T,
        start / scales,
        np.eye(len(observation)),
    )
    return _newton(transition, observation, noise, guess * scales)


def _newton(transition: Floats, observation: Floats, noise: Floats, covariance: Floats) -> Floats:
    """Hewer's iteration, until rounding stops its progress."""
    best, least = covariance, np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        innovation = observation @ covariance @ observation.T + np.eye(len(observation))
        gain = transition @ np.linalg.solve(innovation, observation @ covariance).T
        closed = transition - gain @ observation
        residual = symmetric(closed @ covariance @ closed.T + gain @ gain.T + noise - covariance)
        scale = np.sqrt(np.abs(covariance.diagonal()) + _SETTLED**2 * np.abs(covariance).max())
        residual /= np.outer(scale, scale)
        size = np.abs(residual).max()
        if size < least:
            best, least = covariance, size
        elif least < _ACCEPTABLE:
            break
        if size < _SETTLED:
            break
        with warnings.catch_warnings():  # the residual is the judge of an ill-conditioned step
            warnings.simplefilter("ignore")
            step = scipy.linalg.solve_discrete_lyapunov(closed * scale / scale[:, None], residual)
        covariance = covariance + symmetric(step) * np.outer(scale, scale)
    if least > _ACCEPTABLE or mode_sizes(closed)[1].max() > 1 + _ACCEPTABLE:
        raise ValueError(_ILL_CONDITIONED)
    return best


def _require_detectable(transition: Floats, observation: Floats) -> None:
    hidden = decompose(transition.T, observation.T @ observation).unreachable_part(transition.T)
    largest = mode_sizes(hidden)[1].max(initial=0.0)
    if largest >= 1 - ON_CIRCLE:
        raise ValueError(
            f"The system is not detectable: H does not see a mode of F of magnitude {largest:.6g}, "
            "so its error never settles. Observe that mode, or take it out of the state."
        )


def _checked(
    F: ArrayLike, H: ArrayLike, Q: ArrayLike, R: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """F, H in units where R = I, and Q."""
    transition, observation = _matrix("F", F), _matrix("H", H)
    states, outputs = len(transition), len(observation)
    if transition.shape != (states, states) or observation.shape != (outputs, states):
        raise ValueError(
            f"F must be square and H have as many columns, not {transition.shape} and "
            f"{observation.shape}."
        )
    noise, measurement_noise = _covariance("Q", Q, states), _covariance("R", R, outputs)
    try:
        root = np.linalg.cholesky(measurement_noise)
    except np.linalg.LinAlgError as error:
        raise ValueError("R must be positive definite: every measurement needs noise.") from error
    return transition, scipy.linalg.solve_triangular(root, observation, lower=True), noise


def _matrix(name: str, values: ArrayLike) -> Floats:
    matrix = np.atleast_2d(np.asarray(values))
    if matrix.ndim != 2 or not matrix.size or matrix.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be a matrix of real numbers.")
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} must hold only finite numbers.")
    return matrix.astype(float)


def _covariance(name: str, values: ArrayLike, size: int) -> Floats:
    matrix = _matrix(name, values)
    if matrix.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, not {matrix.shape}.")
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = scale.max() or 1.0
    correlation = matrix / scale / scale[:, None]
    lopsided = np.abs(correlation - correlation.T).max() > 1e-8
    if lopsided or np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise ValueError(f"{name} must be a covariance: symmetric and positive semidefinite.")
    return symmetric(matrix)
