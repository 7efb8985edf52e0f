"""The B2xx and the X310, against a stand-in for pyuhd."""

import pytest

from drivers.errors import DeviceError, InputError
from drivers.radio.driver_log import log_findings
from drivers.usrp.arguments import device_arguments, is_same_radio
from drivers.usrp.radio import open_receiver, open_transmitter
from drivers.usrp.settings import RadioSettings, ToneSettings
from hwtrack.sources.radio_bench import BenchSettings, open_radio
from tests.support.n210 import Listener, wait_until

B210, X310_ADDRESS = "uhd:type=b200", "192.0.2.40"
SETTINGS = RadioSettings(carrier_hz=915e6, rate_hz=250e3)


@pytest.mark.parametrize(("subdevice", "rate_hz"), [("A:A", 195_312.5), (None, 240e3)])
def test_a_b210_streams_unbroken_on_the_clock_that_it_picks(mock_radio, subdevice, rate_hz):
    calls = mock_radio(type="b200")
    settings = RadioSettings(carrier_hz=915e6, rate_hz=rate_hz, subdevice=subdevice)
    with open_receiver(B210, settings) as source:
        heard = Listener(source)
        heard.read(0.1)
    assert (heard.gaps, source.warnings) == ([], [])
    assert "DC correction is off" in source.info.notes[0]
    assert calls("dc_correction_off") == [[n] for n in range(source.info.channels)]


def test_a_block_is_as_long_as_asked(mock_radio):
    mock_radio(type="b200")
    with open_receiver(
        B210, RadioSettings(carrier_hz=915e6, rate_hz=250e3, block_s=0.04)
    ) as source:
        assert 10_000 <= len(next(source.blocks())) < 12_500


def test_the_doctor_finds_no_daughterboard_to_reseat_on_a_b210(mock_radio, cli):
    mock_radio(type="b200")
    checks = cli("doctor", B210, "--clock-source", "external", "--json").json["checks"]
    radio = [check for check in checks if "mem_max" not in check["name"]]
    assert {check["status"] for check in radio} == {"ok"}
    assert radio[-2]["finding"] == "The receive front end is FE-RX2."


def test_a_radio_on_usb_is_its_own_transmitter(mock_radio):
    calls = mock_radio(type="b200")
    bench = BenchSettings(transmitter=B210, tone=ToneSettings(-7e3))
    with open_radio(B210, bench, rate_hz=None, carrier_hz=915e6) as source:
        Listener(source).read(0.05)
    assert len(calls("open")) == 1
    assert source.info.settings["tone_offset_hz"] == -7e3


def test_radios_on_usb_are_told_apart_by_their_serials():
    assert is_same_radio("type=b200,serial=A1", "uhd:serial=A1,type=b200,num_recv_frames=64")
    assert not is_same_radio("type=b200,serial=A1", "type=b200,serial=A2")
    assert not is_same_radio("type=b200", "127.0.0.2")
    with pytest.raises(InputError, match="one radio or two"):
        is_same_radio("type=b200", "type=b200,serial=A2")


@pytest.mark.parametrize(
    ("model", "subdevice", "ports"), [("b200", None, 1), ("x300", None, 1), ("b200", "A:A A:B", 2)]
)
def test_the_tone_leaves_one_port_unless_more_are_named(mock_radio, model, subdevice, ports):
    calls = mock_radio(type=model, **{"addr": X310_ADDRESS} if model == "x300" else {})
    settings = RadioSettings(carrier_hz=915e6, subdevice=subdevice)
    with open_transmitter(B210 if model == "b200" else X310_ADDRESS, settings, ToneSettings()):
        wait_until(lambda: calls("send"))
    assert {channels for channels, *_ in calls("send")} == {ports}


@pytest.mark.parametrize("place", [{"addr": X310_ADDRESS}, {"resource": "RIO0"}])
def test_an_x310_is_found_by_its_address_or_its_resource(mock_radio, place):
    calls = mock_radio(type="x300", **place)
    [named] = [f"{key}={value}" for key, value in place.items()]
    with open_receiver(f"uhd:{named}", SETTINGS) as source:
        assert source.info.settings["model"] == "X310"
    assert all(hint.endswith(named) and "type=" in hint for [hint] in calls("find"))
    assert set(calls("open")[0][0].split(",")) == {"type=x300", named}


def test_a_group_is_typed_radio_by_radio_where_uhd_needs_that(mock_radio):
    calls = mock_radio(type="x300", addr=X310_ADDRESS)
    open_receiver(f"uhd:addr0={X310_ADDRESS}", SETTINGS).close()
    assert calls("open")[-1] == [f"addr0={X310_ADDRESS},type0=x300"]


def test_an_x310_lists_a_gpsdo_that_it_lacks(mock_radio):
    mock_radio(type="x300", addr=X310_ADDRESS)
    with pytest.raises(InputError, match="no clock source 'gpsdo', only internal, external"):
        open_receiver(X310_ADDRESS, RadioSettings(carrier_hz=915e6, clock_source="gpsdo"))


def test_an_x310_that_goes_on_after_an_underflow_gets_a_time_with_every_block(mock_radio):
    calls = mock_radio(type="x300", addr=X310_ADDRESS, underflows=1)
    with open_transmitter(X310_ADDRESS, SETTINGS, ToneSettings()) as sink:
        wait_until(lambda: sink.warnings and len(calls("send")) > 5)
        sends = calls("send")
    untimed = [timed for _, _, timed in sends].count(False)
    assert (untimed, sum(starts for _, starts, _ in sends)) == (1, 2)  # one ends the first burst
    assert "may have had the wrong phase" in sink.warnings[0]


def test_an_absent_radio_is_sought_only_where_it_was_named(mock_radio):
    calls = mock_radio(type="b200")
    with pytest.raises(DeviceError, match="X310 needs its type="):
        open_receiver(X310_ADDRESS, SETTINGS)
    sought = {f"type={name},addr={X310_ADDRESS}" for name in ("usrp2", "x300")}
    assert {hint for [hint] in calls("find")} == sought
    with pytest.raises(InputError, match="would broadcast"):
        device_arguments("resource0=RIO0,serial1=A1")


def test_a_warning_of_uhd_reaches_the_doctor(mock_radio, cli):
    mock_radio(type="b200", warnings=["Unable to set the thread priority.", "Operating over USB 2"])
    findings = cli("doctor", B210, "--json").json["findings"]
    assert [each for each in findings if each["code"] != "network"] == [
        {"code": "radio", "message": "UHD warns: Operating over USB 2."}
    ]


def test_a_log_entry_may_span_lines_and_be_repeated_by_soapy():
    log = (
        "[INFO] [B200] Asking for a clock\n"
        "[WARNING] [CORES] The decimation is odd;\nexpect rolloff.\n"
        "O\x1b[1m\x1b[33m[WARNING] [dsp.cpp:12] [CORES] The decimation is odd;\nexpect rolloff.\n"
        "[INFO] [B200] Done\n"
    )
    assert log_findings("UHD", log) == ["UHD warns: The decimation is odd; expect rolloff."]
