"""Each fault of a bench against its closed form, by plain numpy."""

import math
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from drivers.errors import InputError
from drivers.streams import Block
from sim_backend.faults import settings as faults
from sim_backend.faults.settings import ReceiveFaults, TransmitFaults
from sim_backend.link import SimulatedLink
from sim_backend.medium import Medium
from sim_backend.oscillator import OscillatorSettings
from sim_backend.presets import PRESETS, load_scenario, open_simulator
from sim_backend.radios import SimulatedReceiver, SimulatedTransmitter
from sim_backend.scenario import Scenario

RATE_HZ, CARRIER_HZ, TONE_HZ = 4000, 100e6, 300
PERFECT = Scenario(carrier_hz=CARRIER_HZ, rate_hz=RATE_HZ, tone_hz=TONE_HZ, duration_s=4, bits=0)
SIDES = [("transmit_faults", TransmitFaults), ("receive_faults", ReceiveFaults)]


def samples_of(source):
    return np.concatenate([block.samples() for block in source.blocks()]).astype(complex)


def link(**changes):
    return SimulatedLink(replace(PERFECT, **changes), seed=5)


def against_tone(source):
    samples = samples_of(source)
    time_s = np.arange(len(samples)) / RATE_HZ
    return time_s, samples / (0.5 * np.exp(2j * np.pi * source.truth.scenario.tone_hz * time_s))


def line(samples, frequency_hz):
    """Its complex amplitude, against that of the perfect tone."""
    return (
        np.mean(samples * np.exp(-2j * np.pi * frequency_hz * np.arange(len(samples)) / RATE_HZ))
        * 2
    )


def db(amplitude):
    return 20 * np.log10(abs(amplitude))


def frequency_ppm(source):
    time_s, ratio = against_tone(source)
    step_rad = np.diff(np.unwrap(np.angle(ratio[::40])))
    return time_s[::40][1:] - 0.005, step_rad / 0.01 / math.tau / (CARRIER_HZ + TONE_HZ) * 1e6


@pytest.mark.parametrize(("key", "kind"), SIDES)
def test_iq_imbalance_gives_the_textbook_image(key, kind):
    samples = samples_of(link(**{key: kind(iq_gain_db=0.5, iq_phase_deg=3)}))
    gain, cosine = 10 ** (0.5 / 20), math.cos(math.radians(3))
    rejection = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert abs(line(samples, -TONE_HZ)) ** 2 == pytest.approx(rejection, rel=1e-4)
    assert line(samples, TONE_HZ) == pytest.approx(1, abs=1e-5)


def test_a_transmitters_image_and_leakage_move_with_its_clock_and_a_receivers_do_not():
    mixer = {"iq_gain_db": 0.2, "lo_leakage_dbfs": -46}
    samples = samples_of(
        link(
            transmitter=OscillatorSettings(offset_ppm=5),
            transmit_faults=TransmitFaults(**mixer),
            receive_faults=ReceiveFaults(**mixer),
        )
    )
    image_db = db(math.tanh(0.2 / 40 * math.log(10)))
    levels_db = [db(line(samples, frequency_hz)) for frequency_hz in (800, 500, 200, 0, -800)]
    assert levels_db == pytest.approx([0, -39.98, image_db, -39.98, image_db], abs=0.02)


def test_a_burst_leaks_only_while_it_lasts():
    medium = Medium()
    sender = medium.add_node(OscillatorSettings(), None, TransmitFaults(lo_leakage_dbfs=-20))
    listener = medium.add_node(OscillatorSettings())
    medium.connect(sender, listener)
    tuning = {"rate_hz": RATE_HZ, "carrier_hz": CARRIER_HZ}
    SimulatedTransmitter(medium, sender, **tuning).write(Block(100, (np.zeros(100, "c8"),)))
    heard = abs(SimulatedReceiver(medium, listener, **tuning).read(0, 300).samples())
    assert heard[[50, 100, 199, 250]] == pytest.approx([0, 0.1, 0.1, 0], abs=1e-6)


@pytest.mark.parametrize("tone_hz", [-15, 5, 100])
def test_the_dc_notch_is_a_first_order_high_pass_that_removes_the_leakage(tone_hz):
    notch = ReceiveFaults(dc_notch_hz=15.2, lo_leakage_dbfs=-20)
    _, ratio = against_tone(link(tone_hz=tone_hz, receive_faults=notch))
    assert abs(ratio[RATE_HZ:] - 1j * tone_hz / (15.2 + 1j * tone_hz)).max() < 5e-4


@pytest.mark.parametrize(("key", "kind"), SIDES)
def test_spurs_and_hum_are_phase_and_amplitude_modulation_at_their_levels(key, kind):
    mains = faults.Mains(60, phase_dbc=(-50, -56), amplitude_dbc=(-400, -44), wander_hz=0)
    spurs = faults.SynthesizerSpur(1234, -47), faults.SynthesizerSpur(3000, -20)
    _, ratio = against_tone(link(**{key: kind(mains=mains, spurs=spurs)}))
    phase_db = [db(line(np.angle(ratio), frequency_hz) / 2) for frequency_hz in (60, 120, 1234)]
    assert phase_db == pytest.approx([-50, -56, -47], abs=0.01)
    assert db(line(abs(ratio), 120) / 2) == pytest.approx(-44, abs=0.01)
    assert db(line(abs(ratio), 60)) < -120
    assert db(line(np.angle(ratio), 1000)) < -120, "a spur beyond the band must not alias"


def test_the_mains_frequency_wanders():
    hum = TransmitFaults(mains=faults.Mains(phase_dbc=(-30,), wander_hz=0.05))
    time_s, ratio = against_tone(link(duration_s=100, transmit_faults=hum))
    beat = (np.angle(ratio) * np.exp(-2j * np.pi * 50 * time_s)).reshape(100, -1).mean(axis=1)
    stray_hz = np.diff(np.unwrap(np.angle(beat))) / math.tau
    assert (stray_hz.min(), stray_hz.max()) == pytest.approx((-0.05, 0.05), abs=1e-3)


@pytest.mark.parametrize(("key", "kind"), SIDES)
def test_a_pedestal_is_phase_alone_flat_to_its_bandwidth(key, kind):
    pedestal = kind(pedestal=faults.Pedestal(level_dbc_hz=-70, bandwidth_hz=200))
    _, ratio = against_tone(link(duration_s=40, **{key: pedestal}))
    assert abs(abs(ratio) - 1).max() < 1e-6
    pieces = np.angle(ratio).reshape(-1, 400) * np.hanning(400)
    density = np.mean(abs(np.fft.rfft(pieces)) ** 2, axis=0) / RATE_HZ / sum(np.hanning(400) ** 2)
    offset_hz = np.arange(3, 50) * 10
    excess_db = 10 * np.log10(density[3:50] * (1 + (offset_hz / 200) ** 4)) + 70
    assert abs(excess_db).max() < 1.3
    assert excess_db[:20].mean() == pytest.approx(0, abs=0.2)


def test_a_pedestal_wider_than_the_band_fills_it_and_does_not_alias():
    pedestal = TransmitFaults(pedestal=faults.Pedestal(level_dbc_hz=-70, bandwidth_hz=1e5))
    _, ratio = against_tone(link(transmit_faults=pedestal))
    assert np.angle(ratio).var() == pytest.approx(1e-7 * RATE_HZ, rel=0.04)


def test_gain_steps_turn_the_phase_when_the_truth_says():
    steps = faults.GainSteps(interval_s=0.1, step_db=1.5, turn_deg=0.4, reach_steps=2)
    source = link(duration_s=30, receive_faults=ReceiveFaults(gain_steps=steps))
    time_s, ratio = against_tone(source)
    level = np.rint(db(ratio) / 1.5)
    assert set(level) == {-2, -1, 0, 1, 2}
    assert abs(ratio - 10 ** (1.5 * level / 20) * np.exp(1j * np.radians(0.4 * level))).max() < 1e-5
    times_s = source.truth.build()[2].front_end.gain_steps.times_s(30)
    assert len(times_s) == pytest.approx(300, abs=50)
    assert np.array_equal(level % 2, np.searchsorted(times_s, time_s) % 2)


def test_a_compensated_crystal_steps_in_frequency_and_not_in_phase():
    steps = faults.FrequencySteps(interval_s=0.2, step_ppm=0.01)
    source = link(duration_s=30, transmitter=OscillatorSettings(frequency_steps=steps))
    time_s, ppm = frequency_ppm(source)
    times_s = source.truth.build()[1].oscillator.frequency_steps.times_s(30)
    counts = np.searchsorted(times_s, time_s + 0.005), np.searchsorted(times_s, time_s - 0.005)
    steady = counts[0] == counts[1]
    level = ppm[steady] / 0.01
    assert len(times_s) == pytest.approx(150, abs=40)
    assert level == pytest.approx(np.rint(level), abs=1e-3)
    assert not np.any((np.rint(level) - counts[0][steady]) % 2), "each step moves it by one"
    assert abs(np.diff(ppm)).max() < 0.025


def test_warm_up_dies_away_and_a_receivers_has_the_other_sign():
    time_s, ppm = frequency_ppm(
        link(receiver=OscillatorSettings(warm_up=faults.WarmUpFault(0.2, 1.5)))
    )
    assert ppm == pytest.approx(-0.2 * np.exp(-time_s / 1.5), abs=1e-5)


def test_temperature_cycles_as_a_triangle():
    cycle = faults.TemperatureCycle(period_s=2, swing_k=3, ppm_per_k=-0.02)
    _, ppm = frequency_ppm(link(transmitter=OscillatorSettings(temperature=cycle)))
    assert (ppm.min(), ppm.max()) == pytest.approx((-0.03, 0.03), abs=4e-4)
    assert ppm[100:] == pytest.approx(-ppm[:-100], abs=1e-6)
    assert np.percentile(abs(np.diff(ppm)), [5, 95]) == pytest.approx(0.06 / 100, rel=1e-3)


@pytest.mark.parametrize("drift_hz", [0, 1e-12])
def test_a_clocks_noise_changes_for_a_while(drift_hz):
    changes = (
        faults.NoiseChange(start_s=1, end_s=3, factor=9),
        faults.NoiseChange(start_s=2, factor=0.5),
    )
    clock = OscillatorSettings(q1_s=1e-18, drift_hz=drift_hz, noise_changes=changes)
    _, ratio = against_tone(link(transmitter=clock))
    steps_s = np.diff(np.unwrap(np.angle(ratio)), prepend=0) / math.tau / CARRIER_HZ
    q1_s = steps_s.reshape(4, -1).var(axis=1) * RATE_HZ
    assert q1_s / 1e-18 == pytest.approx([1, 9, 4.5, 0.5], rel=0.08)


def test_thermal_noise_changes_for_a_while():
    changing = ReceiveFaults(noise_changes=(faults.NoiseChange(start_s=2, end_s=3, factor=4),))
    _, ratio = against_tone(link(cn0_dbhz=60, receive_faults=changing))
    assert ratio.reshape(4, -1).var(axis=1) / RATE_HZ / 1e-6 == pytest.approx(
        [1, 1, 4, 1], rel=0.06
    )


def test_unmarked_losses_delete_samples_and_close_the_indices_up():
    losing = ReceiveFaults(unmarked_losses=faults.UnmarkedLosses(interval_s=0.5, samples=37))
    source = link(cn0_dbhz=50, receive_faults=losing)
    blocks = list(source.blocks())
    assert [block.index for block in blocks] == [0, *(block.end for block in blocks[:-1])]
    expected = samples_of(link(cn0_dbhz=50, duration_s=5))
    times_s = source.truth.build()[2].front_end.losses.times_s(4)
    assert len(times_s) > 3
    for start in np.ceil(times_s * RATE_HZ).astype(int):
        expected = np.delete(expected, np.s_[start : start + 37])
    assert np.array_equal(samples_of(source), expected[: 4 * RATE_HZ])


def hurried_preset():
    """All its faults strike within half a second."""
    bench = PRESETS["n210-faulty"]
    change = (faults.NoiseChange(start_s=0.01, end_s=0.3, factor=3),)
    return replace(
        bench,
        bits=0,
        transmitter=replace(bench.transmitter, frequency_steps=faults.FrequencySteps(0.01, 0.005)),
        receiver=replace(bench.receiver, noise_changes=change),
        receive_faults=replace(
            bench.receive_faults,
            gain_steps=faults.GainSteps(0.01, turn_deg=1),
            unmarked_losses=faults.UnmarkedLosses(0.01),
            noise_changes=change,
        ),
    )


@pytest.mark.parametrize(("block_samples", "duration_s"), [(7, 0.03), (363, 0.5), (10**5, 0.5)])
def test_no_fault_depends_on_the_block_size(block_samples, duration_s):
    usual, other = (
        samples_of(SimulatedLink(hurried_preset(), duration_s=duration_s, **options))
        for options in ({}, {"block_samples": block_samples})
    )
    assert np.array_equal(usual, other)


def test_the_truth_holds_clocks_and_synthesizers():
    bench = hurried_preset()
    source = SimulatedLink(
        replace(
            bench,
            r_rad2=0.0,
            transmit_faults=replace(
                bench.transmit_faults, iq_gain_db=0, iq_phase_deg=0, lo_leakage_dbfs=None
            ),
            receive_faults=ReceiveFaults(pedestal=bench.receive_faults.pedestal),
        ),
        duration_s=1.2,
    )
    samples = samples_of(source)[::101]
    truth_rad = source.truth.phase_rad(np.arange(len(samples)) * 101 / bench.rate_hz)
    assert abs(np.angle(samples * np.exp(-1j * truth_rad))).max() < 1e-5


def test_the_preset_has_every_fault():
    bench = PRESETS["n210-faulty"]
    for name in ("frequency_steps", "warm_up", "temperature", "noise_changes"):
        assert getattr(bench.transmitter, name) or getattr(bench.receiver, name), name
    for name in ReceiveFaults.__struct_fields__:
        assert getattr(bench.receive_faults, name) or getattr(bench.transmit_faults, name), name


def test_a_file_adjusts_one_fault_of_a_preset_and_removes_another(tmp_path):
    path = tmp_path / "link.toml"
    head = 'preset = "n210-faulty"\n[receive_faults]\n'
    path.write_text(head + "gain_steps.step_db = 3\nunmarked_losses = false")
    usual = PRESETS["n210-faulty"].receive_faults
    assert load_scenario(path).receive_faults == replace(
        usual, gain_steps=replace(usual.gain_steps, step_db=3), unmarked_losses=None
    )
    for mistake, message in [
        ("gain_steps.interval_s = 0", "at `receive_faults.gain_steps.interval_s`"),
        ("noise_changes = [{ start_s = 2, end_s = 1, factor = 2 }]", "later than `start_s`"),
        ("[transmit_faults]\ndc_notch_hz = 15", "at `transmit_faults`: unknown key `dc_notch_hz`"),
    ]:
        path.write_text(head + mistake)
        with pytest.raises(InputError, match=message):
            load_scenario(path)


def test_a_version_1_scenario_gives_the_samples_that_the_first_release_gave():
    source = open_simulator(Path(__file__).with_name("scenario-v1.toml"), seed=2, duration_s=0.1)
    counts = (samples_of(source)[::2500].copy().view(float) * 128).astype(int).tolist()
    assert counts == [76, 1, -34, -34, 30, 48, 31, -66, -31, 38, 78, -8, -46, -34, 27, 51]
