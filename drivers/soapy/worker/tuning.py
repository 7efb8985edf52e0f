"""Setting a SoapySDR receiver. Drivers may echo what they cannot do, so requests keep in range."""

import functools
from typing import Any

import SoapySDR

from drivers.errors import InputError
from drivers.radio.worker.references import Locks
from drivers.radio.worker.remarks import RadioRemarks
from drivers.radio.worker.session import Tuned
from drivers.units import with_prefix
from drivers.usrp.families import family_of, unaliased_hz
from drivers.usrp.settings import DEFAULT_RATE_HZ, RadioSettings

RX = SoapySDR.SOAPY_SDR_RX


class SoapyTuner:
    """`channels` are those that the subdevice names, by number or as a mapping; else the first."""

    def __init__(
        self, device: Any, name: str, settings: RadioSettings, remarks: RadioRemarks, locks: Locks
    ) -> None:
        self._device, self._settings, self._remarks, self._locks = device, settings, remarks, locks
        self._subject = f"The receiver at {name}"
        self.channels = self._choose_channels()

    def tune(self) -> Tuned:
        device, settings, first = self._device, self._settings, self.channels[0]
        rate_hz = self._set_rate()
        for channel in self.channels:
            self._set_antenna(channel)
            if device.hasGainMode(RX, channel):  # an AGC turns the phase at each step
                device.setGainMode(RX, channel, False)
            gain_db = _nearest(settings.gain_db, [device.getGainRange(RX, channel)])
            device.setGain(RX, channel, gain_db)
        gain_db = device.getGain(RX, first)
        self._remarks.compare_gain(self._subject, settings.gain_db, gain_db)
        centre_hz, lo_hz = self._set_frequency(rate_hz)
        if abs(lo_hz - centre_hz) < rate_hz and device.hasDCOffsetMode(RX, first):
            for channel in self.channels:
                device.setDCOffsetMode(RX, channel, False)
            self._remarks.note_dc_correction_off(self._subject)
        return Tuned(
            channels=len(self.channels),
            rate_hz=rate_hz,
            ticks_per_sample=1,
            centre_hz=centre_hz,
            lo_hz=lo_hz,
            dsp_hz=centre_hz - lo_hz,
            gain_db=gain_db,
            antenna=device.getAntenna(RX, first),
            subdevice=settings.subdevice or "0",
        )

    def _choose_channels(self) -> list[int]:
        device, words = self._device, (self._settings.subdevice or "0").split()
        if not all(map(str.isdecimal, words)):
            device.setFrontendMapping(RX, " ".join(words))
            if device.getFrontendMapping(RX).split() == words:
                return list(range(device.getNumChannels(RX)))
        elif words and max(map(int, words)) < device.getNumChannels(RX):
            return list(dict.fromkeys(map(int, words)))
        raise InputError(
            f"{self._subject} refuses the subdevice '{' '.join(words)}'. Give channel numbers "
            f"below {device.getNumChannels(RX)}, as in --subdevice 0."
        )

    def _set_rate(self) -> float:
        """Few radios have the default rate, so it stands for the lowest from there up."""
        device, asked_hz, first = self._device, self._settings.rate_hz, self.channels[0]
        if asked_hz == DEFAULT_RATE_HZ:
            listed = [rate for rate in device.listSampleRates(RX, first) if rate >= asked_hz]
            asked_hz = min(listed, default=asked_hz)
        offered_hz = _nearest(asked_hz, device.getSampleRateRange(RX, first))
        for channel in self.channels:
            device.setSampleRate(RX, channel, offered_hz)
        rate_hz = device.getSampleRate(RX, first)
        if self._settings.rate_hz != DEFAULT_RATE_HZ:
            self._remarks.compare_rate(self._subject, asked_hz, rate_hz)
        return rate_hz

    def _set_antenna(self, channel: int) -> None:
        if antenna := self._settings.antenna:
            offered = self._device.listAntennas(RX, channel)
            if antenna not in offered:
                names = ", ".join(filter(None, offered)) or "none by name"
                raise InputError(f"{self._subject} has no antenna '{antenna}'. It has {names}.")
            self._device.setAntenna(RX, channel, antenna)

    def _set_frequency(self, rate_hz: float) -> tuple[float, float]:
        """Returns the centre and the LO."""
        device, settings, first = self._device, self._settings, self.channels[0]
        has_dsp = "BB" in device.listFrequencies(RX, first)
        if settings.lo_offset_hz and not has_dsp:
            raise InputError(
                f"{self._subject} has no digital tuner, so it takes no --lo-offset. To keep the "
                "tone off its LO, give a --carrier some way beside the tone."
            )
        family = family_of(device.getDriverKey())  # of a USRP, this is its type
        offset_hz = family.chosen_lo_offset_hz(settings.lo_offset_hz, rate_hz)
        options = {"OFFSET": repr(offset_hz)} if offset_hz else {}
        options |= {"mode_n": "integer"} if settings.integer_n else {}
        reached_hz = _nearest(settings.carrier_hz, device.getFrequencyRange(RX, first))
        for channel in self.channels:
            device.setFrequency(RX, channel, reached_hz, options)
            if "lo_locked" in device.listSensors(RX, channel):
                self._locks.require(
                    functools.partial(self._is_lo_locked, channel),
                    f"{self._subject} has its LO unlocked at {with_prefix(reached_hz, 'Hz')}. "
                    "Check its reference clock.",
                )
        centre_hz = device.getFrequency(RX, first)
        lo_hz = device.getFrequency(RX, first, "RF") if has_dsp else centre_hz
        centre_hz = unaliased_hz(centre_hz, reached_hz, lo_hz, device.getMasterClockRate())
        self._remarks.compare_centre(self._subject, settings.carrier_hz, centre_hz, transmits=False)
        if not has_dsp and centre_hz == settings.carrier_hz:
            self._remarks.notes.append(
                "The driver reports the very frequency asked for. If the radio tunes in steps, "
                "absolute frequencies are off by up to one step; stability is not affected."
            )
        return centre_hz, lo_hz

    def _is_lo_locked(self, channel: int) -> bool:
        return self._device.readSensor(RX, channel, "lo_locked") == "true"


def _nearest(value: float, ranges: Any) -> float:
    """The value itself if the driver states no range."""
    within = (min(max(value, span.minimum()), span.maximum()) for span in ranges)
    return min(within, key=lambda offered: abs(offered - value), default=value)
