"""A radio's clock and time sources, and the sensors that show whether it is locked to them."""

import contextlib
import time
from collections.abc import Callable, Sequence

from drivers.errors import DeviceError, InputError

LOCK_SENSORS = {"external": "ref_locked", "gpsdo": "ref_locked", "mimo": "mimo_locked"}
GPS_SENSOR = "gps_locked"
_DEFAULTS = {"clock source": ("internal",), "time source": ("none", "internal")}
_LOCK_WAIT_S = 1.5
_GPS_EVERY_S = 5.0  # reading it can take a second


def choose_source(
    radio: str, what: str, asked: str | None, offered: Sequence[str], sensors: Sequence[str]
) -> str | None:
    """The "clock source" or "time source" to set; None if the radio has no choice.

    The default is set too, since UHD switches to a fitted GPSDO by itself. It also accepts one that
    is not there, and an X310 always lists one, so only the sensor proves that it is fitted.
    """
    present = [name for name in offered if name != "gpsdo" or GPS_SENSOR in sensors]
    if asked is None:
        return next((name for name in _DEFAULTS[what] if name in present), None)
    if asked not in present:
        choices = f", only {', '.join(present)}" if present else ""
        raise InputError(f"The radio at {radio} has no {what} '{asked}'{choices}.")
    return asked


class Locks:
    """The sensors of one radio, or of a group, that must stay true."""

    def __init__(self, radio: str) -> None:
        self._radio = radio
        self._required: list[tuple[Callable[[], bool], str]] = []
        self._gps: list[Callable[[], bool]] = []
        self._gps_due_s = 0.0

    def require(self, is_locked: Callable[[], bool], problem: str) -> None:
        """Wait for the lock, and have `lost` watch it from then on."""
        deadline_s = time.monotonic() + _LOCK_WAIT_S
        while not is_locked():
            if time.monotonic() > deadline_s:
                raise DeviceError(problem)
            time.sleep(0.01)
        self._required.append((is_locked, problem))

    def require_reference(self, source: str, is_locked: Callable[[], bool]) -> None:
        self.require(
            is_locked,
            f"The radio at {self._radio} is not locked to its {source} reference. "
            "Check the cable; a 10 MHz input needs 0 to 15 dBm.",
        )

    def watch_gps(self, is_locked: Callable[[], bool]) -> None:
        self._gps.append(is_locked)

    def lost(self) -> str | None:
        return next((problem for is_locked, problem in self._required if not is_locked()), None)

    def has_gps_lock(self) -> bool:
        """True also where no GPSDO is in use. UHD raises if a GPSDO says nothing."""
        with contextlib.suppress(RuntimeError, ValueError):
            return all(is_locked() for is_locked in self._gps)
        return False

    def gps_warnings(self) -> list[tuple[str, str]]:
        """A GPSDO runs on without GPS, with its phase unbroken, so this ends nothing."""
        if time.monotonic() < self._gps_due_s:
            return []
        self._gps_due_s = time.monotonic() + _GPS_EVERY_S
        message = (
            f"The GPSDO of the radio at {self._radio} had no lock to GPS, so it ran free: "
            "frequency and long-term stability are those of its own crystal. Check its antenna, "
            "and give it some minutes."
        )
        return [] if self.has_gps_lock() else [("radio", message)]
