"""A stand-in for pyuhd, with the ways of a B210 and an X310 as UHD's source gives them.

MOCK_RADIO holds its settings as JSON. It touches no network, and notes each call in a file.
"""

import json
import os
import sys
import time
from fractions import Fraction
from types import SimpleNamespace

import numpy as np

MOCK = json.loads(os.environ["MOCK_RADIO"])
IS_B210 = MOCK["type"] == "b200"
PACKET_SAMPLES = 2000


def note(*call):
    with open(MOCK["calls"], "a") as calls:  # noqa: PTH123
        print(json.dumps(call), file=calls)


def warn(message):
    print(f"\x1b[1;33m[WARNING] [MULTI_USRP] \x1b[0;39m{message}", file=sys.stderr, flush=True)


def find(hint):
    note("find", hint)
    asked = dict(pair.split("=") for pair in hint.split(","))
    own = {key: MOCK[key] for key in ("type", "serial", "addr", "resource") if key in MOCK}
    return [SimpleNamespace(to_dict=lambda: own)] if asked.items() <= own.items() else []


class TimeSpec:
    def __init__(self, seconds):
        self.seconds = Fraction(seconds)

    @classmethod
    def from_ticks(cls, ticks, rate):
        return cls(ticks / Fraction(rate))

    def to_ticks(self, rate):
        return round(self.seconds * Fraction(rate))


class Receiver:
    """It gives a constant, in real time."""

    def __init__(self, rate):
        self.rate, self.next_s = Fraction(rate), None

    def get_max_num_samps(self):
        return PACKET_SAMPLES

    def issue_stream_cmd(self, command):
        self.next_s = command.time_spec.seconds if command.mode == "start" else None

    def recv(self, samples, metadata, timeout_s):
        if self.next_s is None:
            metadata.out_of_sequence, metadata.error_code = False, SimpleNamespace(name="timeout")
            return 0
        metadata.time_spec = TimeSpec(self.next_s)
        self.next_s += PACKET_SAMPLES / self.rate
        time.sleep(max(self.next_s - time.monotonic(), 0))
        samples[:] = 0.25
        return PACKET_SAMPLES


class Transmitter:
    def __init__(self, rate):
        self.rate, self.underflows = rate, MOCK.get("underflows", 0)

    def send(self, samples, metadata, timeout_s):
        note("send", len(samples), metadata.start_of_burst, metadata.has_time_spec)
        time.sleep(samples.shape[1] / self.rate)
        self.sent = True
        return samples.shape[1]

    def recv_async_msg(self, report, timeout_s):
        if not (self.underflows and hasattr(self, "sent")):
            return False
        self.underflows, report.event_code = self.underflows - 1, "underflow"
        return True


class MultiUSRP:
    def __init__(self, arguments):
        note("open", arguments)
        if "addr0=" in arguments and "type=" in arguments:  # as real UHD 4.10 does with N210s
            raise RuntimeError('LookupError: KeyError: key "type" not found in dict')
        self.clock_hz = 16e6 if IS_B210 else 200e6
        both = "A:A A:B" if IS_B210 else "A:0 B:0"
        self.state = {"clock_source": "internal", "time_source": "none" if IS_B210 else "internal"}
        self.state |= {"rx_subdev_spec": both, "tx_subdev_spec": both}
        self.state |= {"rx_antenna": "RX2", "tx_antenna": "TX/RX"}
        for message in MOCK.get("warnings", []):
            warn(message)

    def __getattr__(self, name):
        """Plain settings, and methods that are the same for both directions."""
        verb, _, setting = name.partition("_")
        side = "tx" if "tx" in name else "rx"
        shared = name.replace(f"_{side}_", "_any_")
        if shared != name and hasattr(type(self), shared):
            return lambda *arguments: getattr(self, shared)(side, *arguments)
        if verb == "set":
            return lambda value, *_: self.state.update({setting: value})
        return lambda *_: self.state[setting]

    def get_num_mboards(self):
        return 1

    def get_mboard_name(self, board):
        return "B210" if IS_B210 else "X310"

    def get_master_clock_rate(self):
        return self.clock_hz

    def get_time_now(self):
        return TimeSpec(time.monotonic())

    def get_clock_sources(self, board):
        return ["internal", "external"] + ["gpsdo"] * (not IS_B210)

    def get_time_sources(self, board):
        return ["none", "internal", "external"] if IS_B210 else ["internal", "external", "gpsdo"]

    def get_mboard_sensor_names(self, board):
        return ["ref_locked"]

    def get_mboard_sensor(self, name, board):
        return SimpleNamespace(to_bool=lambda: True)

    def set_rx_dc_offset(self, value, channel):
        if value is False:
            note("dc_correction_off", channel)
        elif IS_B210:
            warn("Setting DC offset is not possible on this device.")

    def set_any_rate(self, side, rate):
        self.state[f"{side}_rate"] = rate
        self.pick_clock(61.44e6)

    def get_any_stream(self, side, arguments):
        self.pick_clock(61.44e6 / len(arguments.channels))
        return (Receiver if side == "rx" else Transmitter)(self.state[f"{side}_rate"])

    def pick_clock(self, highest_hz):
        """A B2xx takes a new master clock with each rate, and with each streamer."""
        if IS_B210:
            rate = max(self.state.get(f"{side}_rate", 0) for side in ("rx", "tx"))
            self.clock_hz = rate * 2 ** int(np.log2(highest_hz / rate))

    def get_any_num_channels(self, side):
        return len(self.state[f"{side}_subdev_spec"].split())

    def get_any_subdev_spec(self, side, board):
        return SimpleNamespace(to_string=lambda: self.state[f"{side}_subdev_spec"])

    def set_any_freq(self, side, request, channel):
        self.state[f"{side}_freq"] = hertz = request.target
        return SimpleNamespace(clipped_rf_freq=hertz, actual_rf_freq=hertz, actual_dsp_freq=0.0)

    def get_any_freq_range(self, side, channel):
        return SimpleNamespace(start=lambda: 42e6, stop=lambda: 6e9)

    def get_any_sensor_names(self, side, channel):
        return []

    def get_usrp_any_info(self, side, channel):
        board = "Unknown (0xffff)" if IS_B210 else "UBX-160 v2 (0x007e)"
        names = {f"{side}_id": board, f"{side}_subdev_name": f"FE-{side.upper()}2"}
        return names | {"mboard_serial": MOCK["serial"]}


usrp = SimpleNamespace(
    MultiUSRP=MultiUSRP, SubdevSpec=str, StreamArgs=lambda host, wire: SimpleNamespace()
)
types = SimpleNamespace(
    TimeSpec=TimeSpec,
    DeviceAddr=str,
    TuneRequest=lambda target, offset: SimpleNamespace(target=target),
    StreamCMD=lambda mode: SimpleNamespace(mode=mode),
    StreamMode=SimpleNamespace(start_cont="start", stop_cont="stop"),
    RXMetadata=SimpleNamespace,
    TXMetadata=lambda: SimpleNamespace(start_of_burst=False, has_time_spec=False),
    TXAsyncMetadata=SimpleNamespace,
    TXMetadataEventCode=SimpleNamespace(burst_ack="burst_ack"),
)
