"""Checking that this computer, and a radio, are ready for use."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from drivers.errors import DeviceError
from drivers.findings import Finding
from drivers.radio.process import UHD, Library, start_worker
from drivers.radio.wire import Header

KERNEL_SETTINGS = Path("/proc/sys/net/core")
# For each cap: the least that serves, what UHD asks for, and what happens below the least.
_SOCKET_BUFFERS = {
    "rmem_max": ("receive", 4 << 20, 50_000_000, "a busy moment loses samples"),
    "wmem_max": ("send", 1 << 20, 1 << 20, "transmission can stall"),
}
_NAMING_KEYS = ("driver", "type", "addr", "resource", "uri", "serial")
_NO_RADIO = (
    "Check its power and cable. For one on the network, give this computer an address such as "
    "192.168.10.1/24."
)


@dataclass(frozen=True)
class Check:
    name: str
    status: Literal["ok", "warning", "problem"]
    finding: str
    remedy: str = ""

    @property
    def text(self) -> str:
        return f"{self.finding} {self.remedy}".strip()


@dataclass(frozen=True)
class RadioCheck:
    """`opened` is the worker's answer, if the radio opened. `log` is what its library printed."""

    checks: list[Check]
    opened: Header | None = None
    log: str = ""


def check_library(library: Library) -> Check:
    name = library.binding.lower()
    try:
        with start_worker(library) as worker:
            hello = worker.hello
    except DeviceError as error:
        return problem_from(name, error)
    binding = f"{library.binding} {hello['version']}".strip()
    return Check(
        name, "ok", f"{binding} works under {hello['python']}, with numpy {hello['numpy']}."
    )


def check_socket_buffers() -> list[Check]:
    return [_check_socket_buffer(name) for name in _SOCKET_BUFFERS]


def discover_radios(library: Library) -> list[Check]:
    """The only place where hwtrack broadcasts."""
    with start_worker(library) as worker:
        worker.send({"command": "discover"})
        radios = worker.read()[0]["radios"]
    prefix = "uhd" if library is UHD else "soapy"
    found = [Check("discovery", "ok", f"Found {prefix}:{_arguments_for(each)}") for each in radios]
    return found or [Check("discovery", "problem", "No radio answered.", _NO_RADIO)]


def check_radio(library: Library, request: Header) -> RadioCheck:
    """Open the radio, and tune its receiver if the request says so. Nothing is transmitted."""
    with start_worker(library) as worker:
        worker.send(request)
        try:
            opened = worker.read()[0]
        except DeviceError as error:
            return RadioCheck([problem_from("radio", error)], log=worker.log_tail())
        logged, log = worker.new_findings(), worker.log_tail()
    checks = [check for radio in opened["radios"] for check in _check_one_radio(radio)]
    warnings = [Finding(*said) for said in opened["warnings"]]
    remedy = "Choose settings, or fit a board, to match."
    missed = [warning for warning in warnings if warning.code == "overridden"]
    checks += [Check("tuning", "problem", warning, remedy) for warning in missed]
    if "rx" in opened["tuned"] and not missed:
        centre_hz = opened["tuned"]["rx"]["centre_hz"]
        checks.append(Check("tuning", "ok", f"The receiver tunes to {centre_hz:.4f} Hz."))
    checks += [problem_from("reference", each) for each in warnings if each not in missed]
    checks += [Check("driver", "warning", finding) for finding in logged]
    if opened.get("stamped") is False:
        finding = "The radio gives no usable time stamps, so losses can only be inferred."
        checks.append(Check("time_stamps", "warning", finding, "Keep the rate low."))
    return RadioCheck(checks, opened, log)


def problem_from(name: str, message: object) -> Check:
    """A driver's message is its cause, and then its remedy."""
    finding, _, remedy = str(message).partition(". ")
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


def _check_one_radio(radio: dict[str, Any]) -> list[Check]:
    source, sensed = radio["clock_source"], radio.get("lock_is_sensed", True)
    locked = source != "internal" and sensed and not radio["gpsdo_runs_free"]
    summary = "{model}, serial {serial}, with clock source {clock_source}".format(**radio)
    checks = [Check("radio", "ok", summary + ", locked" * locked + ".")]
    if source == "external" and (radio["feigns_lock"] or not sensed):
        finding = (
            "An N210 can report lock with no reference connected."
            if sensed
            else "This radio does not tell whether it is locked."
        )
        checks.append(Check("reference", "warning", finding, "Confirm it with a known tone."))
    directions = [way for way in ("receive", "transmit") if f"{way}_board" in radio]
    return checks + [_check_board(radio, direction) for direction in directions]


def _check_board(radio: dict[str, Any], direction: str) -> Check:
    board, locked = radio[f"{direction}_board"], radio.get(f"{direction}_lo_locked")
    name, removable = f"{direction}_board", radio["has_daughterboards"]
    finding = f"The {direction} {'board' if removable else 'front end'} is {board}"
    if removable and "0xffff" in board.lower():
        return Check(name, "warning", f"{finding}.", "Fit or reseat a daughterboard.")
    if locked is False:
        remedy = "Check the reference clock" + ", and reseat the board" * removable + "."
        return Check(name, "problem", f"{finding}, and its LO is not locked.", remedy)
    return Check(name, "ok", finding + ", and its LO is locked" * bool(locked) + ".")


def _arguments_for(radio: dict[str, str]) -> str:
    return ",".join(f"{key}={radio[key]}" for key in _NAMING_KEYS if radio.get(key))
