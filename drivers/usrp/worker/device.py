"""Opening a radio, or a group of them, and setting its clock and time."""

import contextlib
import functools
import gc
import math
import signal
from typing import Any

import uhd

from drivers.errors import DeviceError, InputError
from drivers.radio.worker.lock import lock_radio
from drivers.radio.worker.references import GPS_SENSOR, LOCK_SENSORS, Locks, choose_source
from drivers.radio.worker.remarks import RadioRemarks
from drivers.usrp.arguments import (
    addresses,
    candidate_types,
    joined,
    search_hints,
    typed_one_by_one,
)
from drivers.usrp.families import family_of
from drivers.usrp.settings import RadioSettings

_ATTEMPTS = 4  # UHD waits only 0.1 s for a radio's answer, which a busy host can miss
_COMPARISONS = 20  # UHD calls times unequal if it needs over 10 ms to read them
_FEWEST_SEND_FRAMES = 16
_LARGEST_SEND_BUFFER_BYTES = 1 << 20  # the radio's memory
_WITHOUT_PULSE = ("none", "internal")

# Kept alive until the worker has said all that it has to say, because closing can hang or abort.
_open_devices: list["Device"] = []


class Device:
    """An open radio. `tick_rate_hz` is known once `set_time` has been called."""

    tick_rate_hz: float

    def __init__(self, arguments: dict[str, str], transmit: RadioSettings | None) -> None:
        self.name = " and ".join(addresses(arguments)) or joined(arguments)
        self.remarks = RadioRemarks()
        self.locks = Locks(self.name)
        for hint in search_hints(arguments):
            device_type, found = self._find(candidate_types(arguments), hint)
            arguments = {"type": device_type} | arguments
            lock_radio(found.get("serial") or found.get("addr", ""), found.get("addr", self.name))
        if found.get("serial") and not hint:  # of several on USB, open the one that was locked
            arguments["serial"] = found["serial"]
        self.family = family_of(arguments["type"])
        self.usrp = self._open(self._send_buffer(transmit) | arguments)
        _open_devices.append(self)
        self.boards = range(self.usrp.get_num_mboards())
        self.shares_time = False

    def now_tick(self) -> int:
        try:
            return self.usrp.get_time_now().to_ticks(self.tick_rate_hz)
        except RuntimeError as error:
            raise DeviceError(f"The radio at {self.name} stopped answering.") from error

    def time_spec(self, tick: int) -> Any:
        return uhd.types.TimeSpec.from_ticks(tick, self.tick_rate_hz)

    def streamer(self, side: str, channels: int) -> Any:
        arguments = uhd.usrp.StreamArgs("fc32", "sc16")
        arguments.channels = list(range(channels))
        if side == "tx":
            arguments.args = uhd.types.DeviceAddr("underflow_policy=next_burst")
        return getattr(self.usrp, f"get_{side}_stream")(arguments)

    def set_references(self, clock_source: str | None, time_source: str | None) -> None:
        usrp = self.usrp
        self._set_source("clock", clock_source)
        self._set_source("time", time_source)
        for board in self.boards:
            source, sensors = usrp.get_clock_source(board), usrp.get_mboard_sensor_names(board)
            if (sensor := LOCK_SENSORS.get(source, "")) in sensors:
                self.locks.require_reference(source, functools.partial(self._is, sensor, board))
            if "gpsdo" in (source, usrp.get_time_source(board)):
                self.locks.watch_gps(functools.partial(self._is, GPS_SENSOR, board))
            elif GPS_SENSOR in sensors and source == "internal":
                self.remarks.notes.append(
                    f"The radio at {self.name} has a GPSDO, and runs on its own oscillator. "
                    "The clock source gpsdo selects the GPSDO."
                )

    def set_time(self) -> None:
        """Call this once the rates are set and the streamers made: each moves a B2xx's clock.

        A lone radio with no pulse keeps its time, so a gap across a reopening is exact.
        """
        self.tick_rate_hz = self.usrp.get_master_clock_rate()
        sources = [self.usrp.get_time_source(board) for board in self.boards]
        leaders = [source for source in sources if source != "mimo"]
        if leaders and all(source not in _WITHOUT_PULSE for source in leaders):
            self._set_time_at_pulse()
            self.shares_time = True
        elif len(leaders) > 1:
            self.usrp.set_time_now(uhd.types.TimeSpec(0.0))
            message = (
                "The radios share no pulse per second, so their samples line up only to within "
                "the network's delay. Use a shared PPS and --time-source external."
            )
            self.remarks.warnings.append(("timing", message))
        else:
            self.shares_time = True

    def utc_minus_radio_s(self) -> float | None:
        """By the GPSDO, whose sensor waits for the sentence that follows the next pulse."""
        if self.usrp.get_time_source(0) == "gpsdo" and self.locks.has_gps_lock():
            with contextlib.suppress(RuntimeError, ValueError):
                second = self.usrp.get_mboard_sensor("gps_time", 0).to_int()
                return second - self.usrp.get_time_last_pps().get_real_secs()
        return None

    def describe(self) -> list[dict[str, Any]]:
        """Each radio's model, serial, boards and locks."""
        usrp, radios = self.usrp, []
        for board in self.boards:
            radio = {
                "model": usrp.get_mboard_name(board),
                "clock_source": usrp.get_clock_source(board),
                "time_source": usrp.get_time_source(board),
                "has_daughterboards": self.family.has_daughterboards,
                "feigns_lock": self.family.feigns_lock,
                "gpsdo_runs_free": not self.locks.has_gps_lock(),
            }
            for side, word in (("rx", "receive"), ("tx", "transmit")):
                channels = getattr(usrp, f"get_{side}_num_channels")()
                channel = board * channels // len(self.boards)
                identity = getattr(usrp, f"get_usrp_{side}_info")(channel)
                radio["serial"] = identity["mboard_serial"]
                label = "id" if self.family.has_daughterboards else "subdev_name"
                radio[f"{word}_board"] = identity.get(f"{side}_{label}", "")
                radio[f"{word}_board_serial"] = identity.get(f"{side}_serial", "")
                span = getattr(usrp, f"get_{side}_freq_range")(channel)
                radio[f"{word}_range_hz"] = [span.start(), span.stop()]
                if "lo_locked" in getattr(usrp, f"get_{side}_sensor_names")(channel):
                    sensor = getattr(usrp, f"get_{side}_sensor")("lo_locked", channel)
                    radio[f"{word}_lo_locked"] = sensor.to_bool()
            radios.append(radio)
        return radios

    def _is(self, sensor: str, board: int) -> bool:
        return self.usrp.get_mboard_sensor(sensor, board).to_bool()

    def _find(self, types: list[str], hint: dict[str, str]) -> tuple[str, dict[str, str]]:
        for device_type in types * _ATTEMPTS:
            if found := uhd.find(joined({"type": device_type} | hint)):
                return device_type, found[0].to_dict()
        if "addr" not in hint:
            raise DeviceError(
                f"No radio answers at {self.name}. Check its power and cable, that you may use the "
                "device, and that `uhd_images_downloader` has been run."
            )
        remedy = (
            "For a software N210, start `hwtrack emulate` first."
            if hint["addr"].startswith("127.")
            else "Check its power and cable, that this computer has an address on its subnet, and "
            "that no firewall blocks UDP."
        )
        if len(types) > 1:
            remedy += " A radio other than an N200, N210, X300 or X310 needs its type=."
        raise DeviceError(f"No radio answers at {hint['addr']}. {remedy}")

    def _open(self, arguments: dict[str, str]) -> Any:
        for _ in range(_ATTEMPTS):
            try:
                return uhd.usrp.MultiUSRP(joined(arguments))
            except RuntimeError as error:
                reason = " ".join(str(error).split())
            if 'key "type" not found' in reason:  # UHD 4.10 takes no common type for a group
                arguments = typed_one_by_one(arguments)
        if "Host not found" in reason:
            reason += (
                ". UHD needs this computer to have an IPv4 address other than 127.0.0.1; "
                "`ip address add 127.0.0.9/8 dev lo` gives it one"
            )
        raise DeviceError(f"UHD cannot open the radio at {self.name}: {reason.rstrip('.')}.")

    def _send_buffer(self, transmit: RadioSettings | None) -> dict[str, str]:
        family = self.family
        if transmit is None or family.frame_samples is None:
            return {}
        frames = math.ceil(transmit.send_buffer_s * transmit.rate_hz / family.frame_samples)
        size_bytes = max(frames, _FEWEST_SEND_FRAMES) * family.frame_bytes
        return {"send_buff_size": str(min(size_bytes, _LARGEST_SEND_BUFFER_BYTES))}

    def _set_source(self, kind: str, names: str | None) -> None:
        usrp, what = self.usrp, f"{kind} source"
        listed = [None] if names is None else [name.strip() for name in names.split(",")]
        if len(listed) not in (1, len(self.boards)):
            raise InputError(f"Give one {what}, or one for each of the {len(self.boards)} radios.")
        for board in self.boards:
            offered = getattr(usrp, f"get_{kind}_sources")(board)
            asked, sensors = listed[board % len(listed)], usrp.get_mboard_sensor_names(board)
            name = choose_source(self.name, what, asked, offered, sensors)
            if name and name != getattr(usrp, f"get_{kind}_source")(board):
                getattr(usrp, f"set_{kind}_source")(name, board)

    def _set_time_at_pulse(self) -> None:
        remedy = "Connect one of 3.3 to 5 V to its PPS input, or leave out the time source."
        try:
            self.usrp.set_time_unknown_pps(uhd.types.TimeSpec(0.0))
        except RuntimeError as error:
            which = "The first radio" if len(self.boards) > 1 else "The radio"
            raise DeviceError(
                f"{which} at {self.name} sees no pulse per second. {remedy}"
            ) from error
        # UHD watches for the pulse on the first radio only.
        if not any(self.usrp.get_time_synchronized() for _ in range(_COMPARISONS)):
            raise DeviceError(
                f"The radios at {self.name} did not take the same time, so one after the first "
                f"sees no pulse per second. {remedy}"
            )


def close_devices() -> None:
    """Let UHD power the radio down. This may end the process."""
    if _open_devices:
        signal.setitimer(signal.ITIMER_REAL, _open_devices[0].family.closing_s)
    _open_devices.clear()
    gc.collect()
