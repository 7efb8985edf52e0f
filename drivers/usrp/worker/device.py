"""Opening a radio, or a group of them, and setting its clock and time."""

import gc
import math
import signal
import time
from collections.abc import Callable
from typing import Any

import uhd

from drivers.errors import DeviceError, InputError
from drivers.usrp.arguments import addresses, joined
from drivers.usrp.settings import RadioSettings
from drivers.usrp.worker.families import family_of
from drivers.usrp.worker.lock import lock_radio

_ATTEMPTS = 4  # UHD waits only 0.1 s for a radio's answer, which a busy host can miss
_LOCK_WAIT_S = 1.5
_FEWEST_SEND_FRAMES = 16
_LARGEST_SEND_BUFFER_BYTES = 1 << 20  # the radio's memory
_REFERENCE_SENSORS = {"external": "ref_locked", "gpsdo": "ref_locked", "mimo": "mimo_locked"}

# Kept alive until the worker has said all that it has to say, because closing can hang or abort.
_open_devices: list["Device"] = []


class Device:
    """An open radio. `notes` and `warnings` say how it was set up."""

    def __init__(self, arguments: dict[str, str], transmit: RadioSettings | None) -> None:
        self.family = family_of(arguments)
        self.name = " and ".join(addresses(arguments)) or joined(arguments)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._locks: list[tuple[Callable[[], Any], str]] = []
        for hint in [{"addr": address} for address in addresses(arguments)] or [arguments]:
            found = self._find({"type": arguments["type"]} | hint)
            lock_radio(found.get("serial") or found.get("addr", ""), found.get("addr", self.name))
        self.usrp = self._open(self._send_buffer(transmit) | arguments)
        _open_devices.append(self)
        self.boards = range(self.usrp.get_num_mboards())
        self.tick_rate_hz: float = self.usrp.get_master_clock_rate()
        self.shares_time = False

    def now_tick(self) -> int:
        try:
            return self.usrp.get_time_now().to_ticks(self.tick_rate_hz)
        except RuntimeError as error:
            raise self.silence() from error

    def silence(self) -> DeviceError:
        return DeviceError(f"The radio at {self.name} stopped answering.")

    def time_spec(self, tick: int) -> Any:
        return uhd.types.TimeSpec.from_ticks(tick, self.tick_rate_hz)

    def set_references(self, clock_source: str | None, time_source: str | None) -> None:
        usrp = self.usrp
        for board, name in self._per_board(clock_source, "clock source", usrp.get_clock_sources):
            usrp.set_clock_source(name, board)
        for board, name in self._per_board(time_source, "time source", usrp.get_time_sources):
            usrp.set_time_source(name, board)
        for board in self.boards:
            self._require_reference_lock(board)
        self._set_time([usrp.get_time_source(board) for board in self.boards])

    def require_lock(self, sensor: Callable[[], Any], problem: str) -> None:
        """Wait for `sensor` to read true, and have `lost_lock` watch it from then on."""
        deadline_s = time.monotonic() + _LOCK_WAIT_S
        while not sensor().to_bool():
            if time.monotonic() > deadline_s:
                raise DeviceError(problem)
            time.sleep(0.01)
        self._locks.append((sensor, problem))

    def lost_lock(self) -> str | None:
        return next((problem for sensor, problem in self._locks if not sensor().to_bool()), None)

    def describe(self) -> list[dict[str, Any]]:
        """Each radio's model, serial, boards and locks."""
        usrp, radios = self.usrp, []
        for board in self.boards:
            radio = {
                "model": usrp.get_mboard_name(board),
                "clock_source": usrp.get_clock_source(board),
                "time_source": usrp.get_time_source(board),
            }
            for side, word in (("rx", "receive"), ("tx", "transmit")):
                channel = board * getattr(usrp, f"get_{side}_num_channels")() // len(self.boards)
                identity = getattr(usrp, f"get_usrp_{side}_info")(channel)
                radio["serial"] = identity["mboard_serial"]
                radio[f"{word}_board"] = identity[f"{side}_id"]
                radio[f"{word}_board_serial"] = identity[f"{side}_serial"]
                if "lo_locked" in getattr(usrp, f"get_{side}_sensor_names")(channel):
                    sensor = getattr(usrp, f"get_{side}_sensor")("lo_locked", channel)
                    radio[f"{word}_lo_locked"] = sensor.to_bool()
            radios.append(radio)
        return radios

    def _find(self, hint: dict[str, str]) -> dict[str, str]:
        for _ in range(_ATTEMPTS):
            if found := uhd.find(joined(hint)):
                return found[0].to_dict()
        address = hint.get("addr", self.name)
        remedy = (
            "For a software N210, start `hwtrack emulate` first."
            if address.startswith("127.")
            else "Check its power and cable, that this computer has an address on its subnet, and "
            "that no firewall blocks UDP."
        )
        raise DeviceError(f"No radio answers at {address}. {remedy}")

    def _open(self, arguments: dict[str, str]) -> Any:
        for _ in range(_ATTEMPTS):
            try:
                return uhd.usrp.MultiUSRP(joined(arguments))
            except RuntimeError as error:
                reason = " ".join(str(error).split())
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

    def _per_board(
        self, names: str | None, what: str, offered: Callable[[int], list[str]]
    ) -> list[tuple[int, str]]:
        if names is None:
            return []
        listed = [name.strip() for name in names.split(",")]
        if len(listed) not in (1, len(self.boards)):
            raise InputError(f"Give one {what}, or one for each of the {len(self.boards)} radios.")
        chosen = [(board, listed[board % len(listed)]) for board in self.boards]
        for board, name in chosen:
            if name not in offered(board):  # UHD itself accepts a GPSDO that is not there
                choices = ", ".join(offered(board))
                raise InputError(
                    f"The radio at {self.name} has no {what} '{name}', only {choices}."
                )
        return chosen

    def _require_reference_lock(self, board: int) -> None:
        usrp = self.usrp
        source = usrp.get_clock_source(board)
        sensor = _REFERENCE_SENSORS.get(source)
        if sensor in usrp.get_mboard_sensor_names(board):
            self.require_lock(
                lambda: usrp.get_mboard_sensor(sensor, board),
                f"The radio at {self.name} is not locked to its {source} reference. "
                "Check the cable; a 10 MHz input needs 0 to 15 dBm.",
            )

    def _set_time(self, sources: list[str]) -> None:
        """A lone radio with no pulse keeps its time, so a gap across a reopening is exact."""
        leaders = [source for source in sources if source != "mimo"]
        if leaders and all(source not in ("none", "internal") for source in leaders):
            try:
                self.usrp.set_time_unknown_pps(uhd.types.TimeSpec(0.0))
            except RuntimeError as error:
                raise DeviceError(
                    f"The radio at {self.name} sees no pulse per second. Connect one of 3.3 to "
                    "5 V to its PPS input, or leave out the time source."
                ) from error
            self.shares_time = True
        elif len(leaders) > 1:
            self.usrp.set_time_now(uhd.types.TimeSpec(0.0))
            self.warnings.append(
                "The radios share no pulse per second, so their samples line up only to within "
                "the network's delay. Use a shared PPS and --time-source external."
            )
        else:
            self.shares_time = True


def close_devices() -> None:
    """Let UHD power the radio down. This may end the process."""
    if _open_devices:
        signal.setitimer(signal.ITIMER_REAL, _open_devices[0].family.closing_s)
    _open_devices.clear()
    gc.collect()


def discover() -> list[dict[str, str]]:
    """Every radio that answers a broadcast."""
    return [found.to_dict() for found in uhd.find("")]
