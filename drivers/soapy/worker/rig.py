"""A SoapySDR radio: opening it, and setting its clock."""

import contextlib
import functools
import signal
import time
from collections.abc import Callable
from typing import Any

import SoapySDR

from drivers.errors import DeviceError
from drivers.radio.wire import Header
from drivers.radio.worker.lock import lock_radio
from drivers.radio.worker.parent import Parent
from drivers.radio.worker.references import GPS_SENSOR, LOCK_SENSORS, Locks, choose_source
from drivers.radio.worker.remarks import RadioRemarks
from drivers.radio.worker.session import Driver, Rig, stream_to
from drivers.soapy.worker.packets import SoapyPackets
from drivers.soapy.worker.tuning import RX, SoapyTuner
from drivers.usrp.arguments import joined
from drivers.usrp.families import family_of
from drivers.usrp.settings import RadioSettings

_ATTEMPTS = 4  # a busy host can miss a network radio's answer
_PACKAGES = {"lime": "lms7"}  # where the name of a module is not that of its driver
_STAMPED = "The radio stamps its samples, so each loss that it counts is an exact gap."
_UNSTAMPED = (
    "The radio gives no usable time stamps, so losses can only be inferred: from the overflows "
    "that it reports, and from steps of phase."
)

# Kept until the worker has said all that it has to say, because closing can hang or abort.
_open_rigs: list["SoapyRig"] = []


class SoapyRig(Rig):
    """Its ticks are samples, on a time base that begins as the host's."""

    def __init__(self, parent: Parent, request: Header) -> None:
        self._parent = parent
        self.name = joined(request["arguments"])
        self.remarks, self.locks, self.tuned = RadioRemarks(), Locks(self.name), {}
        self._found = self._find(request["arguments"])
        if request["arguments"]["driver"] == "uhd":  # a radio on USB keeps others out by itself
            lock_radio(self._found.get("serial", self.name), self.name)
        self._device = device = SoapySDR.Device(joined(request["arguments"]))
        self._packets: SoapyPackets | None = None
        _open_rigs.append(self)
        self._set_references(request["clock_source"], request["time_source"])
        if asked := request["settings"].get("rx"):
            self._settings = RadioSettings(**asked)
            tuner = SoapyTuner(device, self.name, self._settings, self.remarks, self.locks)
            self.tuned["rx"] = tuner.tune()
            self._packets = SoapyPackets(device, tuner.channels, self.tuned["rx"].rate_hz)
            self.remarks.notes.append(_STAMPED if self._packets.stamped else _UNSTAMPED)

    def describe(self) -> Header:
        device, spans = self._device, self._device.getFrequencyRange(RX, 0)
        radio = {
            "model": device.getHardwareKey() or device.getDriverKey(),
            "serial": self._found.get("serial", "unknown"),
            "clock_source": device.getClockSource() or "internal",
            "time_source": device.getTimeSource() or "none",
            "feigns_lock": family_of(device.getDriverKey()).feigns_lock,
            "gpsdo_runs_free": not self.locks.has_gps_lock(),
            "lock_is_sensed": LOCK_SENSORS.get(device.getClockSource()) in device.listSensors(),
            "receive_range_hz": [
                min((span.minimum() for span in spans), default=0.0),
                max((span.maximum() for span in spans), default=0.0),
            ],
            "rates_hz": list(device.listSampleRates(RX, 0)),
        }
        packets = self._packets
        return {
            "radios": [radio],
            "tick_rate_hz": self.tuned["rx"].rate_hz if packets else 1.0,
            "stamped": packets and packets.stamped,
        }

    def status(self) -> Header:
        tick, at_s = self._packets.clock.latest if self._packets else (0, time.monotonic())
        return {"tick": tick, "monotonic_s": at_s, "underflows": 0, "late_samples": 0}

    def loops(self, origin_tick: int) -> list[Callable[[], None]]:
        packets = self._packets
        assert packets
        packets.origin_tick = origin_tick
        stream = packets, self.tuned["rx"], self._settings.block_s, origin_tick
        return [functools.partial(stream_to, self._parent, *stream)]

    def close(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, family_of(self._device.getDriverKey()).closing_s)
        with contextlib.suppress(RuntimeError):
            if self._packets:
                self._packets.close()
            self._device.close()

    def _find(self, arguments: dict[str, str]) -> dict[str, str]:
        for _ in range(_ATTEMPTS):
            if found := SoapySDR.Device.enumerate(joined(arguments)):
                return dict(found[0])
        modules = [name.rpartition("/")[2] for name in SoapySDR.listModules()]
        raise DeviceError(
            f"SoapySDR finds no radio for {self.name}. Check its cable, that you may use the "
            "device, and that its module is installed (on Debian and Ubuntu, `apt install "
            f"soapysdr-module-{_PACKAGES.get(arguments['driver'], arguments['driver'])}`). "
            f"The modules here are: {', '.join(modules) or 'none'}."
        )

    def _set_references(self, clock_source: str | None, time_source: str | None) -> None:
        device, sensors = self._device, self._device.listSensors()
        clock = choose_source(
            self.name, "clock source", clock_source, device.listClockSources(), sensors
        )
        pulse = choose_source(
            self.name, "time source", time_source, device.listTimeSources(), sensors
        )
        if clock:
            device.setClockSource(clock)
        if pulse:
            device.setTimeSource(pulse)
        if clock and (sensor := LOCK_SENSORS.get(clock)) in sensors:
            self.locks.require_reference(clock, functools.partial(self._is, sensor))
        if "gpsdo" in (clock, pulse):
            self.locks.watch_gps(functools.partial(self._is, GPS_SENSOR))

    def _is(self, sensor: Any) -> bool:
        return self._device.readSensor(sensor) == "true"


def _discover() -> list[dict[str, str]]:
    return [dict(found) for found in SoapySDR.Device.enumerate()]


def _close() -> None:
    for rig in _open_rigs:
        rig.close()


DRIVER = Driver("SoapySDR", SoapySDR.getLibVersion, _discover, SoapyRig, _close)
