import numpy as np
import pytest

from hwtrack.extraction.following.kernels import to_polar
from tests.support.tones import noise


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_polar_form_equals_numpy(scale):
    values = scale * np.concatenate([noise(1000, 1), [1, -1, 1j, -1j, -1 + 1e-17j]])
    angle, magnitude = values.real.copy(), values.imag.copy()
    to_polar(angle, magnitude, 0j)
    assert np.exp(2j * np.pi * angle) == pytest.approx(values / np.abs(values), abs=1e-13)
    assert magnitude == pytest.approx(np.abs(values), rel=1e-15)
