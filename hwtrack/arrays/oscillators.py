"""One node's oscillator, from a clock model or a measured profile."""

from collections.abc import Sequence
from dataclasses import dataclass

from calibration.clock import ClockModel
from calibration.profile import Profile


@dataclass(frozen=True)
class Oscillator:
    clock: ClockModel
    profile: Profile | None = None


def oscillators_of(
    side: str, nodes: Sequence[ClockModel | Profile], halve_links: bool
) -> list[Oscillator]:
    if isinstance(nodes, ClockModel | Profile) or len(nodes) == 0:
        raise ValueError(f"{side} must be a list with one clock for each node, as in [clock] * 4.")
    return [_oscillator(f"{side}[{index}]", node, halve_links) for index, node in enumerate(nodes)]


def _oscillator(name: str, node: ClockModel | Profile, halve_links: bool) -> Oscillator:
    if isinstance(node, ClockModel):
        return Oscillator(node)
    if not isinstance(node, Profile):
        raise ValueError(f"{name} must be a ClockModel or a Profile, not {type(node).__name__}.")
    if node.oscillators > 1 and not halve_links:
        raise ValueError(
            f"The profile of {name} describes a link, that is two oscillators together. If they "
            "are alike, pass halve_links=True; if not, `hwtrack hat` separates them."
        )
    return Oscillator(node.clock.scaled(1 / node.oscillators), node)
