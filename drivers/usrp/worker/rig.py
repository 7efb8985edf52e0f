"""A USRP, set up in the order that every family needs, and its two streaming loops."""

import functools
import queue
import threading
import time
from collections.abc import Callable

import numpy as np
import uhd

from drivers.errors import InputError
from drivers.radio.wire import Header
from drivers.radio.worker.parent import Parent
from drivers.radio.worker.session import Driver, Rig, stream_to
from drivers.usrp.settings import RadioSettings, ToneSettings
from drivers.usrp.worker.device import Device, close_devices
from drivers.usrp.worker.holding import HeldSamples, ask_for_real_time
from drivers.usrp.worker.packets import UhdPackets
from drivers.usrp.worker.transmit import TransmitLoop
from drivers.usrp.worker.tuning import Tuner

_IDLE_S, _SLACK_S = 0.05, 0.005
_UNDERFLOW = "The transmitter ran dry, and was briefly silent with its phase kept."
_UNDERFLOW_UNSTOPPED = (
    " This radio cannot be told to stop then, so a few milliseconds may have had the wrong phase."
)


class UsrpRig(Rig):
    def __init__(self, parent: Parent, request: Header) -> None:
        self._parent = parent
        self._lateness_s = 0.0
        self._has_slack = threading.Event()
        self._has_slack.set()
        self._tone = request["tone"] and ToneSettings(**request["tone"])
        settings = {side: RadioSettings(**asked) for side, asked in request["settings"].items()}
        self._settings = settings
        self._device = device = Device(request["arguments"], settings.get("tx"))
        self.name, self.remarks, self.locks = device.name, device.remarks, device.locks
        device.set_references(request["clock_source"], request["time_source"])
        tuners = {side: Tuner(device, side, asked) for side, asked in settings.items()}
        channels = {side: tuner.set_channels_and_rate() for side, tuner in tuners.items()}
        streamers = {side: device.streamer(side, count) for side, count in channels.items()}
        device.set_time()
        self.tuned = tuned = {side: tuner.tune() for side, tuner in tuners.items()}
        if self._tone and not abs(self._tone.offset_hz) < 0.4 * tuned["tx"].rate_hz:
            raise InputError("The tone must be within 0.4 of the transmit rate from the carrier.")
        self._packets = UhdPackets(device, streamers["rx"], tuned["rx"]) if "rx" in tuned else None
        self._transmitter = (
            TransmitLoop(device, streamers["tx"], tuned["tx"], parent.stopping)
            if "tx" in tuned
            else None
        )

    def describe(self) -> Header:
        device = self._device
        unstopped = not device.family.stops_at_underflow
        return {
            "radios": device.describe(),
            "tick_rate_hz": device.tick_rate_hz,
            "utc_minus_radio_s": device.utc_minus_radio_s(),
            "underflow_warning": _UNDERFLOW + _UNDERFLOW_UNSTOPPED * unstopped,
        }

    def status(self) -> Header:
        # pyuhd stops every thread while it asks the radio, so this waits for a lull.
        self._has_slack.wait(_IDLE_S)
        transmitter = self._transmitter
        lateness_s, self._lateness_s = self._lateness_s, 0.0
        return {
            "lateness_s": lateness_s,
            "tick": self._device.now_tick(),
            "monotonic_s": time.monotonic(),
            "underflows": transmitter.underflows if transmitter else 0,
            "late_samples": transmitter.late_samples if transmitter else 0,
        }

    def loops(self, origin_tick: int) -> list[Callable[[], None]]:
        loops: list[Callable[[], None]] = []
        if packets := self._packets:
            packets.origin_tick = origin_tick
            stream = packets, self.tuned["rx"], self._settings["rx"].block_s, origin_tick
            loops.append(functools.partial(stream_to, self._parent, *stream))
        if transmitter := self._transmitter:
            transmitter.origin_tick = origin_tick
            loops.append(functools.partial(self._transmit, transmitter))
        return loops

    def answers_again(self) -> None:
        if self._transmitter:
            self._transmitter.was_out_of_reach.set()

    def _transmit(self, transmitter: TransmitLoop) -> None:
        try:
            if self._tone:
                transmitter.send_tone(self._tone)
            else:
                self._send_parents_blocks(transmitter)
        finally:
            transmitter.close()

    def _send_parents_blocks(self, transmitter: TransmitLoop) -> None:
        tuned = self.tuned["tx"]
        held, has_held = HeldSamples(tuned.rate_hz), False
        while not self._parent.stopping.is_set():
            wait_s = min(max(held.due_s - time.monotonic(), 0.0), _IDLE_S)
            try:
                header, payload = self._parent.incoming.get(timeout=wait_s)
            except queue.Empty:
                transmitter.check_reports()
            else:
                samples = np.frombuffer(payload, np.complex64).reshape(tuned.channels, -1)
                if "release_s" in header:
                    held.put(header["index"], samples, header["release_s"], header["final"])
                    if not has_held:
                        has_held = True
                        ask_for_real_time()
                else:
                    transmitter.send(header["index"], samples)
            due_s = held.due_s
            while piece := held.release(time.monotonic()):
                transmitter.send(*piece)
                self._lateness_s = max(self._lateness_s, time.monotonic() - due_s)
            if held.due_s > time.monotonic() + _SLACK_S:
                self._has_slack.set()
            else:
                self._has_slack.clear()


def _version() -> str:
    """Releases before 4.4 do not tell it; their log does."""
    return getattr(uhd, "get_version_string", str)()


def _discover() -> list[dict[str, str]]:
    """Every radio that answers a broadcast."""
    return [found.to_dict() for found in uhd.find("")]


DRIVER = Driver("UHD", _version, _discover, UsrpRig, close_devices)
