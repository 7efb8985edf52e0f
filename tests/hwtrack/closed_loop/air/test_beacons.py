import numpy as np
import pytest

from hwtrack.closed_loop.air.beacons import BeaconSearch, BeaconSender, match_beacons
from hwtrack.closed_loop.air.frame import Frame
from hwtrack.closed_loop.air.pulses import SampleHistory
from hwtrack.closed_loop.messages import Beacon

RATE_HZ, CARRIER_HZ = 195_312.5, 900e6
FRAME = Frame(period_s=0.05, slot_s=1.6e-3, slots=3)
TIME_S = np.arange(round(1.2 * RATE_HZ)) / RATE_HZ


def heard_in(samples, block=7000):
    history = SampleHistory(RATE_HZ)
    search = BeaconSearch(FRAME, history)
    for first in range(0, len(samples), block):
        history.append(first, samples[first : first + block])
        search.search()
        history.forget_before(history.end - search.needed_samples)
    return list(search.heard)


def noise(seed, deviation=0.02):
    return deviation * np.random.default_rng(seed).standard_normal((len(TIME_S), 2)) @ [1, 1j]


def sent_by(seed, ppm, start_s):
    """A sender whose clock shows `start_s` at the master's 0, and what the master gets of it."""
    sender = BeaconSender(FRAME, RATE_HZ / (1 + ppm * 1e-6), np.random.default_rng(seed))
    envelope = sender.samples(start_s + TIME_S * (1 + ppm * 1e-6), wanted=True)
    return sender, envelope * np.exp(2j * np.pi * CARRIER_HZ * ppm * 1e-6 * TIME_S)


def test_each_sender_finds_its_own_time_and_carrier_under_a_strong_payload():
    clocks = [(50.0, 1234.5), (-45.0, 0.3), (0.0, 77.0)]
    senders, signals = zip(*(sent_by(n, *clock) for n, clock in enumerate(clocks)), strict=True)
    heard = heard_in(0.1 * sum(signals) + 0.3 + noise(0))
    for sender, (ppm, start_s) in zip(senders, clocks, strict=True):
        time_base = match_beacons(sender.sent, heard, FRAME, CARRIER_HZ)
        assert time_base.array_s(start_s + 1 + ppm * 1e-6) == pytest.approx(1.0, abs=5e-5)
        arrives_hz = (CARRIER_HZ + time_base.shift_hz) * (1 + ppm * 1e-6)
        assert arrives_hz - CARRIER_HZ == pytest.approx(0.0, abs=0.5)


def test_block_size_does_not_change_what_is_heard():
    samples = 0.1 * sent_by(0, 3.0, 0.0)[1] + noise(0)
    small, large = heard_in(samples, 363), heard_in(samples, 100_000)
    assert len(small) >= 8
    assert [b.time_s for b in small] == pytest.approx([b.time_s for b in large], abs=1e-9)


def test_noise_tones_and_soundings_are_not_beacons():
    pulses = np.exp(-0.5 * ((TIME_S % 0.05 - 0.01) / FRAME.pulse_width_s) ** 2)
    payload = FRAME.payload_envelope(TIME_S) * np.exp(2j * np.pi * 300 * TIME_S)
    assert not heard_in(noise(1, 1e-4) + pulses + payload + 0.1 * np.exp(2e5j * TIME_S))


@pytest.mark.parametrize("snr", [40.0, 1e3, 1e6])
def test_unrelated_lists_never_match(snr):
    random = np.random.default_rng(2)
    for _ in range(10):
        own, masters = (
            [Beacon(*row, snr) for row in np.sort(random.random((96, 2)), 0) * [3, 0] + hops]
            for hops in random.uniform(2e4, 4e4, (2, 96, 1)) * [0, 1]
        )
        assert match_beacons(own, masters, FRAME, CARRIER_HZ) is None


def test_beacons_too_weak_to_find_the_slot_do_not_match():
    sender = sent_by(0, 0.0, 0.0)[0]
    for snr, matches in ((40.0, False), (4000.0, True)):
        heard = [Beacon(beacon.time_s, beacon.frequency_hz, snr) for beacon in sender.sent]
        assert (match_beacons(sender.sent, heard, FRAME, CARRIER_HZ) is not None) == matches
