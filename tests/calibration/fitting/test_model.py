import numpy as np
import pytest

from calibration.fitting.model import allan_terms, spectrum_terms
from calibration.phase_filter import PhaseFilter

T = 0.25
TAU_S = T * np.array([1, 2, 5, 1000])
FILTERS = [PhaseFilter(T), PhaseFilter(T, T / 4), PhaseFilter(T, T), PhaseFilter(3 * T, T)]


def test_instants_follow_the_paper():
    np.testing.assert_allclose(allan_terms(TAU_S, T), [3 / TAU_S**2, 1 / TAU_S, TAU_S / 3])


def test_a_plain_mean_halves_white_frequency_noise_at_one_period():
    white_phase, white_frequency, walk = allan_terms(TAU_S, T, PhaseFilter(T))
    np.testing.assert_allclose(white_phase, 3 / TAU_S**2, rtol=1e-5)
    np.testing.assert_allclose(white_frequency, (1 - T / (2 * TAU_S)) / TAU_S, rtol=1e-5)
    assert walk[0] == pytest.approx(11 / 40 * T, rel=1e-5)  # the modified Allan variance's


@pytest.mark.parametrize("filter", FILTERS)
def test_agrees_with_the_energy_of_the_filters_taps(filter):
    step_s = T / 400
    taps = filter.taps(step_s)
    for factor in (1, 2, 5):
        comb = np.zeros(800 * factor + 1)
        comb[:: 400 * factor] = [1, -2, 1]
        on_phase = np.convolve(comb, taps)
        on_frequency = np.cumsum(on_phase)
        energies = [
            np.sum(on_phase**2) * filter.averaging_s / step_s,
            np.sum(on_frequency**2) * step_s,
            np.sum(np.cumsum(on_frequency) ** 2) * step_s**3,
        ]
        expected = np.array(energies) / (2 * (factor * T) ** 2)
        np.testing.assert_allclose(allan_terms(factor * T, T, filter)[:, 0], expected, rtol=3e-4)


@pytest.mark.parametrize("filter", [PhaseFilter(), *FILTERS])
def test_the_spectrum_integrates_to_the_allan_variance(filter):
    offset_hz = (np.arange(2000) + 0.5) / (4000 * T)
    response = 8 * np.sin(np.pi * offset_hz * 2 * T) ** 4 / (2 * T) ** 2
    variance = np.mean(spectrum_terms(offset_hz, T, filter) * response, axis=1) / T
    np.testing.assert_allclose(variance, allan_terms(2 * T, T, filter)[:, 0], rtol=1e-6)
