"""Which channels are analysed."""

import re

# A channel, or two whose difference is taken.
Arm = tuple[int, ...]


def parse_cross(text: str) -> list[Arm]:
    """The two arms of "0,1" or "0-1,2-3"."""
    arms = [parse_arm(part) for part in text.split(",")]
    channels = [channel for arm in arms for channel in arm]
    if len(arms) != 2 or not all(arms) or len(arms[0]) != len(arms[1]):
        raise ValueError(
            f"--cross takes two channels, such as 0,1, or two differences, such as 0-1,2-3; "
            f"not '{text}'."
        )
    if len(set(channels)) < len(channels):
        raise ValueError(
            f"--cross {text} uses a channel twice, so that channel's noise would not average away."
        )
    return arms


def parse_arm(text: str) -> Arm:
    """Empty if `text` is neither a channel nor a difference."""
    found = re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", text)
    return tuple(int(number) for number in found.groups() if number) if found else ()
