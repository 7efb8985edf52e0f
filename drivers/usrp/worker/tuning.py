"""Setting one direction of a radio, and reading back what it really does."""

import functools
import time
from typing import Any

import uhd

from drivers.errors import InputError
from drivers.radio.worker.session import Tuned
from drivers.units import with_prefix
from drivers.usrp.families import unaliased_hz
from drivers.usrp.settings import RadioSettings
from drivers.usrp.worker.device import Device

_SHARED_TUNE_DELAY_S = 0.1


class Tuner:
    """`side` is "rx" or "tx", as in the names of pyuhd's methods."""

    def __init__(self, device: Device, side: str, settings: RadioSettings) -> None:
        self._device = device
        self._side = side
        self._settings = settings
        self._word = "receive" if side == "rx" else "transmit"
        self._subject = f"The {'receiver' if side == 'rx' else 'transmitter'} at {device.name}"

    def set_channels_and_rate(self) -> int:
        """Returns the number of channels."""
        self._set_subdevice()
        self._call("set_{}_rate", self._settings.rate_hz)
        return self._call("get_{}_num_channels")

    def tune(self) -> Tuned:
        """Set the rest, once the radio's clock is settled."""
        channels = range(self._call("get_{}_num_channels"))
        rate_hz = self._rate_hz(len(channels))
        for channel in channels:
            self._set_antenna(channel)
            self._call("set_{}_gain", self._settings.gain_db, channel)
        result = self._set_frequency(channels, rate_hz)
        centre_hz = self._centre_hz(result)
        if self._side == "rx" and abs(result.actual_rf_freq - centre_hz) < rate_hz:
            self._clear_notch(channels)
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
            if self._side == "tx":
                self._keep_first_outputs()
            return
        try:
            self._call("set_{}_subdev_spec", uhd.usrp.SubdevSpec(subdevice))
        except (RuntimeError, ValueError, LookupError) as error:
            raise InputError(
                f"{self._subject} refuses the subdevice '{subdevice}'. Basic and LF boards have "
                "A:A, A:B, A:AB and A:BA, and the SBX has A:0. An N210 receives at most two "
                "channels, and transmits one. A B210 has A:A and A:B, and an X310 slots A and B."
            ) from error

    def _keep_first_outputs(self) -> None:
        """A B210 or an X310 opens with all its channels, and would send from every port."""
        for board in self._device.boards:
            first, *others = self._call("get_{}_subdev_spec", board).to_string().split()
            if others:
                self._call("set_{}_subdev_spec", uhd.usrp.SubdevSpec(first), board)

    def _rate_hz(self, channels: int) -> float:
        device, rate_hz = self._device, self._call("get_{}_rate", 0)
        device.remarks.compare_rate(self._subject, self._settings.rate_hz, rate_hz)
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
        self._device.remarks.compare_gain(self._subject, self._settings.gain_db, gain_db)
        return gain_db

    def _set_frequency(self, channels: range, rate_hz: float) -> Any:
        device, settings = self._device, self._settings
        lo_offset_hz = device.family.chosen_lo_offset_hz(settings.lo_offset_hz, rate_hz)
        request = uhd.types.TuneRequest(settings.carrier_hz, lo_offset_hz)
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
            device.locks.require(
                functools.partial(self._is_lo_locked, channel),
                f"The {self._word} LO of the radio at {device.name} is not locked at "
                f"{with_prefix(settings.carrier_hz, 'Hz')}. Check its reference clock, and that "
                "the daughterboard is seated.",
            )
        return results[0]

    def _is_lo_locked(self, channel: int) -> bool:
        return self._call("get_{}_sensor", "lo_locked", channel).to_bool()

    def _centre_hz(self, result: Any) -> float:
        centre_hz = self._call("get_{}_freq", 0)
        if self._side == "rx":  # a transmitter reports what it sends, even within UHD's range
            clock_hz = self._device.tick_rate_hz
            centre_hz = unaliased_hz(
                centre_hz, result.clipped_rf_freq, result.actual_rf_freq, clock_hz
            )
        self._device.remarks.compare_centre(
            self._subject,
            self._settings.carrier_hz,
            centre_hz,
            transmits=self._side == "tx",
        )
        return centre_hz

    def _clear_notch(self, channels: range) -> None:
        """DC correction is a notch at the LO, which would turn the phase of a tone near it."""
        for channel in channels:
            self._device.usrp.set_rx_dc_offset(False, channel)
            if self._device.family.sets_dc_offset:  # the switch alone keeps the last estimate
                self._device.usrp.set_rx_dc_offset(0j, channel)
        self._device.remarks.note_dc_correction_off(self._subject)
