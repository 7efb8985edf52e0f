"""A profile, restated for what it is to describe: a link or one oscillator, and other points."""

from dataclasses import replace

from calibration.phase_filter import PhaseFilter
from calibration.profile import Profile


def as_link(profile: Profile) -> Profile:
    """The profile of one oscillator stands for a link of two such."""
    return _of_oscillators(profile, 2)


def as_oscillator(profile: Profile, halve: bool = True, option: str = "") -> Profile:
    """A link is halved only on the user's word, `halve`, which they give with `option`."""
    if profile.oscillators > 1 and not halve:
        raise ValueError(
            "describes a link, that is two oscillators together. If they are alike, "
            f"{option}; if not, `hwtrack hat` separates them."
        )
    return _of_oscillators(profile, 1)


def for_points(profile: Profile, carrier_hz: float | None, filter: PhaseFilter) -> Profile:
    """With r as thermal noise has it: the same angle at any carrier, and less in a longer mean."""
    factor = 1.0
    if profile.carrier_hz and carrier_hz:
        factor *= (profile.carrier_hz / carrier_hz) ** 2
    if profile.filter.averaging_s and filter.averaging_s:
        factor *= profile.filter.averaging_s / filter.averaging_s
    return replace(
        with_r_scaled(profile, factor), carrier_hz=carrier_hz or profile.carrier_hz, filter=filter
    )


def with_r_scaled(profile: Profile, factor: float) -> Profile:
    fit, tracking = profile.fit, profile.tracking
    return replace(
        profile,
        fit=replace(fit, r_s2=fit.r_s2.scaled(factor)),
        tracking=tracking and replace(tracking, r_s2=tracking.r_s2 * factor),
    )


def without_scatter(profile: Profile) -> Profile:
    return replace(profile, tracking=profile.tracking and replace(profile.tracking, scatter_s2=0.0))


def _of_oscillators(profile: Profile, count: int) -> Profile:
    if profile.oscillators == count:
        return profile
    share = count / profile.oscillators
    return replace(
        profile,
        oscillators=count,
        fit=profile.fit.scaled(share),
        tracking=profile.tracking and profile.tracking.scaled(share),
    )
