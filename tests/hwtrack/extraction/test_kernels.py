import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from hwtrack.extraction.demodulation.kernels import mix_down, to_polar
from tests.support.tones import noise


@pytest.mark.parametrize("points", [1, 2, 5, 8, 11])
@pytest.mark.parametrize(("stride", "length"), [(250, 250), (7, 33), (3000, 5001)])
@pytest.mark.parametrize("stored", [np.float32, np.int16])
def test_mixing_equals_a_matrix_product(points, stride, length, stored):
    random = np.random.default_rng(points)
    values = random.normal(0, 1000, (points - 1) * stride + length).astype(stored)
    values.flags.writeable = False
    taps = random.normal(0, 1 / length, (2, length)).astype(np.float32)
    sums = np.full((3, points), np.nan)
    mix_down(values, stride, taps, np.float32(2500), sums)
    windows = sliding_window_view(values.astype(float), length)[::stride]
    assert sums[:2] == pytest.approx(taps @ windows.T, abs=1e-3)
    assert sums[2].tolist() == (abs(windows) >= 2500).sum(axis=1).tolist()


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_polar_form_equals_numpy(scale):
    values = scale * np.concatenate([noise(1000, 1), [1, -1, 1j, -1j, -1 + 1e-17j]])
    angle, magnitude = values.real.copy(), values.imag.copy()
    to_polar(angle, magnitude, 0j)
    assert np.exp(2j * np.pi * angle) == pytest.approx(values / np.abs(values), abs=1e-13)
    assert magnitude == pytest.approx(np.abs(values), rel=1e-15)
