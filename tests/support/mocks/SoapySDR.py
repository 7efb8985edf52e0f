"""A stand-in for SoapySDR, with a dongle that has no digital tuner. It touches no network.

MOCK_RADIO holds its settings as JSON: `stamps` ("none", "true" or "doubled"), `losses` (for a
packet's number, the samples lost before it), `reports` (whether those are reported), `pace` (real
seconds for each of its own) and `amplitude`. Its input is a tone at an eighth of the rate.
"""

import json
import os
import time
from types import SimpleNamespace

import numpy as np

MOCK = json.loads(os.environ["MOCK_RADIO"])
SOAPY_SDR_RX, SOAPY_SDR_CF32 = 1, "CF32"
SOAPY_SDR_TIMEOUT, SOAPY_SDR_OVERFLOW, SOAPY_SDR_TIME_ERROR = -1, -4, -6
SOAPY_SDR_HAS_TIME, SOAPY_SDR_ONE_PACKET, SOAPY_SDR_MORE_FRAGMENTS = 4, 16, 32
PACKET_SAMPLES = 4096


def getLibVersion():
    return "0.0"


def listModules():
    return ["/modules/libmockSupport.so"]


def note(*call):
    with open(MOCK["calls"], "a") as calls:  # noqa: PTH123
        print(json.dumps(call), file=calls)


def spans(*limits):
    return [SimpleNamespace(minimum=lambda a=a: a, maximum=lambda b=b: b) for a, b in limits]


ANSWERS = {
    "getDriverKey": "RTLSDR",
    "getHardwareKey": "R820T",
    "getNumChannels": 1,
    "getStreamMTU": PACKET_SAMPLES,
    "getMasterClockRate": 0.0,
    "listSampleRates": [250e3, 1.024e6],
    "getSampleRateRange": spans((225_001, 300e3), (900_001, 3.2e6)),
    "getFrequencyRange": spans((24e6, 1764e6)),
    "getGainRange": spans((0, 49.6))[0],
    "listFrequencies": ["RF", "CORR"],
    "getAntenna": "RX",
    "hasGainMode": True,
    "hasDCOffsetMode": True,
}


class Device:
    @staticmethod
    def enumerate(arguments=""):
        note("enumerate", arguments)
        found = {"driver": "rtlsdr", "serial": "00000001", "label": "A dongle"}
        return [found] if arguments in ("", "driver=rtlsdr") else []

    def __init__(self, arguments):
        self.state, self.packets, self.index, self.due_s = {}, 0, 0, None
        self.losses = dict(MOCK.get("losses", {}))

    def __getattr__(self, name):
        def call(*arguments):
            if name.startswith("set") and len(arguments) > 2:
                note(name, arguments[2])
                self.state[f"get{name[3:]}"] = arguments[2]
            return self.state.get(name, ANSWERS.get(name, [] if "list" in name else ""))

        return call

    def readStream(self, stream, buffers, count, flags, timeoutUs):
        rate_hz, stamps = self.state["getSampleRate"], MOCK.get("stamps", "none")
        if lost := self.losses.pop(str(self.packets), 0):
            self.index += lost
            if MOCK.get("reports", True):
                return SimpleNamespace(ret=SOAPY_SDR_OVERFLOW, flags=0, timeNs=0)
        self.due_s = (self.due_s or time.monotonic()) + MOCK.get("pace", 1) * count / rate_hz
        time.sleep(max(self.due_s - time.monotonic(), 0))
        cycles = np.arange(self.index, self.index + count) / 8
        buffers[0][:] = MOCK.get("amplitude", 0.25) * np.exp(2j * np.pi * cycles)
        time_ns = round(self.index * (2 if stamps == "doubled" else 1) * 1e9 / rate_hz)
        self.packets, self.index = self.packets + 1, self.index + count
        flags = 0 if stamps == "none" else SOAPY_SDR_HAS_TIME
        return SimpleNamespace(ret=count, flags=flags, timeNs=time_ns)
