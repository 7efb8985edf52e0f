import numpy as np
import pytest

from hwtrack.extraction.extractor import NoToneError
from hwtrack.sources.describing import signal_figures
from tests.support.tones import extracted, noise, phase_error_rad, tone

RATE_HZ = 48_000


def offset_hz(record):
    return signal_figures(record)["offset_hz"]


@pytest.mark.parametrize("frequency_hz", [-23_900.3, -4500.25, -3.2, 0, 0.01, 17.5, 12_000, 23_990])
def test_finds_the_tone_anywhere_in_the_band(frequency_hz):
    record = extracted(tone(frequency_hz, RATE_HZ, 4, 60), RATE_HZ)
    assert offset_hz(record) == pytest.approx(frequency_hz, abs=1e-3)
    assert (record.gaps, record.slips) == (0, 0)


@pytest.mark.parametrize("frequency_hz", [2000.3, -35.7, 9])
@pytest.mark.parametrize("dc", [0.002, 0.01 - 0.02j, 0.4j])
def test_a_dc_spike_neither_wins_nor_ripples_the_phase(frequency_hz, dc):
    record = extracted(
        tone(frequency_hz, RATE_HZ, 8, 70, amplitude=0.02) + np.complex64(dc), RATE_HZ
    )
    thermal_rad = np.sqrt(1 / (2 * 1e7 * record.period_s))
    assert np.std(phase_error_rad(record, frequency_hz)) == pytest.approx(thermal_rad, rel=0.12)
    assert ("--tone 0" in " ".join(record.origin.warnings)) == (abs(dc) > 0.02)


def test_a_slow_carrier_at_zero_beats_a_weak_spur():
    samples = tone(0.02, RATE_HZ, 8, 70) + tone(5000, RATE_HZ, 8, amplitude=0.02)
    assert offset_hz(extracted(samples, RATE_HZ)) == pytest.approx(0.02, abs=1e-3)


def test_a_carrier_at_zero_is_not_mistaken_for_its_sidebands():
    samples = tone(0, RATE_HZ, 8, 70, phase=lambda time_s: 0.1 * np.sin(2 * np.pi * 50 * time_s))
    assert offset_hz(extracted(samples, RATE_HZ)) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("hint_hz", "expected_hz"), [(None, 1000), (1290, 1300), (1e7 + 1310, 1300)]
)
def test_a_hint_picks_the_weaker_of_two_tones(hint_hz, expected_hz):
    samples = tone(1000, RATE_HZ, 4, 80) + tone(1300, RATE_HZ, 4, amplitude=0.05)
    record = extracted(samples, RATE_HZ, tone_hz=hint_hz, centre_hz=1e7)
    assert np.std(phase_error_rad(record, expected_hz)) < 0.01


def test_a_hint_with_nothing_near_it_is_refused():
    with pytest.raises(NoToneError, match="near -9000 Hz"):
        extracted(tone(1000, RATE_HZ, 2, 60), RATE_HZ, tone_hz=-9000)
    with pytest.raises(ValueError, match="outside the band"):
        extracted(tone(1000, RATE_HZ, 2, 60), RATE_HZ, tone_hz=30_000)


def test_a_steady_tone_beats_a_stronger_burst():
    samples = tone(1000, RATE_HZ, 4, 70, amplitude=0.05)
    samples[5000:15_000] += tone(-7000, RATE_HZ, 1)[:10_000]
    assert offset_hz(extracted(samples, RATE_HZ)) == pytest.approx(1000, abs=1e-3)


def test_a_tone_far_under_the_noise_of_one_sample():
    record = extracted(tone(7321.4, RATE_HZ, 60, 20), RATE_HZ)  # -27 dB in each sample
    assert offset_hz(record) == pytest.approx(7321.4, abs=2e-3)
    assert record.origin.cn0_dbhz == pytest.approx(20, abs=2)
    assert (record.gaps, record.slips) == (0, 0)


def test_a_tone_that_starts_late():
    samples = noise(10 * RATE_HZ, 1e-4).astype(np.complex64)
    samples[7 * RATE_HZ :] += tone(500.5, RATE_HZ, 3)
    record = extracted(samples, RATE_HZ)
    assert offset_hz(record) == pytest.approx(500.5, abs=1e-3)
    assert record.missing * record.period_s == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize("frequency_hz", [31.3, 1000, 23_000.5])
def test_a_real_tone_is_free_of_its_image(frequency_hz):
    record = extracted(tone(frequency_hz, RATE_HZ, 6).real + np.float32(0.1), RATE_HZ, centre_hz=0)
    assert np.abs(phase_error_rad(record, frequency_hz)).max() < 1e-4
    assert record.carrier_hz == pytest.approx(frequency_hz, abs=0.5)


def fsk(seed):
    bits = np.random.default_rng(seed).choice([-1, 1], 4 * 1200).repeat(RATE_HZ // 1200)
    return tone(3000, RATE_HZ, 4, 70, phase=lambda _: np.cumsum(bits) * 2 * np.pi * 437 / RATE_HZ)


def narrow_noise(seed):
    return np.convolve(noise(4 * RATE_HZ, 1e-3, seed), np.hanning(400), "same")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: noise(4 * RATE_HZ, 0.1, seed),
        lambda seed: np.zeros(1000 * seed + 10, np.complex64),
        lambda seed: np.full(1000 * seed + 10, np.nan, np.complex64),
        fsk,
        lambda seed: fsk(seed) + np.complex64(0.02),
        narrow_noise,
    ],
    ids=["noise", "zeros", "nan", "fsk", "fsk with dc", "narrow noise"],
)
def test_samples_with_no_steady_tone_are_refused(make, seed):
    with pytest.raises(NoToneError, match="No steady tone"):
        extracted(make(seed), RATE_HZ)
