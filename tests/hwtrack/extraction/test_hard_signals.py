"""Weak, wandering, keyed, doubled and mirrored tones: right, or with a finding."""

import numpy as np
import pytest
from scipy import signal

from drivers.findings import code_of
from hwtrack.extraction.extractor import NoToneError
from hwtrack.sources.describing import signal_figures
from tests.support.tones import extracted, in_blocks, noise, phase_error_rad, tone
from tests.support.wandering import WanderingTone

RATE_HZ = 6000
TIME_S = np.arange(16 * RATE_HZ) / RATE_HZ


def codes(record):
    return {code_of(warning) for warning in record.origin.warnings}


def offset_hz(record):
    return signal_figures(record)["offset_hz"]


def thermal_rad(record, cn0_dbhz):
    return np.sqrt(1 / (2 * 10 ** (cn0_dbhz / 10) * record.period_s))


def scaled(gain, frequency_hz=811.3, cn0_dbhz=75):
    """The tone alone has the gain; the noise stays."""
    power = 0.25**2 / 10 ** (cn0_dbhz / 10) * RATE_HZ
    samples = gain * tone(frequency_hz, RATE_HZ, 16, amplitude=0.25) + noise(len(TIME_S), power)
    return samples.astype(np.complex64)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("carrier_hz", "cn0_dbhz"), [(20e6, 85), (20e6, 45), (1e9, 60)])
def test_a_clean_tone_raises_no_finding(carrier_hz, cn0_dbhz, seed):
    link = WanderingTone(300 * seed - 1111, RATE_HZ, 12, carrier_hz, seed=seed)
    record = extracted(link.samples(cn0_dbhz) + np.complex64(0.01), RATE_HZ)
    assert not record.origin.warnings
    assert not any("lower bound" in note for note in record.origin.notes)
    assert record.origin.cn0_dbhz == pytest.approx(cn0_dbhz, abs=1.2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("carrier_hz", "cn0_dbhz", "duration_s"), [(868e6, 25, 60), (2.4e9, 32, 30), (14e6, 15, 200)]
)
def test_a_weak_wandering_tone_keeps_its_cycles(carrier_hz, cn0_dbhz, duration_s, seed):
    link = WanderingTone(213, 1000, duration_s, carrier_hz, seed=seed)
    record = extracted(link.samples(cn0_dbhz), 1000)
    error_rad = phase_error_rad(record, 213, link.phase)
    assert record.missing < 0.01 * len(record)
    assert np.nanstd(error_rad) < 1.3 * thermal_rad(record, cn0_dbhz) < 0.35


def test_a_tone_too_weak_for_its_clocks_is_refused():
    with pytest.raises(NoToneError):
        extracted(WanderingTone(213, 1000, 60, 2.4e9).samples(15), 1000)


def test_cn0_is_called_a_bound_when_the_phase_moves_within_a_point():
    samples = WanderingTone(500, RATE_HZ, 12, 4e9).samples(75)
    coarse, fine = extracted(samples, RATE_HZ), extracted(samples, RATE_HZ, period_s=0.002)
    assert coarse.origin.cn0_dbhz < 70
    assert "lower bound" in coarse.origin.notes[-1]
    assert fine.origin.cn0_dbhz == pytest.approx(75, abs=1)
    assert "lower bound" not in fine.origin.notes[-1]


@pytest.mark.parametrize(("frequency_hz", "dc"), [(27, 0.03), (-11, 0.02 - 0.05j), (45, 0.2j)])
def test_a_dc_offset_under_a_wandering_tones_skirt_is_subtracted(frequency_hz, dc):
    link = WanderingTone(frequency_hz, RATE_HZ, 12, 900e6, seed=4)
    with_dc, without = (
        extracted(link.samples(75) + np.complex64(offset), RATE_HZ, period_s=0.005)
        for offset in (dc, 0)
    )
    errors_rad = [phase_error_rad(each, frequency_hz, link.phase) for each in (with_dc, without)]
    assert np.std(errors_rad[0] - errors_rad[1]) < 0.3 * thermal_rad(without, 75)
    assert not with_dc.origin.warnings


@pytest.mark.parametrize(("ripple_hz", "depth"), [(100, 0.02), (7, 0.4), (433, 0.6)])
def test_ripple_is_neither_noise_nor_another_signal(ripple_hz, depth):
    record = extracted(scaled(1 + depth * np.sin(2 * np.pi * ripple_hz * TIME_S)), RATE_HZ)
    assert record.origin.cn0_dbhz == pytest.approx(75, abs=1.2)
    assert not record.origin.warnings


def test_points_that_keying_spoils_are_left_out():
    record = extracted(scaled(TIME_S * 2.3 % 1 < 0.22), RATE_HZ)
    assert record.amplitude[~np.isnan(record.phase)].min() > 0.24
    assert np.nanstd(phase_error_rad(record, 811.3)) < 1.3 * thermal_rad(record, 75)
    assert "Left out" in record.origin.notes[-1]


def test_partly_filled_points_stay_where_they_do_no_harm():
    record = extracted(scaled(np.where(TIME_S * 1.37 % 1 < 0.7, 1, 0.4), cn0_dbhz=55), RATE_HZ)
    assert record.missing == 0


@pytest.mark.parametrize(("keying_hz", "duty"), [(6.1, 0.5), (2.3, 0.22)])
def test_keying_within_a_few_points_is_not_noise(keying_hz, duty):
    record = extracted(scaled(TIME_S * keying_hz % 1 < duty), RATE_HZ)
    assert record.origin.cn0_dbhz == pytest.approx(75, abs=2)
    assert offset_hz(record) == pytest.approx(811.3, abs=0.01)


@pytest.mark.parametrize("apart_hz", [0.3, -0.8, 4, 17, -90])
@pytest.mark.parametrize("ratio", [1, 0.7, 0.2])
def test_two_tones_never_give_a_frequency_between_them(apart_hz, ratio):
    samples = scaled(1 + ratio * np.exp(2j * np.pi * apart_hz * TIME_S))
    try:
        record = extracted(samples, RATE_HZ)
    except NoToneError:
        assert (ratio, abs(apart_hz) < 1) == (1, True)
        return
    candidates_hz = [811.3, 811.3 + apart_hz] if ratio == 1 else [811.3]
    nearest_hz = min(candidates_hz, key=lambda hz: abs(hz - offset_hz(record)))
    assert offset_hz(record) == pytest.approx(nearest_hz, abs=0.01)
    clean = np.nanstd(phase_error_rad(record, nearest_hz)) < 2e-3
    assert "interference" in codes(record) or (clean and ratio < 1)


def test_a_line_as_strong_as_the_tone_is_named_unless_one_was_chosen():
    samples = scaled(1 + 0.9 * np.exp(2j * np.pi * 500 * TIME_S))
    assert "+1311.2" in extracted(samples, RATE_HZ).origin.warnings[0]
    assert not extracted(samples, RATE_HZ, tone_hz=811).origin.warnings


def test_a_sideband_of_deep_frequency_modulation_is_not_passed_off_as_the_carrier():
    record = extracted(scaled(np.exp(2.4j * np.sin(2 * np.pi * 60 * TIME_S))), RATE_HZ)
    assert "sidebands" in " ".join(record.origin.warnings)


def test_samples_with_no_q_have_no_sign():
    record = extracted(scaled(1).real.astype(np.complex64), RATE_HZ)
    assert "sign is unknown" in record.origin.warnings[0]


@pytest.mark.parametrize(
    "added",
    [
        0.04 * np.exp(2j * np.pi * 1270 * TIME_S) * (TIME_S > 7),
        0.1 * (TIME_S > 7),
        0.01 * np.maximum(TIME_S - 5, 0),
    ],
    ids=["a spur", "a step of DC", "a drift of DC"],
)
def test_what_leaks_in_after_the_search_is_reported(added):
    record = extracted((scaled(1) + added).astype(np.complex64), RATE_HZ)
    assert codes(record) == {"interference"}
    assert np.std(phase_error_rad(record, 811.3)) > 1.3 * thermal_rad(record, 75)


def test_hum_on_both_amplitude_and_phase_is_no_leak():
    hum = 0.01 * np.sin(2 * np.pi * 11 * TIME_S)
    assert not extracted(scaled(np.exp(hum + 1j * hum)), RATE_HZ).origin.warnings


def test_a_recorder_that_sticks_leaves_a_gap():
    samples = scaled(1)
    samples[9 * RATE_HZ :] = samples[9 * RATE_HZ]
    record = extracted(samples, RATE_HZ)
    assert offset_hz(record) == pytest.approx(811.3, abs=1e-4)
    assert record.missing * record.period_s == pytest.approx(7, abs=0.1)


def swapped(samples, kind, at_s):
    at = round(at_s * RATE_HZ)
    if kind == "exchanged":
        return np.concatenate([samples[:at], 1j * samples[at:].conj()])
    return np.delete(samples.view(np.float32), np.s_[2 * at : 2 * at + 77])[:-1].view(np.complex64)


@pytest.mark.parametrize("kind", ["exchanged", "a value lost"])
@pytest.mark.parametrize(("frequency_hz", "at_s"), [(811.3, 9), (-140.2, 5), (1490.7, 0.3)])
def test_swapped_i_and_q_are_paired_again(kind, frequency_hz, at_s):
    record = extracted(swapped(scaled(1, frequency_hz), kind, at_s), RATE_HZ)
    assert offset_hz(record) == pytest.approx(frequency_hz, abs=1e-3)
    assert "damaged" in codes(record)
    assert record.missing * record.period_s < 0.3
    after = phase_error_rad(record.part(record.breaks[0], len(record)), frequency_hz)
    assert np.nanstd(after) == pytest.approx(thermal_rad(record, 75), rel=0.2)


def test_a_swap_and_a_swap_back_give_the_same_in_any_blocks():
    samples = swapped(swapped(scaled(1), "a value lost", 0.4), "a value lost", 11)
    first, *others = (extracted(in_blocks(samples, n), RATE_HZ) for n in (10**6, 97, 4096))
    assert "swapped 2 times" in " ".join(first.origin.warnings)
    for other in others:
        np.testing.assert_array_equal(other.phase, first.phase)
        assert (other.origin, other.fast_phase_rad2) == (first.origin, first.fast_phase_rad2)


@pytest.mark.parametrize("cn0_dbhz", [65, 95])
@pytest.mark.parametrize("variance_rad2", [0, 0.004, 0.05])
def test_phase_too_fast_for_the_points_is_measured_apart_from_noise(variance_rad2, cn0_dbhz):
    white = np.random.default_rng(5).normal(0, 1, 400_000)
    fast_rad = signal.sosfilt(signal.butter(2, 0.4, output="sos"), white)
    fast_rad *= np.sqrt(variance_rad2) / fast_rad.std()
    record = extracted(tone(9000, 1e5, 4, cn0_dbhz, phase=lambda _: fast_rad), 1e5)
    assert record.fast_phase_rad2 == pytest.approx(variance_rad2, rel=0.12)


@pytest.mark.parametrize("second_hz", [10.0004e6, 10.04e6, 9.97e6])
def test_a_difference_cancels_the_radios_clock_at_unequal_frequencies(second_hz):
    rate_hz, centre_hz, first_hz = 1e5, 10.005e6, 10e6

    def channel(frequency_hz, own_s=0.0):
        def phase(time_s):
            return 2 * np.pi * frequency_hz * (2e-7 * np.cos(3 * time_s) + own_s * np.sin(time_s))

        return tone(frequency_hz - centre_hz, rate_hz, 4, 120, phase=phase, seed=int(frequency_hz))

    channels = channel(first_hz), channel(second_hz, own_s=1e-10)
    record = extracted(channels, rate_hz, channel="0-1", centre_hz=centre_hz)
    rest_s = record.time_error_s + 1e-10 * np.sin(record.time_s)
    rest_s -= np.polyval(np.polyfit(record.time_s, rest_s, 1), record.time_s)
    assert np.std(rest_s) < 1e-12  # radians would leave 5e-12 to 5e-10
    assert not record.origin.warnings
    assert codes(extracted(channels, rate_hz, channel="0-1")) == {"guessed"}
