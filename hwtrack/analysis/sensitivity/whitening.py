"""Least squares when the noise is a clock's: steeply coloured, and of unknown shape."""

import numpy as np
from scipy.fft import dct

from calibration.arrays import Floats

_LARGEST_ORDER = 40
_PASSES = 3
_SLOWEST_KEPT = 16  # slower cosines than this are too few to show their own noise level
_FEWEST_ROWS = 100


def whitened(table: Floats) -> Floats:
    """`table` transformed so that regressing its first column on the others leaves white noise.

    An autoregression removes most of the colour, and skips rows that are NaN. It cannot follow
    the slowest noise, so each octave of a cosine transform is then scaled to its own residual.
    """
    white = _filtered(table, np.array([1.0, -1.0]))
    for _ in range(_PASSES):
        residual = table[:, 0] - table[:, 1:] @ least_squares(white[:, 1:], white[:, 0])
        white = _filtered(table, _prediction_error_taps(residual))
    white = dct(white, axis=0, norm="ortho")[_SLOWEST_KEPT:]
    edges = 2 * _SLOWEST_KEPT * 2 ** np.arange(int(np.log2(len(white) / (2 * _SLOWEST_KEPT))))
    for _ in range(_PASSES):
        residual = white[:, 0] - white[:, 1:] @ least_squares(white[:, 1:], white[:, 0])
        # The fit absorbs part of the noise in the rows that it leans on.
        freedom = 1 - (np.linalg.qr(white[:, 1:])[0] ** 2).sum(axis=1)
        for band in map(slice, [0, *edges], [*edges, None]):
            white[band] /= np.sqrt(residual[band] @ residual[band] / freedom[band].sum())
    return white


def least_squares(regressors: Floats, target: Floats) -> Floats:
    """The coefficients, whatever the sizes of the regressors."""
    sizes = np.linalg.norm(regressors, axis=0)
    sizes[sizes == 0] = 1.0
    return (np.linalg.lstsq(regressors / sizes, target)[0].T / sizes).T


def _prediction_error_taps(residual: Floats) -> Floats:
    known = int(np.isfinite(residual).sum())
    order = min(_LARGEST_ORDER, known // 25)
    while True:
        windows = np.lib.stride_tricks.sliding_window_view(residual, order + 1)
        windows = windows[np.isfinite(windows).all(axis=1)]
        if order == 1 or len(windows) > known / 2:
            return np.append(1.0, -least_squares(windows[:, -2::-1], windows[:, -1]))
        order //= 2  # frequent gaps leave too few long windows


def _filtered(table: Floats, taps: Floats) -> Floats:
    white = np.column_stack([np.convolve(column, taps, "valid") for column in table.T])
    white = white[np.isfinite(white[:, 0])]
    if len(white) < _FEWEST_ROWS:
        raise ValueError("The recording has too many gaps to estimate the sensitivity.")
    return white
