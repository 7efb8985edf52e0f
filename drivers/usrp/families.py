"""What sets one family of USRPs apart. To support another, add it to `_FAMILIES`."""

import math
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.units import with_prefix


@dataclass(frozen=True)
class Family:
    """The defaults suit a radio of which nothing special is known.

    The tone must stay within `lo_reach_hz` of the LO. `frame_samples` fill a packet of
    `frame_bytes`. Closing has done its work within `closing_s`. A radio that `sets_dc_offset` takes
    a value for it, and not only the switch. One that `stops_at_underflow` drops the rest of the
    burst when it is asked to. One that `feigns_lock` can report lock with no reference connected.
    """

    lo_offset_hz: float = 0.0
    lo_reach_hz: float = 0.0
    frame_samples: int | None = None
    frame_bytes: int = 0
    link_samples_per_s: float = float("inf")
    closing_s: float = 4.0
    has_daughterboards: bool = False
    sets_dc_offset: bool = False
    stops_at_underflow: bool = False
    feigns_lock: bool = False

    def chosen_lo_offset_hz(self, asked_hz: float | None, rate_hz: float) -> float:
        """By default, enough to put the LO's notch, leakage and image out of band."""
        if asked_hz is None:
            clear_hz = max(self.lo_offset_hz, rate_hz)
            return clear_hz if clear_hz + rate_hz / 2 <= self.lo_reach_hz else 0.0
        if self.lo_reach_hz and abs(asked_hz) >= self.lo_reach_hz:
            raise InputError(
                f"An LO offset of {with_prefix(asked_hz, 'Hz')} puts the signal outside the "
                f"board's filter. Keep it below {with_prefix(self.lo_reach_hz, 'Hz')}."
            )
        return asked_hz


_SBX_REACH_HZ = 20e6  # its baseband filter
_FAMILIES = {
    "usrp2": Family(
        lo_offset_hz=5e6,
        lo_reach_hz=_SBX_REACH_HZ,
        frame_samples=363,
        frame_bytes=1472,
        link_samples_per_s=25e6,
        closing_s=0.25,  # the rest is a wait of up to 1.5 s, to release a lock that an N210 ignores
        has_daughterboards=True,
        sets_dc_offset=True,
        stops_at_underflow=True,
        feigns_lock=True,
    ),
    "b200": Family(stops_at_underflow=True),
    "x300": Family(has_daughterboards=True, sets_dc_offset=True),
}


def family_of(device_type: str | None) -> Family:
    return _FAMILIES.get(device_type or "", Family())


def unaliased_hz(reported_hz: float, reached_hz: float, lo_hz: float, clock_hz: float) -> float:
    """A receiver with no LO reports its centre modulo the converter's clock.

    `reached_hz` is the request as UHD clipped it to the board's range. The request itself will not
    do: a clipped one can differ from the report by a multiple of the clock too.
    """
    if lo_hz or not clock_hz or abs(math.remainder(reached_hz - reported_hz, clock_hz)) >= 1:
        return reported_hz
    return reported_hz + round((reached_hz - reported_hz) / clock_hz) * clock_hz
