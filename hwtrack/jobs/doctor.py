"""The doctor's whole examination: this computer, a radio, and the self-test with its file."""

import platform
import re
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from drivers.atomic import write_atomically
from drivers.errors import InputError
from drivers.findings import Finding, findings_json
from drivers.json_text import json_bytes
from drivers.outputs import claim_file
from drivers.radio.checks import (
    Check,
    RadioCheck,
    check_library,
    check_radio,
    check_socket_buffers,
    discover_radios,
)
from drivers.radio.process import UHD
from hwtrack import __version__
from hwtrack.jobs.self_test import SelfTest, run_self_test
from hwtrack.results import Result
from hwtrack.sources.radio_bench import BenchSettings
from hwtrack.sources.schemes import radio_kind

FORMAT, VERSION = "hwtrack self-test", 1


@dataclass(frozen=True)
class Checkup(Result):
    """`radios` and `log` are as the radio's library gave them. `file` is the self-test's."""

    checks: list[Check]
    radios: list[dict[str, Any]] = field(default_factory=list)
    log: str = ""
    file: Path | None = None

    @property
    def has_problem(self) -> bool:
        return any(check.status == "problem" for check in self.checks)

    @property
    def warnings(self) -> list[str]:
        return [
            Finding("network" if "mem_max" in check.name else "radio", check.text)
            for check in self.checks
            if check.status != "ok"
        ]

    def to_json(self) -> dict[str, Any]:
        files = {"file": str(self.file)} if self.file else {}
        return {"checks": self.checks, **files, **findings_json(self.warnings)}


def examine(
    radio: str | None,
    bench: BenchSettings,
    carrier_hz: float | None = None,
    discover: bool = False,
    self_test: SelfTest | None = None,
) -> Checkup:
    """Only the library that `radio` needs is loaded, and only `discover` searches for radios."""
    if self_test:
        _require_testable(radio, carrier_hz, self_test)
    kind = radio_kind(radio or "")
    checks = [check_library(kind.library)]
    usable = checks[0].status == "ok"
    if kind.library is UHD or "addr" in (radio or ""):
        checks += check_socket_buffers()
    if discover and usable:
        checks += discover_radios(kind.library)
    found = RadioCheck([])
    names_no_radio = radio is None or (discover and re.fullmatch(r"\w+:", radio))
    if radio is not None and usable and not names_no_radio:
        receiving = bench.receiving(carrier_hz) if carrier_hz else None
        found = check_radio(kind.library, kind.request(radio, receiving, bench.references))
    radios = found.opened["radios"] if found.opened else []
    diagnosis = Checkup(checks + found.checks, radios, found.log)
    if not (self_test and radio):
        return diagnosis
    if radios:
        diagnosis.checks.extend(run_self_test(radio, bench, carrier_hz, radios[0], self_test))
    _write(diagnosis, radio, self_test.file)
    return replace(diagnosis, file=self_test.file)


def _require_testable(radio: str | None, carrier_hz: float | None, self_test: SelfTest) -> None:
    if radio is None:
        raise InputError("--self-test needs a radio, such as uhd:addr=192.168.10.2.")
    if self_test.transmit and not radio_kind(radio).transmits:
        raise InputError("soapy: radios only receive. Leave out --transmit.")
    if self_test.transmit and carrier_hz is None:
        raise InputError("--transmit needs a --carrier that you may send on.")
    claim_file(self_test.file)


def _write(diagnosis: Checkup, radio: str, file: Path) -> None:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "hwtrack": __version__,
        "python": platform.python_version(),
        "system": platform.platform(),
        "radio": radio,
        "passed": not diagnosis.has_problem,
        "checks": diagnosis.checks,
        "radios": diagnosis.radios,
        "log": diagnosis.log.splitlines(),
    }
    write_atomically(file, msgspec.json.format(json_bytes(content)) + b"\n")
