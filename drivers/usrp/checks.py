"""Checking that this computer, and a radio, are ready for use."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from drivers.errors import DeviceError
from drivers.usrp.process import start_worker
from drivers.usrp.settings import RadioSettings
from drivers.usrp.supervisor import open_request

KERNEL_SETTINGS = Path("/proc/sys/net/core")
# For each cap: the least that serves, what UHD asks for, and what happens below the least.
_SOCKET_BUFFERS = {
    "rmem_max": ("receive", 4 << 20, 50_000_000, "a busy moment loses samples"),
    "wmem_max": ("send", 1 << 20, 1 << 20, "transmission can stall"),
}


@dataclass(frozen=True)
class Check:
    name: str
    status: Literal["ok", "warning", "problem"]
    finding: str
    remedy: str = ""

    @property
    def text(self) -> str:
        return f"{self.finding} {self.remedy}".strip()


def check_computer() -> list[Check]:
    """The check of pyuhd comes first."""
    return [_check_pyuhd(), *(_check_socket_buffer(name) for name in _SOCKET_BUFFERS)]


def discover_radios() -> list[Check]:
    """The only place where hwtrack broadcasts."""
    with start_worker() as worker:
        worker.send({"command": "discover"})
        radios = worker.read()[0]["radios"]
    remedy = "Check its power and cable, and give this computer an address such as 192.168.10.1/24."
    found = [Check("discovery", "ok", f"Found uhd:{_arguments_for(radio)}") for radio in radios]
    return found or [Check("discovery", "problem", "No radio answered.", remedy)]


def check_radio(
    device_args: str, carrier_hz: float | None, clock_source: str | None, time_source: str | None
) -> list[Check]:
    """Open the radio, and with `carrier_hz` tune its receiver, without starting any stream."""
    settings = {"rx": RadioSettings(carrier_hz=carrier_hz)} if carrier_hz else {}
    request = open_request(device_args, settings, None, clock_source, time_source)
    try:
        with start_worker() as worker:
            worker.send(request)
            opened = worker.read()[0]
    except DeviceError as error:
        return [_problem("radio", error)]
    checks = [check for radio in opened["radios"] for check in _check_boards(radio)]
    remedy = "Choose a frequency, or fit a board, to match."
    checks += [Check("tuning", "problem", warning, remedy) for warning in opened["warnings"]]
    if carrier_hz and not opened["warnings"]:
        centre_hz = opened["tuned"]["rx"]["centre_hz"]
        checks.append(Check("tuning", "ok", f"The receiver tunes to {centre_hz:.4f} Hz."))
    return checks


def _check_pyuhd() -> Check:
    try:
        with start_worker() as worker:
            finding = "pyuhd works under {python}, with numpy {numpy}.".format(**worker.hello)
    except DeviceError as error:
        return _problem("pyuhd", error)
    return Check("pyuhd", "ok", finding)


def _problem(name: str, error: DeviceError) -> Check:
    """A driver's message is its cause, and then its remedy."""
    finding, _, remedy = str(error).partition(". ")
    return Check(name, "problem", f"{finding.rstrip('.')}.", remedy)


def _check_socket_buffer(name: str) -> Check:
    direction, least_bytes, asked_bytes, effect = _SOCKET_BUFFERS[name]
    try:
        limit_bytes = int((KERNEL_SETTINGS / name).read_text())
    except OSError:
        finding = f"The limit on socket {direction} buffers cannot be read here."
        return Check(name, "warning", finding, f"Allow at least {least_bytes} bytes.")
    finding = f"Socket {direction} buffers may hold {limit_bytes} bytes"
    if limit_bytes >= least_bytes:
        return Check(name, "ok", f"{finding}.")
    remedy = f"Run `sudo sysctl -w net.core.{name}={asked_bytes}`."
    return Check(name, "warning", f"{finding}, so {effect}.", remedy)


def _check_boards(radio: dict[str, Any]) -> list[Check]:
    summary = "{model}, serial {serial}, with clock source {clock_source}".format(**radio)
    summary += ", locked." if radio["clock_source"] != "internal" else "."
    checks = [Check("radio", "ok", summary)]
    if radio["clock_source"] == "external":
        finding = "An N210 can report lock with no reference connected."
        checks.append(Check("reference", "warning", finding, "Confirm it with a known tone."))
    for direction in ("receive", "transmit"):
        board, locked = radio[f"{direction}_board"], radio.get(f"{direction}_lo_locked")
        name, finding = f"{direction}_board", f"The {direction} board is {board}"
        if "0xffff" in board.lower():
            checks.append(Check(name, "warning", f"{finding}.", "Fit or reseat a daughterboard."))
        elif locked is False:
            remedy = "Check the reference clock, and reseat the board."
            checks.append(Check(name, "problem", f"{finding}, and its LO is not locked.", remedy))
        else:
            checks.append(
                Check(name, "ok", finding + ", and its LO is locked" * bool(locked) + ".")
            )
    return checks


def _arguments_for(radio: dict[str, str]) -> str:
    return ",".join(f"{key}={radio[key]}" for key in ("type", "addr", "serial") if radio.get(key))
