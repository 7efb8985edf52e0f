"""`sim:` sources."""

import math
from pathlib import Path

import allantools
import numpy as np
import pytest
from msgspec.structs import replace

from drivers.errors import InputError
from sim_backend.link import SimulatedLink
from sim_backend.presets import PRESETS, open_simulator
from sim_backend.scenario import Loss, SpurSettings

STORED_SCENARIO = Path(__file__).with_name("scenario-v1.toml")


def samples_of(source):
    return np.concatenate([block.samples() for block in source.blocks()]).astype(complex)


@pytest.mark.parametrize(("name", "offset_hz"), [("n210-15mhz", 2667), ("n210-900mhz", 42e3)])
def test_n210_presets_give_table_1_doubled_by_plain_numpy_and_allantools(name, offset_hz):
    source = open_simulator(name, seed=3, duration_s=16)
    rate_hz, omega = source.info.rate_hz, math.tau * source.info.centre_hz
    phase_rad = np.unwrap(np.angle(samples_of(source)))
    assert np.diff(phase_rad).mean() * rate_hz / math.tau == pytest.approx(offset_hz, rel=1e-3)
    # Of the white noise in one sample, a mean over 0.64 ms, or 125 samples, keeps r.
    assert np.diff(phase_rad, 2).var() / 6 / 125 == pytest.approx(2.5e-8, rel=0.03)
    means_s = phase_rad.reshape(-1, 125).mean(axis=1) / omega
    tau_s, measured, *_ = allantools.oadev(means_s, 1 / 0.64e-3, taus=[0.00512, 0.16384])
    white = 2e-21 / tau_s * (1 - 0.32e-3 / tau_s)
    expected = np.sqrt(3 * 2.5e-8 / (omega * tau_s) ** 2 + white + 9e-18 * tau_s / 3)
    assert np.all(abs(measured / expected - 1) < [0.04, 0.25])


def test_samples_follow_the_truth_that_travels_apart():
    source = SimulatedLink(
        replace(PRESETS["n210-900mhz"], r_rad2=0.0, bits=0),
        duration_s=3,
        extra_time_error_s=lambda time_s: 1e-9 * np.sin(time_s),
    )
    samples = samples_of(source)[::997]
    time_s = np.arange(len(samples)) * 997 / source.info.rate_hz
    assert abs(samples - 0.5 * np.exp(1j * source.truth.phase_rad(time_s))).max() < 2e-6
    unmoved = SimulatedLink(source.truth.scenario).truth.time_error_s(time_s)
    moved_s = source.truth.time_error_s(time_s) - unmoved
    assert moved_s == pytest.approx(1e-9 * np.sin(time_s), abs=1e-14)


@pytest.mark.parametrize("block_samples", [1, 363, 100_000])
def test_samples_depend_on_the_seed_and_not_on_the_block_size(block_samples):
    scenario = replace(PRESETS["n210-900mhz"], bits=0, spurs=(SpurSettings(-3e3, -40),))
    duration_s = 0.005 if block_samples == 1 else 0.5
    usual, other, reseeded = (
        samples_of(SimulatedLink(scenario, duration_s=duration_s, **options))
        for options in ({}, {"block_samples": block_samples}, {"seed": 1})
    )
    assert np.array_equal(usual, other)
    assert not np.array_equal(usual, reseeded)


def test_lost_samples_leave_the_others_as_they_were():
    whole = replace(PRESETS["ocxo"], duration_s=2.0)
    losses = (Loss(0.5, 3), Loss(0.049, 250), Loss(0.05, 10), Loss(1.999, 100))
    expected = samples_of(SimulatedLink(whole))
    blocks = list(SimulatedLink(replace(whole, losses=losses), block_samples=100).blocks())
    kept = np.concatenate([np.arange(block.index, block.end) for block in blocks])
    assert np.array_equal(kept, np.r_[0:98, 348:1000, 1003:3998])
    assert np.array_equal(np.concatenate([block.samples() for block in blocks]), expected[kept])


def test_a_stored_scenario_adjusts_its_preset():
    source = open_simulator(STORED_SCENARIO, rate_hz=50e3)
    scenario, samples = source.truth.scenario, samples_of(source)
    assert (scenario.transmitter.q1_s, scenario.transmitter.offset_ppm) == (1e-21, 0)
    assert len(samples) == 50_000 - 100
    assert np.all(samples.view(float) * 128 % 1 == 0)
    lines = abs(np.fft.fft(samples[:25_000])) / 25_000
    assert lines[[0, 1000, -2500]] == pytest.approx([0.05, 0.5, 0.05], rel=0.03)
    noise_per_hz = np.median(lines**2) / math.log(2) / 2
    assert 10 * math.log10(0.25 / noise_per_hz) == pytest.approx(70, abs=0.3)


def test_an_endless_source_expects_no_length_and_a_strong_tone_clips():
    source = SimulatedLink(replace(PRESETS["ocxo"], amplitude=2.0), duration_s=math.inf)
    assert source.info.expected_samples is None
    assert next(source.blocks()).samples().real.max() == source.info.clip_level


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('preset = "ocxo"\n[transmitter]\nq1_s = -1', "at `transmitter.q1_s`: expected"),
        ('preset = "ocxo"\n[receiver]\nq1 = 1e-20', "at `receiver`: unknown key `q1`"),
        ('preset = "ocxo"\n[[spurs]]\noffset_hz = 3', r"at `spurs\[0\]`: missing key `level_dbc`"),
        ('preset = "ocxo"\ntone_hz = nan', "`tone_hz` must be a finite number"),
        ('preset = "ocxo"\ntone_hz = 1500', "Raise `rate_hz`"),
        ('preset = "ocxo"\nversion = 2', "at `version`"),
        ('preset = "rubidium"', "at `preset`: 'rubidium' is not one of"),
        ("rate_hz = 1e3", "missing key `carrier_hz`"),
        ("rate_hz = = 3", "not valid TOML.*line 1"),
    ],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, text, message):
    (tmp_path / "link.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        open_simulator(tmp_path / "link.toml")


def test_an_unknown_name_lists_the_presets():
    with pytest.raises(InputError, match="n210-15mhz, n210-900mhz, ocxo"):
        open_simulator("n210")
