"""Radios on the shared medium, against closed forms."""

import itertools
import tracemalloc

import numpy as np
import pytest

from drivers.streams import Block
from sim_backend.medium import Medium
from sim_backend.oscillator import OscillatorSettings
from sim_backend.radios import SimulatedReceiver, SimulatedTransmitter

RATE_HZ, CARRIER_HZ = 20e3, 10e6
TUNING = {"rate_hz": RATE_HZ, "carrier_hz": CARRIER_HZ}


def link(medium, receiver, gain=1.0, offset_ppm=0.0, **tuning):
    node = medium.add_node(OscillatorSettings(offset_ppm=offset_ppm))
    medium.connect(node, receiver, gain)
    return SimulatedTransmitter(medium, node, **(TUNING | tuning))


def waveform(time_s):
    return np.exp(2j * np.pi * 3e3 * time_s) + 0.5 * np.exp(-2j * np.pi * 1e3 * time_s)


def test_each_clock_drives_both_carrier_and_sample_timing():
    medium = Medium()
    receiver = medium.add_node(OscillatorSettings(offset_ppm=-30))
    paths = [(0.5j, 70.0), (-0.25, -110.0)]
    for gain, offset_ppm in paths:
        sink = link(medium, receiver, gain, offset_ppm)
        sink.write(Block(0, (waveform(np.arange(41_000) / RATE_HZ),)))
    received = SimulatedReceiver(medium, receiver, **TUNING).read(0, 40_000).samples()

    own_s = np.arange(40_000) / RATE_HZ
    expected = np.zeros(40_000, complex)
    for gain, offset_ppm in paths:
        theirs_s = own_s * (1 + offset_ppm * 1e-6) / (1 - 30e-6)
        expected += gain * waveform(theirs_s) * np.exp(2j * np.pi * CARRIER_HZ * (theirs_s - own_s))
    assert abs(received - expected)[10:].max() < 2e-4


def test_late_samples_are_dropped_skipped_ones_are_silent_and_far_carriers_unheard():
    medium = Medium()
    receiver = medium.add_node(OscillatorSettings())
    sink, far = link(medium, receiver), link(medium, receiver, carrier_hz=CARRIER_HZ + RATE_HZ)
    source = SimulatedReceiver(medium, receiver, **TUNING)
    far.write(Block(0, (np.ones(300, np.complex64),)))
    assert not source.read(0, 100).samples().any()
    sink.write(Block(50, (np.ones(100, np.complex64),)))
    sink.write(Block(170, (np.ones(10, np.complex64),)))
    assert sink.late_samples == pytest.approx(50, abs=1)
    assert abs(source.read(100, 100).samples()) == pytest.approx(
        np.repeat([1, 0, 1, 0], [50, 20, 10, 20]), abs=1e-5
    )


def test_memory_stays_flat():
    medium = Medium(history_s=0.5)
    receiver = medium.add_node(OscillatorSettings(q1_s=1e-21, q2_hz=1e-18), noise_dbfs_hz=-90)
    sink = link(medium, receiver, offset_ppm=20)
    source = SimulatedReceiver(medium, receiver, **TUNING)
    starts = itertools.count(10_000, 5000)

    def peak_bytes(steps):
        tracemalloc.reset_peak()
        for start in itertools.islice(starts, steps):
            sink.write(Block(start, (np.ones(5000, np.complex64),)))
            source.read(start - 10_000, 5000)
        return tracemalloc.get_traced_memory()[1]

    peak_bytes(3)
    tracemalloc.start()
    try:
        early, late = peak_bytes(40), peak_bytes(400)
    finally:
        tracemalloc.stop()
    assert late < 1.2 * early
