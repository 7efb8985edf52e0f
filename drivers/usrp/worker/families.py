"""What sets one family of USRPs apart. To support another, add it to `_FAMILIES`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Family:
    """The defaults suit a radio of which nothing special is known.

    With no synthesizer, the radio reports its frequency modulo `alias_hz`. The tone must stay
    within `lo_reach_hz` of the LO. `frame_samples` fill a packet of `frame_bytes`.
    Closing has done its work within `closing_s`.
    """

    alias_hz: float | None = None
    lo_offset_hz: float = 0.0
    lo_reach_hz: float = 0.0
    frame_samples: int | None = None
    frame_bytes: int = 0
    link_samples_per_s: float = float("inf")
    closing_s: float = 4.0


_N210 = Family(
    alias_hz=100e6,
    lo_offset_hz=5e6,
    lo_reach_hz=20e6,  # the SBX's baseband filter
    frame_samples=363,
    frame_bytes=1472,
    link_samples_per_s=25e6,
    closing_s=0.25,  # the rest is a wait of up to 1.5 s, to release a lock that an N210 ignores
)
_FAMILIES = {"usrp2": _N210}


def family_of(arguments: dict[str, str]) -> Family:
    return _FAMILIES.get(arguments["type"], Family())
