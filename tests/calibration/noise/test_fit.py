import math

import numpy as np
import pytest

from calibration.noise.fit import SpectralFit, Terms
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.record import PhaseRecord
from tests.support.links import CLOCK, R_RAD2, link, power_law

EVERYTHING = Terms(drift=True, flicker=True, periodic=True)


def fitted(phase, breaks=(), filter=INSTANTS, period_s=1.0):
    record = PhaseRecord(phase, "s", period_s, breaks=np.array(breaks, np.int64), filter=filter)
    return SpectralFit(record).model(EVERYTHING)


def test_three_terms_are_recovered_despite_gaps_and_a_break():
    phase = link(40_000, rate=2.0)[1]
    phase[5000:5050] = np.nan
    phase[20_000:] += 100
    model = fitted(phase, [20_000])
    tau_s = [1, 4, 16, 64]
    found = model.noise.allan_variance(tau_s, model.r_s2)
    assert found == pytest.approx(CLOCK.allan_variance(tau_s, R_RAD2), rel=0.1)


def test_means_are_not_mistaken_for_another_noise():
    phase = link(640_000, r=0, period_s=1 / 32)[0].reshape(-1, 32).mean(axis=1)
    model = fitted(phase, filter=PhaseFilter(1.0))
    assert model.noise.name == "three-term"
    assert model.noise.clock.q1_s == pytest.approx(CLOCK.q1_s, rel=0.05)


def test_flicker_frequency_noise_gives_its_floor():
    model = fitted(np.cumsum(power_law(60_000, -1)))
    deviation = np.sqrt(model.noise.allan_variance([10, 100, 300], model.r_s2))
    assert deviation == pytest.approx(math.sqrt(2 * math.log(2)), rel=0.15)


def test_drift_and_a_sine_are_measured():
    time_s = 0.5 * np.arange(20_000)
    phase = link(20_000, period_s=0.5)[1] + 1e-4 * time_s**2 + 0.1 * np.sin(0.9 * time_s)
    noise = fitted(phase, period_s=0.5).noise
    assert noise.drift_hz == pytest.approx(2e-4, rel=0.15)
    line = max(noise.periodic, key=lambda line: line.rms_s)
    assert line.frequency_hz == pytest.approx(0.9 / math.tau, rel=1e-4)
    assert math.hypot(*(line.rms_s for line in noise.periodic)) == pytest.approx(
        0.1 / math.sqrt(2), rel=0.35
    )
