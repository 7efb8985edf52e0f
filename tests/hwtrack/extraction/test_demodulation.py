import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import DeviceError
from drivers.streams import Block
from hwtrack.extraction.extractor import Extractor
from hwtrack.extraction.records.assembly import RecordBuilder
from hwtrack.sources.describing import signal_figures
from tests.support.tones import ListSource, extracted, in_blocks, noise, phase_error_rad, tone

RATE_HZ = 10_000


def warned(record):
    return " ".join(record.origin.warnings)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, np.int16])
@pytest.mark.parametrize("period_s", [0.0037, 0.3])
def test_equals_plain_mixing_and_averaging(dtype, period_s):
    samples = tone(1234.5, RATE_HZ, 6, 80)
    stored = samples.astype(dtype) if dtype != np.int16 else None
    if stored is None:
        stored = np.rint(samples.view(np.float32).reshape(-1, 2) * 32768).astype(np.int16)
        samples = (stored[:, 0] + 1j * stored[:, 1]) / 32768
    record = extracted(stored, RATE_HZ, period_s=period_s)
    step = round(period_s * RATE_HZ)
    mixed = samples * np.exp(-2j * np.pi * 1234.5 * np.arange(len(samples)) / RATE_HZ)
    plain = np.angle(mixed[: len(record) * step].reshape(-1, step).mean(axis=1))
    assert len(record) == len(samples) // step
    assert phase_error_rad(record, 1234.5) == pytest.approx(plain, abs=2e-5)


@pytest.mark.parametrize("cn0_dbhz", [35, 60, 105])
def test_phase_noise_and_cn0_are_thermal(cn0_dbhz):
    record = extracted(tone(-777.7, RATE_HZ, 60, cn0_dbhz), RATE_HZ)
    thermal_rad2 = 1 / (2 * 10 ** (cn0_dbhz / 10) * record.period_s)
    assert abs(10 * np.log10(np.var(phase_error_rad(record, -777.7)) / thermal_rad2)) < 0.4
    assert record.origin.cn0_dbhz == pytest.approx(cn0_dbhz, abs=0.5)


@pytest.mark.parametrize("drift_hz_per_s", [0.5, -12, 60])
def test_follows_a_drifting_tone_with_no_step(drift_hz_per_s):
    def chirp(time_s):
        return np.pi * drift_hz_per_s * time_s**2

    record = extracted(tone(300, RATE_HZ, 40, 90, phase=chirp), RATE_HZ)
    error = phase_error_rad(record, 300, chirp)
    assert (record.gaps, record.slips) == (0, 0)
    assert np.abs(error - error.mean()).max() < 2e-3


def test_a_spur_is_filtered_out():
    samples = tone(1000, RATE_HZ, 10, 90) + tone(1730, RATE_HZ, 10, amplitude=0.05)
    record = extracted(samples, RATE_HZ)
    assert record.filter.edge_s > 0
    assert np.var(phase_error_rad(record, 1000)) == pytest.approx(0.5e-9 / record.period_s, rel=0.2)
    assert "--period" in warned(extracted(samples, RATE_HZ, period_s=0.001))


def troubled_stream():
    """Drift, a spur, a loss, a fade, a jump in frequency and a restart."""
    samples = tone(500, RATE_HZ, 14, 70, phase=lambda time_s: 9 * time_s**2)
    samples[30_000:34_000] = noise(4000, 1e-4)
    samples[60_000:] = tone(-2100, RATE_HZ, 8, 70)
    samples += tone(3333, RATE_HZ, 14, amplitude=0.02)
    return [
        (samples[:20_000], 0, 0),
        (samples[20_037:120_000], 20_037, 0),
        (samples[121_000:], 121_000, 1),
    ]


@functools.cache
def troubled_record(size):
    blocks = [block for part, *at in troubled_stream() for block in in_blocks(part, size, *at)]
    return extracted(blocks, RATE_HZ)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(17, 30_000))
def test_block_size_does_not_matter(size):
    cut, whole = troubled_record(size), troubled_record(10**6)
    np.testing.assert_array_equal(cut.phase, whole.phase)
    np.testing.assert_array_equal(cut.breaks, whole.breaks)
    assert cut.origin == whole.origin


@pytest.mark.slow
@pytest.mark.parametrize("size", [600_001, 5_000_000])
def test_large_blocks_on_several_cores_give_the_same(size):
    """Cores mix ahead while the tone is steady; then it drifts, jumps, and restarts."""
    samples = tone(100, 1e6, 6, 90, phase=lambda time_s: 400 * np.maximum(time_s - 1.5, 0) ** 2)
    samples[2_900_000:] = tone(-31_000, 1e6, 3.1, 90)
    large, small = (
        extracted(
            in_blocks(samples[:4_500_000], n) + in_blocks(samples[4_500_000:], n, 4_500_000, 1), 1e6
        )
        for n in (size, 100_000)
    )
    np.testing.assert_array_equal(large.phase, small.phase)
    assert large.breaks.tolist() == small.breaks.tolist()
    assert len(large.breaks) == 2


def test_lost_samples_are_a_gap_with_no_step():
    samples = tone(100.3, 1000, 20, 70)
    record = extracted(in_blocks(samples[:9000]) + in_blocks(samples[9003:], index=9003), 1000)
    assert (record.gaps, len(record.breaks)) == (1, 0)
    assert np.nanmax(np.abs(phase_error_rad(record, 100.3))) < 0.01
    assert "3 samples were lost, in 1 gap" in warned(record)


def test_leading_nan_counts_as_missing():
    samples = tone(100.3, 1000, 20, 70)
    samples[:500] = np.nan
    record = extracted(samples, 1000)
    assert record.missing * record.period_s == pytest.approx(0.5, abs=record.period_s)
    assert signal_figures(record)["offset_hz"] == pytest.approx(100.3, abs=1e-4)
    assert record.origin.cn0_dbhz == pytest.approx(70, abs=1)


@pytest.mark.parametrize("filler", [0, np.nan, np.inf, None])
def test_a_fade_is_a_gap(filler):
    samples = tone(812.7, RATE_HZ, 10, 60)
    samples[40_000:50_000] = noise(10_000, 0.25 / 1e6 * RATE_HZ) if filler is None else filler
    record = extracted(samples, RATE_HZ)
    assert (record.gaps, record.slips, len(record.breaks)) == (1, 0, 0)
    assert record.missing * record.period_s == pytest.approx(1, abs=3 * record.period_s)
    assert np.nanmax(np.abs(phase_error_rad(record, 812.7))) < 0.1


def test_a_tone_is_found_again_after_the_gain_is_turned_down():
    samples = tone(812.7, RATE_HZ, 20, 60)
    samples[50_000:] /= 30
    record = extracted(samples, RATE_HZ)
    assert (record.gaps, record.slips) == (1, 0)
    assert record.missing * record.period_s < 2
    assert record.origin.cn0_dbhz == pytest.approx(60, abs=0.5)
    assert np.nanmax(np.abs(phase_error_rad(record, 812.7))) < 0.1


def test_amplitude_modulation_is_not_taken_for_noise():
    carrier = tone(812.7, RATE_HZ, 20)
    programme = np.convolve(noise(len(carrier), 2, seed=1).real, np.ones(10) / 30, "same")
    samples = carrier * (1 + programme) + noise(len(carrier), 0.25 / 1e7 * RATE_HZ)
    record = extracted(samples.astype(np.complex64), RATE_HZ)
    assert record.origin.cn0_dbhz == pytest.approx(70, abs=1)


def test_cycles_are_not_carried_across_a_gap_in_doubt():
    samples = tone(812.7, RATE_HZ, 10, 70, phase=lambda time_s: 9 * np.maximum(time_s - 4.4, 0))
    samples[40_000:50_000] = 0
    record = extracted(samples, RATE_HZ)
    assert record.time_s[record.breaks] == pytest.approx([5], abs=2 * record.period_s)


def test_a_restart_is_a_break():
    samples = tone(50.2, RATE_HZ, 8, 70)
    blocks = in_blocks(samples[:40_000]) + in_blocks(1j * samples[40_000:], index=40_000, segment=1)
    record = extracted(blocks, RATE_HZ)
    assert record.time_s[record.breaks] == pytest.approx([4], abs=2 * record.period_s)
    assert signal_figures(record)["offset_hz"] == pytest.approx(50.2, abs=1e-3)


@pytest.mark.parametrize("jump_hz", [115, 2345.6])
def test_a_tone_that_jumps_is_found_again(jump_hz):
    samples = np.concatenate([tone(500, RATE_HZ, 5, 70), tone(500 + jump_hz, RATE_HZ, 10, 70)])
    record = extracted(samples, RATE_HZ)
    last = record.part(record.breaks[-1], len(record))
    assert signal_figures(last)["offset_hz"] == pytest.approx(500 + jump_hz, abs=1e-3)
    assert len(last) * last.period_s > 8
    assert "jumped in frequency" in warned(record)


def test_a_spur_does_not_replace_a_tone_that_ends():
    samples = tone(3000, RATE_HZ, 12, 60, amplitude=0.1)
    samples[:50_000] += tone(500, RATE_HZ, 5)
    record = extracted(samples, RATE_HZ)
    assert signal_figures(record)["offset_hz"] == pytest.approx(500, abs=1e-3)
    assert record.missing * record.period_s == pytest.approx(7, abs=0.1)


@pytest.mark.parametrize("clip_level", [None, 0.4])
def test_warns_of_clipping(clip_level):
    samples = tone(321.1, RATE_HZ, 3, 70)
    clipped = np.clip(samples.view(np.float32), -0.4, 0.4).view(np.complex64)
    assert "clipped" in warned(extracted(clipped, RATE_HZ, clip_level=clip_level))
    assert "clipped" not in warned(extracted(samples / 2, RATE_HZ, clip_level=clip_level))
    assert "clipped" not in warned(extracted(tone(2500, RATE_HZ, 3), RATE_HZ))


def test_the_difference_of_two_channels_cancels_their_common_clock():
    def channel(hz):
        return tone(hz, RATE_HZ, 10, 90, phase=lambda t: 2e-6 * (1e7 + hz) * np.cos(t), seed=hz)

    first, second = channel(1000), channel(1250)
    record = extracted((first, second), RATE_HZ, channel="1-0", centre_hz=1e7)
    error_rad = phase_error_rad(record, 250)
    ramp_rad = np.polyval(np.polyfit(record.time_s, error_rad, 1), record.time_s)
    assert np.abs(error_rad - ramp_rad).max() < 1.5e-3  # the noise is 0.25e-3
    assert signal_figures(record)["offset_hz"] == pytest.approx(250, abs=1e-4)
    with pytest.raises(ValueError, match="2 channels"):
        extracted((first, second), RATE_HZ, channel="2")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), DeviceError("The radio went silent.")])
def test_an_early_end_keeps_what_was_measured(failure):
    record = extracted([*in_blocks(tone(100, RATE_HZ, 5, 70)), failure], RATE_HZ)
    assert len(record) * record.period_s == pytest.approx(5)
    assert "The first 5 s were kept" in warned(record)
    with pytest.raises(type(failure)):
        extracted([Block(0, (np.zeros(5, np.complex64),)), failure], RATE_HZ)


def test_a_record_too_long_is_averaged_down():
    source = ListSource(in_blocks(tone(100.4, RATE_HZ, 10, 60), 777), RATE_HZ)
    extractor, builders = (
        Extractor(source.info, period_s=0.001),
        [RecordBuilder(), RecordBuilder(3000)],
    )
    for points in [p for block in source.blocks() for p in extractor.feed(block)]:
        for builder in builders:
            builder.add(points)
    full, short = (builder.record(extractor) for builder in builders)
    assert short.phase == pytest.approx(full.phase.reshape(-1, 4).mean(axis=1), abs=1e-12)
    assert short.time_s == pytest.approx(full.time_s.reshape(-1, 4).mean(axis=1))
    assert short.filter.averaging_s == pytest.approx(0.004)
    assert "lengthened 4 times" in warned(short)
