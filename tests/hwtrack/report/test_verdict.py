import numpy as np
import pytest

import hwtrack
from hwtrack.report import verdict


@pytest.fixture(scope="module")
def flickering():
    """Instants of a time error whose one-sided spectrum is 2e-18/f s², so h1 is 4π²·2e-18."""
    white = np.fft.rfft(np.random.default_rng(4).normal(0, 1e-9, 2**18))
    shaped = np.append(0, white[1:] / np.sqrt(np.fft.rfftfreq(2**18)[1:]))
    return hwtrack.characterize(hwtrack.PhaseRecord(np.fft.irfft(shaped)[::64], "s", 1.0))


@pytest.mark.slow
def test_flicker_phase_noise_is_among_the_terms(flickering):
    shown = {symbol: value for symbol, value, _ in verdict.parameters(flickering, False)}
    assert float(shown["h1"].split()[0]) == pytest.approx(4 * np.pi**2 * 2e-18, rel=0.2, abs=0)


@pytest.mark.slow
def test_a_few_updates_do_not_show_that_a_model_holds(flickering):
    headings, rows = verdict.tracking_table(flickering.tracking.rows, None)
    judged = [row[headings.index("Model")] for row in rows]
    assert (judged[0], judged[-1]) == ("holds", "unsure")
