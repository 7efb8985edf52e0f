"""Settings, as the software N210 decodes them from what real libuhd sends."""

import numpy as np
import pytest

from drivers.errors import DeviceError, InputError
from drivers.usrp.radio import open_receiver, open_transmitter
from drivers.usrp.settings import RadioSettings
from tests.support.n210 import (
    BASIC,
    HF_TONE_HZ,
    LF,
    LF_TONE_HZ,
    OTHER_SBX,
    SBX,
    UHF_TONE_HZ,
    VHF_TONE_HZ,
    Listener,
    phase_spread_rad,
)

pytestmark = pytest.mark.uhd


def listen(emulator, address, arguments=None, **settings):
    with open_receiver(arguments or address, RadioSettings(**settings)) as source:
        heard = Listener(source)
        heard.read(0.2)
        return source, heard, emulator.state(address)


def assert_steady(heard, frequency_hz, amplitude=0.25, channel=0):
    _, samples = heard.against_tone(frequency_hz, channel=channel)
    assert phase_spread_rad(samples) < 1e-3
    assert np.abs(samples).mean() == pytest.approx(amplitude, rel=0.01)


def test_two_channels_report_the_tuning_residual_and_a_rounded_rate(emulator):
    source, heard, _ = listen(emulator, BASIC, carrier_hz=15e6, rate_hz=100e3, subdevice="A:A A:B")
    assert source.info.centre_hz - 15e6 == pytest.approx(-0.0093132, abs=1e-7)
    assert "-9.313 mHz" in source.info.notes[0]
    assert (source.info.rate_hz, source.info.channels) == (195_312.5, 2)
    assert "195312.5 S/s, its nearest rate to the 100000 S/s" in source.warnings[0]
    for channel in (0, 1):
        assert_steady(heard, HF_TONE_HZ, amplitude=0.125, channel=channel)


def test_a_basic_board_above_50_mhz_states_the_frequency_and_not_its_alias(emulator):
    # Decimation by 260 has a gain of one half in the radio, which UHD makes up for.
    source, heard, _ = listen(emulator, BASIC, carrier_hz=60e6, rate_hz=100e6 / 260)
    assert source.info.centre_hz == pytest.approx(60e6, abs=0.012)
    assert source.warnings == []
    assert_steady(heard, VHF_TONE_HZ)


def test_near_zero_hertz_the_dc_notch_is_off_and_a_clipped_gain_is_told(emulator):
    source, heard, state = listen(emulator, LF, carrier_hz=50e3, gain_db=20)
    assert not state["dc_correction"]
    assert "gain of 6.5 dB" in source.warnings[0]
    assert_steady(heard, LF_TONE_HZ, amplitude=0.25 * 10 ** (6.5 / 20))


def test_an_sbx_keeps_its_lo_out_of_band_by_default(emulator):
    source, heard, state = listen(emulator, SBX, carrier_hz=900e6, gain_db=6, antenna="TX/RX")
    assert state["receive_lo_hz"] == pytest.approx(905e6)
    assert source.info.centre_hz == pytest.approx(state["receive_centre_hz"], abs=1e-6)
    assert (state["receive_antenna"], state["dc_correction"]) == ("TX/RX", True)
    assert_steady(heard, UHF_TONE_HZ, amplitude=0.25 * 10 ** (6 / 20))


def test_integer_n_puts_the_lo_back_on_the_tone_so_the_notch_is_turned_off(emulator):
    _, heard, state = listen(emulator, SBX, carrier_hz=900e6, integer_n=True)
    assert (state["integer_n"], state["receive_lo_hz"]) == (True, 900e6)
    assert not state["dc_correction"]
    assert_steady(heard, UHF_TONE_HZ)


def test_two_radios_on_one_reference_and_pulse_are_two_aligned_channels(emulator):
    references = {"clock_source": "external", "time_source": "external"}
    group = f"addr0={SBX},addr1={OTHER_SBX}"
    source, heard, state = listen(emulator, OTHER_SBX, group, carrier_hz=900e6, **references)
    assert (source.info.channels, source.warnings, state["clock_source"]) == (2, [], "external")
    assert source.info.settings["serial"] == "SW00000C, SW00000D"
    for channel in (0, 1):
        assert_steady(heard, UHF_TONE_HZ, channel=channel)


def test_an_unreachable_frequency_is_never_transmitted(emulator):
    with pytest.raises(InputError, match="cannot reach 15 MHz; its nearest is 380 MHz"):
        open_transmitter(SBX, RadioSettings(carrier_hz=15e6))
    assert emulator.state(SBX)["samples_sent"] == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"antenna": "J1"}, "no antenna 'J1'. It has TX/RX, RX2"),
        ({"subdevice": "A:A"}, "refuses the subdevice 'A:A'"),
        ({"clock_source": "gpsdo"}, "no clock source 'gpsdo'"),
    ],
)
def test_a_setting_that_the_radio_lacks_is_refused(emulator, settings, message):
    with pytest.raises(InputError, match=message):
        open_receiver(SBX, RadioSettings(carrier_hz=900e6, **settings))


@pytest.mark.parametrize(
    ("fault", "settings", "message"),
    [
        ("unlock-reference", {"clock_source": "external"}, "not locked to its external reference"),
        ("no-pps", {"time_source": "external"}, "sees no pulse per second"),
    ],
)
def test_a_missing_reference_is_an_error(emulator, fault, settings, message):
    emulator.inject(BASIC, fault)
    with pytest.raises(DeviceError, match=message):
        open_receiver(BASIC, RadioSettings(carrier_hz=15e6, **settings))


# UHD clips the first to 450 MHz, and takes the second though the converter cannot reach it.
@pytest.mark.parametrize(("carrier_hz", "sent"), [(2.45e9, "250 MHz"), (415e6, "215 MHz")])
def test_a_basic_board_never_transmits_an_alias_of_the_frequency(emulator, carrier_hz, sent):
    with pytest.raises(InputError, match=f"its nearest is {sent}"):
        open_transmitter(BASIC, RadioSettings(carrier_hz=carrier_hz))
    assert emulator.state(BASIC)["samples_sent"] == 0


def test_the_doctor_knows_that_a_basic_board_cannot_receive_900_mhz(emulator, cli):
    outcome = cli("doctor", BASIC, "--carrier", "900MHz")
    assert outcome.status == 1
    assert "cannot reach 900 MHz, and is tuned to 300 MHz" in outcome.stdout


def test_uhd_s_warning_of_an_odd_decimation_is_passed_on(emulator):
    source, _, _ = listen(emulator, BASIC, carrier_hz=15e6, rate_hz=800e3)
    [warning] = source.warnings
    assert (warning.code, warning[:42]) == ("radio", "UHD warns: The requested decimation is odd")
