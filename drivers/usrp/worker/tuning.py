"""Setting one direction of a radio, and reading back what it really does."""

import functools
import math
import time
from dataclasses import dataclass
from typing import Any

import uhd

from drivers.errors import InputError
from drivers.units import with_prefix
from drivers.usrp.settings import RadioSettings
from drivers.usrp.worker.device import Device

_CLIPPED_HZ = 1.0  # the DSP's resolution leaves far less than this
_GAIN_STEP_DB = 0.01
_SHARED_TUNE_DELAY_S = 0.1


@dataclass(frozen=True)
class Tuned:
    """The settings in force. `dsp_hz` is the part of the centre that the DSP oscillator adds."""

    channels: int
    rate_hz: float
    ticks_per_sample: int
    centre_hz: float
    lo_hz: float
    dsp_hz: float
    gain_db: float
    antenna: str
    subdevice: str


class Tuner:
    """`side` is "rx" or "tx", as in the names of pyuhd's methods."""

    def __init__(self, device: Device, side: str, settings: RadioSettings) -> None:
        self._device = device
        self._side = side
        self._settings = settings
        self._word = "receive" if side == "rx" else "transmit"
        self._subject = f"The {'receiver' if side == 'rx' else 'transmitter'} at {device.name}"

    def apply(self) -> Tuned:
        self._set_subdevice()
        channels = range(self._call("get_{}_num_channels"))
        rate_hz = self._set_rate(len(channels))
        for channel in channels:
            self._set_antenna(channel)
            self._call("set_{}_gain", self._settings.gain_db, channel)
        result = self._set_frequency(channels, rate_hz)
        centre_hz = self._centre_hz(result.actual_rf_freq)
        if self._side == "rx":
            self._clear_notch(channels, abs(result.actual_rf_freq - centre_hz) < rate_hz)
        return Tuned(
            channels=len(channels),
            rate_hz=rate_hz,
            ticks_per_sample=round(self._device.tick_rate_hz / rate_hz),
            centre_hz=centre_hz,
            lo_hz=result.actual_rf_freq,
            dsp_hz=result.actual_dsp_freq * (-1 if self._side == "rx" else 1),
            gain_db=self._gain_db(),
            antenna=self._call("get_{}_antenna", 0),
            subdevice=self._call("get_{}_subdev_spec", 0).to_string(),
        )

    def _call(self, method: str, *arguments: Any) -> Any:
        return getattr(self._device.usrp, method.format(self._side))(*arguments)

    def _set_subdevice(self) -> None:
        subdevice = self._settings.subdevice
        if subdevice is None:
            return
        try:
            self._call("set_{}_subdev_spec", uhd.usrp.SubdevSpec(subdevice))
        except (RuntimeError, ValueError, LookupError) as error:
            raise InputError(
                f"{self._subject} refuses the subdevice '{subdevice}'. Basic and LF boards have "
                "A:A, A:B, A:AB and A:BA, and the SBX has A:0. "
                "Each radio receives at most two channels, and transmits one."
            ) from error

    def _set_rate(self, channels: int) -> float:
        device, asked_hz = self._device, self._settings.rate_hz
        self._call("set_{}_rate", asked_hz)
        rate_hz = self._call("get_{}_rate", 0)
        if not math.isclose(rate_hz, asked_hz, rel_tol=1e-12):
            device.warnings.append(
                f"{self._subject} runs at {rate_hz:.10g} S/s, its nearest rate to the "
                f"{asked_hz:.10g} S/s asked for."
            )
        total_hz = rate_hz * channels / len(device.boards)
        if total_hz > device.family.link_samples_per_s:
            raise InputError(
                f"{self._subject} would need {with_prefix(total_hz, 'S/s')}, and its link carries "
                f"{with_prefix(device.family.link_samples_per_s, 'S/s')}. Lower the rate."
            )
        return rate_hz

    def _set_antenna(self, channel: int) -> None:
        antenna = self._settings.antenna
        if antenna is None:
            return
        offered = [name for name in self._call("get_{}_antennas", channel) if name]
        if antenna not in offered:
            remedy = f"It has {', '.join(offered)}" if offered else "Its subdevice picks the socket"
            raise InputError(f"{self._subject} has no antenna '{antenna}'. {remedy}.")
        self._call("set_{}_antenna", antenna, channel)

    def _gain_db(self) -> float:
        gain_db = self._call("get_{}_gain", 0)
        if abs(gain_db - self._settings.gain_db) > _GAIN_STEP_DB:
            self._device.warnings.append(
                f"{self._subject} has a gain of {gain_db:g} dB, its nearest to the "
                f"{self._settings.gain_db:g} dB asked for."
            )
        return gain_db

    def _set_frequency(self, channels: range, rate_hz: float) -> Any:
        device, settings = self._device, self._settings
        request = uhd.types.TuneRequest(settings.carrier_hz, self._lo_offset_hz(rate_hz))
        if settings.integer_n:
            request.args = uhd.types.DeviceAddr("mode_n=integer")
        with_lo = [n for n in channels if "lo_locked" in self._call("get_{}_sensor_names", n)]
        # Tuning at one instant makes the phases between radios repeatable. A lone radio avoids
        # it, because UHD then takes 10 s rather than 0.5 s to notice that the radio has gone.
        together = bool(with_lo) and len(device.boards) > 1 and device.shares_time
        if together:
            delay_ticks = round(_SHARED_TUNE_DELAY_S * device.tick_rate_hz)
            device.usrp.set_command_time(device.time_spec(device.now_tick() + delay_ticks))
        results = [self._call("set_{}_freq", request, channel) for channel in channels]
        if together:
            device.usrp.clear_command_time()
            time.sleep(_SHARED_TUNE_DELAY_S)
        for channel in with_lo:
            device.require_lock(
                functools.partial(self._call, "get_{}_sensor", "lo_locked", channel),
                f"The {self._word} LO of the radio at {device.name} is not locked at "
                f"{with_prefix(settings.carrier_hz, 'Hz')}. Check its reference clock, and that "
                "the daughterboard is seated.",
            )
        return results[0]

    def _lo_offset_hz(self, rate_hz: float) -> float:
        """By default, enough to put the LO's notch, leakage and image out of band."""
        family, asked_hz = self._device.family, self._settings.lo_offset_hz
        if asked_hz is None:
            clear_hz = max(family.lo_offset_hz, rate_hz)
            return clear_hz if clear_hz + rate_hz / 2 <= family.lo_reach_hz else 0.0
        if family.lo_reach_hz and abs(asked_hz) >= family.lo_reach_hz:
            raise InputError(
                f"An LO offset of {with_prefix(asked_hz, 'Hz')} puts the signal outside the "
                f"board's filter. Keep it below {with_prefix(family.lo_reach_hz, 'Hz')}."
            )
        return asked_hz

    def _centre_hz(self, lo_hz: float) -> float:
        device, asked_hz = self._device, self._settings.carrier_hz
        centre_hz = self._call("get_{}_freq", 0)
        alias_hz = device.family.alias_hz
        if alias_hz and not lo_hz and abs(math.remainder(asked_hz - centre_hz, alias_hz)) < 1:
            centre_hz += round((asked_hz - centre_hz) / alias_hz) * alias_hz
        asked = with_prefix(asked_hz, "Hz", 10)
        if abs(centre_hz - asked_hz) > _CLIPPED_HZ:
            problem = f"{self._subject} cannot reach {asked}"
            nearest = with_prefix(centre_hz, "Hz", 10)
            if self._side == "tx":  # never radiate at a frequency that nobody chose
                raise InputError(f"{problem}; its nearest is {nearest}. Check the daughterboard.")
            device.warnings.append(f"{problem}, and is tuned to {nearest} instead.")
        elif centre_hz != asked_hz:
            device.notes.append(
                f"{self._subject} rounded {asked} by {with_prefix(centre_hz - asked_hz, 'Hz')}. "
                "Frequencies are given from its true centre."
            )
        return centre_hz

    def _clear_notch(self, channels: range, lo_is_near: bool) -> None:
        """DC correction is a notch at the LO, which would turn the phase of a tone near it."""
        if lo_is_near:
            for channel in channels:
                self._device.usrp.set_rx_dc_offset(0j, channel)
            self._device.notes.append(
                f"{self._subject} has its LO in or near the band, so DC correction is off."
            )
