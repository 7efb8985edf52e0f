"""Paths and front ends, against closed forms."""

import numpy as np
import pytest
from scipy.special import j0

from drivers.streams import Block
from sim_backend.amplifier import Amplifier
from sim_backend.channel import Fading, Place, Propagation, Tap
from sim_backend.faults.settings import ReceiveFaults, TransmitFaults
from sim_backend.medium import Medium
from sim_backend.motion import MotionSettings, Shake
from sim_backend.oscillator import OscillatorSettings
from sim_backend.radios import SimulatedReceiver, SimulatedTransmitter

LIGHT_M_S, CARRIER_HZ, RATE_HZ = 299_792_458.0, 433.1234e6, 4e3
TIME_S = np.arange(4000) / RATE_HZ
INSIDE = slice(50, -50)


def heard(samples, propagation=None, sender=None, listener=None, block=None, **transmit):
    medium = Medium(seed=3, step_s=1e-3)
    ends = [medium.add_node(OscillatorSettings(), **more or {}) for more in (sender, listener)]
    medium.connect(*ends, 1.0, propagation)
    tuning = {"rate_hz": RATE_HZ, "carrier_hz": CARRIER_HZ}
    sink = SimulatedTransmitter(medium, ends[0], **tuning, **transmit)
    sink.write(Block(0, (samples.astype(np.complex64),)))
    source, block = SimulatedReceiver(medium, ends[1], **tuning), block or len(samples)
    return np.concatenate([source.read(k, block).samples() for k in range(0, len(samples), block)])


def tone(frequency_hz, time_s=TIME_S):
    return np.exp(2j * np.pi * frequency_hz * time_s)


def test_range_gives_delay_loss_and_doppler():
    sender = {"place": Place(position_m=(3e5, 0, 0), velocity_m_s=(-250, 40, 0))}
    listener = {"place": Place(position_m=(0, 1e5, 0), velocity_m_s=(0, 0, 30))}
    got = heard(tone(700), Propagation(reference_m=2e5, loss_exponent=3), sender, listener)
    range_m = np.sqrt((3e5 - 250 * TIME_S) ** 2 + (40 * TIME_S - 1e5) ** 2 + (30 * TIME_S) ** 2)
    late_s = range_m / LIGHT_M_S
    expected = (2e5 / range_m) ** 1.5 * tone(700, TIME_S - late_s) * tone(-CARRIER_HZ, late_s)
    assert abs(got - expected)[INSIDE].max() < 3e-4


@pytest.mark.parametrize(("listener_m", "cosine"), [((1e4, 0, 0), 1), ((-6e3, 8e3, 0), -0.6)])
def test_each_receiver_sees_its_own_share_of_a_shake(listener_m, cosine):
    shake = Shake(frequency_hz=2, amplitude_m_s2=(9, 0, 0))
    motion = MotionSettings(jerk_m2_s5=0, shakes=(shake,), sensitivity_s2_m=(2e-10, 0, 0))
    sender = {"place": Place(position_m=(0, 0, 0)), "motion": motion}
    got = heard(tone(0), None, sender, {"place": Place(position_m=listener_m)})
    rate = 4 * np.pi
    ahead_s = 9 / rate**2 * (1 - np.cos(rate * TIME_S)) * cosine / LIGHT_M_S
    ahead_s += 2e-10 * 9 / rate * np.sin(rate * TIME_S)
    assert np.angle(got / tone(CARRIER_HZ, ahead_s - 1e4 / LIGHT_M_S))[INSIDE] == pytest.approx(
        0, abs=1e-3
    )


@pytest.mark.parametrize("frequency_hz", [0, -900, 500])
def test_echoes_and_a_stated_delay_shape_the_band(frequency_hz):
    taps = Tap(delay_s=3.3e-4, gain_db=-6, phase_deg=70), Tap(delay_s=1e-3, gain_db=-20)
    got = heard(tone(frequency_hz), Propagation(carrier_hz=CARRIER_HZ, delay_s=2e-4, taps=taps))
    echoes = 10**-0.3 * np.exp(1j * np.radians(70)) * tone(-frequency_hz, 3.3e-4)
    response = tone(-frequency_hz, 2e-4) * (1 + echoes + 0.1 * tone(-frequency_hz, 1e-3))
    assert (got / tone(frequency_hz))[INSIDE] == pytest.approx(response, abs=1e-3)


def test_wander_is_a_random_walk_of_phase():
    got = heard(np.ones(200_000), Propagation(wander_deg=25), block=10_000)[INSIDE]
    phase_deg = np.degrees(np.unwrap(np.angle(got)))
    assert abs(got) == pytest.approx(1, abs=1e-4)
    for lag in (40, 400):
        change = phase_deg[lag:] - phase_deg[:-lag]
        assert np.mean(change**2) == pytest.approx(25**2 * lag / RATE_HZ, rel=0.15)


def test_fading_is_rician_with_clarkes_correlation():
    fading = Fading(k_db=10 * np.log10(3), doppler_hz=20)
    got = heard(np.ones(100_000), Propagation(fading=fading), block=10_000)[INSIDE]
    scattered = got - 0.75**0.5
    assert abs(scattered.mean()) < 0.03
    assert np.mean(abs(got) ** 4) == pytest.approx((9 + 12 + 2) / 16, rel=0.08)
    for lag in (0, 30, 77, 122):
        correlation = np.mean(scattered[lag:] * scattered[: len(scattered) - lag].conj())
        assert correlation == pytest.approx(0.25 * j0(2 * np.pi * 20 * lag / RATE_HZ), abs=0.02)


def test_a_path_does_not_depend_on_the_size_of_blocks():
    taps = (Tap(delay_s=1e-3, gain_db=-3),)
    air = Propagation(wander_deg=90, fading=Fading(k_db=0, doppler_hz=3), taps=taps)
    sender = {"place": Place(position_m=(0, 0, 0)), "motion": MotionSettings(jerk_m2_s5=1)}
    ends = sender, {"place": Place(position_m=(90, 9, 0))}
    samples = tone(300, np.arange(48_000) / RATE_HZ)
    assert abs(heard(samples, air, *ends, 250) - heard(samples, air, *ends, 8000)).max() < 1e-5


@pytest.mark.parametrize(
    ("level_dbfs", "gain_db", "lost_db", "turn_deg"),
    [(-10, 0, 1, 4), (-16, 6, 1, 4), (-20, 0, 0.111, 0.4), (-60, 0, 0, 0)],
)
def test_an_amplifier_compresses_and_turns(level_dbfs, gain_db, lost_db, turn_deg):
    sender = {"amplifier": Amplifier(compression_db=1, am_to_pm_deg=4, level_dbfs=-10)}
    sent = 10 ** (level_dbfs / 20) * tone(200)
    gain = np.mean((heard(sent, None, sender, gain_db=gain_db) / sent)[INSIDE])
    assert 20 * np.log10(abs(gain)) == pytest.approx(gain_db - lost_db, abs=2e-3)
    assert np.angle(gain, deg=True) == pytest.approx(turn_deg, abs=2e-3)


@pytest.mark.parametrize("end", ["sender", "listener"])
def test_a_mixer_adds_an_image_and_leakage(end):
    faults = {"iq_gain_db": 0.5, "iq_phase_deg": 3, "lo_leakage_dbfs": -40}
    kinds = {
        "sender": {"transmit_faults": TransmitFaults(**faults)},
        "listener": {"receive_faults": ReceiveFaults(**faults)},
    }
    lines = abs(np.fft.fft(heard(tone(200), **{end: kinds[end]}))) / len(TIME_S)
    gain, cosine = 10 ** (0.5 / 20), np.cos(np.radians(3))
    rejection = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert lines[[200, -200, 0]] == pytest.approx([1, rejection**0.5, 0.01], rel=0.01)


def test_an_offset_oscillator_puts_its_leakage_out_of_band():
    sender = {"transmit_faults": TransmitFaults(lo_leakage_dbfs=-20)}
    assert abs(heard(0 * TIME_S, None, sender)[INSIDE]) == pytest.approx(0.1, rel=1e-4)
    assert not heard(0 * TIME_S, None, sender, lo_offset_hz=1e6).any()
