"""Faults of the radio, the network and the worker, through real libuhd."""

import os
import signal
import time

import pytest

from drivers.errors import DeviceError
from drivers.radio import supervisor
from drivers.usrp.radio import open_receiver
from drivers.usrp.settings import RadioSettings
from tests.support.n210 import (
    BASIC,
    HF_TONE_HZ,
    SBX,
    UHF_TONE_HZ,
    Listener,
    phase_spread_rad,
    wait_until,
)

pytestmark = pytest.mark.uhd

HF, UHF = RadioSettings(carrier_hz=15e6), RadioSettings(carrier_hz=900e6)
PACKET_SAMPLES = 363
QUANTISATION_RAD = 1e-3


def assert_each_segment_is_one_tone(heard, frequency_hz):
    for segment in {block.segment for block in heard.blocks}:
        _, samples = heard.against_tone(frequency_hz, segment)
        assert phase_spread_rad(samples[abs(samples) > 0.2]) < QUANTISATION_RAD


def test_lost_packets_are_exact_gaps_even_the_sixteen_that_uhd_hides(emulator):
    with open_receiver(BASIC, HF) as source:
        heard = Listener(source)
        heard.read(0.05)
        for gaps, packets in enumerate((1, 16, 32), 1):
            emulator.inject(BASIC, "lose", packets)
            heard.read_until(lambda gaps=gaps: len(heard.gaps) == gaps)
    assert heard.gaps == [(packets * PACKET_SAMPLES, False) for packets in (1, 16, 32)]
    assert_each_segment_is_one_tone(heard, HF_TONE_HZ)


def test_a_late_start_is_repeated_and_an_overflow_begins_a_new_segment(emulator):
    emulator.inject(BASIC, "late", 2)
    with open_receiver(BASIC, HF) as source:
        heard = Listener(source)
        heard.read(0.1)
        assert heard.blocks[0].index > 0
        emulator.inject(BASIC, "overflow")
        heard.read_into_segment(1)
    [(lost, new_segment)] = heard.gaps
    assert lost > 0
    assert new_segment
    assert_each_segment_is_one_tone(heard, HF_TONE_HZ)
    assert ["late" in source.warnings[0], "overflowed" in source.warnings[-1]] == [True, True]


def test_a_radio_that_is_always_late_is_an_error(emulator):
    emulator.inject(BASIC, "late", 1000)
    with (
        open_receiver(BASIC, RadioSettings(carrier_hz=15e6, patience_s=0.01)) as source,
        pytest.raises(DeviceError, match="start command late, however often"),
    ):
        next(source.blocks())


def test_a_killed_or_frozen_worker_is_replaced_and_indices_stay_true(emulator, monkeypatch):
    # At a multiple of the rate, the DSP restarts in phase, so only a wrong index turns the tone.
    monkeypatch.setattr(supervisor, "_HUNG_AFTER_S", 2.0)
    settings = RadioSettings(carrier_hz=77 * 195_312.5)
    with open_receiver(BASIC, settings) as source:
        heard = Listener(source)
        heard.read(0.05)
        for segment, fate in enumerate((signal.SIGKILL, signal.SIGSTOP), 1):
            os.kill(source.radio.worker_process_id, fate)
            heard.read_into_segment(segment, 0.05)
    assert [new_segment for _, new_segment in heard.gaps] == [True, True]
    first, *later = (heard.against_tone(HF_TONE_HZ, segment)[1] for segment in range(3))
    assert all(abs(samples / first[0] - 1).max() < QUANTISATION_RAD for samples in later)
    assert "killed by signal 9" in source.warnings[0]


def test_a_radio_that_goes_silent_and_reboots_is_taken_back(emulator):
    with open_receiver(BASIC, HF) as source:
        heard = Listener(source)
        heard.read(0.1)
        outages = []
        source.radio.on_outage = outages.append
        emulator.inject(BASIC, "silence")
        began_s = time.monotonic()
        wait_until(lambda: outages)
        emulator.inject(BASIC, "reboot")
        emulator.inject(BASIC, "mend")
        heard.read_into_segment(1, 0.01)
        elapsed_s = time.monotonic() - began_s
    [(lost, new_segment)] = heard.gaps
    assert new_segment
    assert lost / HF.rate_hz == pytest.approx(elapsed_s, abs=1.0)
    assert_each_segment_is_one_tone(heard, HF_TONE_HZ)
    assert "stopped answering" in source.warnings[0]
    assert "time was reset" in source.warnings[1]


def test_a_radio_that_stays_silent_is_an_error_after_all_its_samples(emulator):
    with open_receiver(BASIC, RadioSettings(carrier_hz=15e6, patience_s=0.5)) as source:
        wait_until(lambda: source.now_index > 0.5 * HF.rate_hz)
        emulator.inject(BASIC, "silence")
        wait_until(lambda: source.radio.failure)
        heard = Listener(source)
        with pytest.raises(DeviceError, match=r"127\.0\.0\.10 stopped answering.*Gave up"):
            heard.read(60)
    assert heard.gaps == []
    assert heard.blocks[-1].end > 0.1 * HF.rate_hz


def test_an_lo_that_does_not_lock_is_an_error(emulator):
    emulator.inject(SBX, "unlock-lo")
    with pytest.raises(DeviceError, match=r"receive LO .* is not locked at 900 MHz"):
        open_receiver(SBX, UHF)


def test_an_lo_that_loses_lock_ends_the_segment(emulator):
    with open_receiver(SBX, UHF) as source:
        heard = Listener(source)
        heard.read(0.1)
        source.radio.on_outage = lambda failed: failed and emulator.inject(SBX, "mend")
        emulator.inject(SBX, "unlock-lo")
        heard.read_into_segment(1)
    assert_each_segment_is_one_tone(heard, UHF_TONE_HZ)
    assert "not locked" in source.warnings[0]


def test_a_busy_radio_refuses_a_second_user_and_is_not_disturbed(emulator):
    with open_receiver(BASIC, HF) as source:
        with pytest.raises(DeviceError, match="in use by another hwtrack process"):
            open_receiver(f"type=usrp2,addr={BASIC}", UHF)
        heard = Listener(source)
        heard.read_until(lambda: heard.blocks and heard.blocks[-1].end > source.now_index - 2e5)
        heard.read(0.1)
    assert heard.gaps == []
    assert_each_segment_is_one_tone(heard, HF_TONE_HZ)


def test_an_absent_radio_is_an_error(emulator):
    with pytest.raises(DeviceError, match=r"No radio answers at 127\.0\.0\.99.*hwtrack emulate"):
        open_receiver("127.0.0.99", HF)
