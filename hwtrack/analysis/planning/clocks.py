"""The clocks of a plan, from profiles, presets or a datasheet's Allan deviation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibration.clock import NOISELESS_CLOCK, ClockModel
from calibration.profile import Profile
from drivers.findings import Finding
from drivers.units import parse_seconds, with_prefix
from hwtrack.arrays.oscillators import NodeClock
from hwtrack.sources.profiles import load_profile
from hwtrack.tracking.forecast import reach_s
from hwtrack.tracking.profiled import as_link, as_oscillator

Clock = Profile | ClockModel | str | Path
NOISELESS = NodeClock.of(NOISELESS_CLOCK)
_POOR_FIT = 1.25


@dataclass(frozen=True, kw_only=True)
class ClockSource:
    """A node, the receiver that goes with it, and what else its source knows.

    The noise of one measurement is `r_rad2`, or `r_s2` where no carrier is known. A measured
    clock says nothing sure about forecasts further ahead than `reach_s`.
    """

    oscillator: NodeClock
    receiver: NodeClock
    description: str
    carrier_hz: float | None = None
    r_rad2: float | None = None
    r_s2: float | None = None
    measuring_time_s: float | None = None
    reach_s: float = math.inf
    warnings: tuple[str, ...] = ()


def clock_source(clock: Clock, halve: bool) -> ClockSource:
    if isinstance(clock, Profile):
        return _from_profile(clock, "The profile", halve)
    if isinstance(clock, ClockModel):
        return stated_clock(clock)
    if isinstance(clock, str | Path):
        return named_clock(str(clock), halve)
    raise ValueError(
        f"A clock is a Profile, its file, a preset or a ClockModel, not a {type(clock).__name__}."
    )


def named_clock(name: str, halve: bool) -> ClockSource:
    """A profile's file or folder, or a preset with or without `sim:`."""
    if not name.startswith("sim:") and Path(name).exists():
        return _from_profile(load_profile(name), name, halve)
    from sim_backend.presets import PRESETS, open_simulator

    if not name.startswith("sim:") and name not in PRESETS:
        raise ValueError(
            f"There is no profile {name}, and no such preset. `hwtrack characterize` writes a "
            f"profile; the presets are {', '.join(PRESETS)}."
        )
    scenario = open_simulator(name.removeprefix("sim:")).truth.scenario
    clock = scenario.transmitter.clock
    return ClockSource(
        oscillator=NodeClock.of(clock),
        receiver=NodeClock.of(scenario.receiver.clock),
        description=f"{name}: one oscillator has {_strengths(clock)}.",
        carrier_hz=scenario.carrier_hz,
        r_rad2=thermal_r_rad2(scenario.carrier_to_noise_dbhz, scenario.measuring_time_s),
        measuring_time_s=scenario.measuring_time_s,
    )


def stated_clock(clock: ClockModel) -> ClockSource:
    node = NodeClock.of(clock)
    description = f"One oscillator has {_strengths(clock)}."
    return ClockSource(oscillator=node, receiver=node, description=description)


def datasheet_clock(points: Sequence[str]) -> ClockSource:
    """One oscillator, fitted to points written TAU=ADEV so that their relative errors are least."""
    from scipy.optimize import nnls

    pairs = [_datasheet_point(text) for listed in points for text in listed.split(",")]
    tau_s, deviation = np.array(sorted(pairs)).T
    warnings = []
    if tau_s[0] == tau_s[-1]:
        clock = ClockModel(float(np.mean(deviation**2) * tau_s[0]), 0.0)
        warnings.append(
            Finding(
                "guessed",
                "One tau cannot tell two noises apart, so all is taken as white frequency noise. "
                f"That is too hopeful beyond {with_prefix(tau_s[0], 's')}; add a longer tau.",
            )
        )
    else:
        units = (ClockModel(1.0, 0.0), ClockModel(0.0, 1.0))
        terms = np.column_stack([unit.allan_variance(tau_s) / deviation**2 for unit in units])
        sizes = np.linalg.norm(terms, axis=0)
        clock = ClockModel(*(nnls(terms / sizes, np.ones(len(tau_s)))[0] / sizes).tolist())
    ratios = np.sqrt(clock.allan_variance(tau_s)) / deviation
    worst = np.argmax(np.abs(np.log(ratios)))
    if not 1 / _POOR_FIT < ratios[worst] < _POOR_FIT:
        warnings.append(
            Finding(
                "model-mismatch",
                f"Two noise terms fit these points poorly: at {with_prefix(tau_s[worst], 's')} "
                f"the model has {ratios[worst]:.2g} times the datasheet's deviation. Give only "
                "the taus near your update period, or measure the clock with `hwtrack "
                "characterize`.",
            )
        )
    node = NodeClock.of(clock)
    description = f"The datasheet's points give one oscillator {_strengths(clock)}."
    return ClockSource(
        oscillator=node, receiver=node, description=description, warnings=tuple(warnings)
    )


def thermal_r_rad2(cn0_dbhz: float, measuring_time_s: float) -> float:
    return 10 ** (-cn0_dbhz / 10) / (2 * measuring_time_s)


def _from_profile(profile: Profile, name: str, halve: bool) -> ClockSource:
    is_link = profile.oscillators > 1
    node = NodeClock.of(as_oscillator(profile) if halve else profile)
    if not is_link:
        description = f"{name}: one oscillator has {_strengths(node.clock)}."
    elif halve:
        description = f"{name}: a link of two like oscillators, each with {_strengths(node.clock)}."
    else:
        description = (
            f"{name}: a link with {_strengths(node.clock)}. All of that is taken as one node's, "
            "which is the worst case; if its two oscillators are alike, add --halve."
        )
    warnings = []
    if profile.tracking:
        description += " Variances are calibrated by the errors that were measured."
    elif not profile.fit.adequate:
        warnings.append(
            Finding(
                "model-mismatch",
                f"Three noise terms do not describe {name}, and its forecasts were never checked. "
                "Characterize a longer record to have them calibrated.",
            )
        )
    r_s2, carrier_hz = as_link(profile).fit.r_s2.value, profile.carrier_hz
    return ClockSource(
        oscillator=node,
        receiver=NOISELESS if is_link and not halve else node,
        description=description,
        carrier_hz=carrier_hz,
        r_rad2=r_s2 * (math.tau * carrier_hz) ** 2 if carrier_hz else None,
        r_s2=r_s2,
        measuring_time_s=profile.measuring_time_s,
        reach_s=reach_s(profile),
        warnings=tuple(warnings),
    )


def _datasheet_point(text: str) -> tuple[float, float]:
    try:
        tau, deviation = text.replace(":", "=").split("=")
        point = parse_seconds(tau), float(deviation)
    except ValueError as error:
        raise ValueError(f"--adev takes TAU=DEVIATION, such as 1s=5e-11, not '{text}'.") from error
    if not (point[0] > 0 and 1e-30 < point[1] < 1):
        raise ValueError(f"In --adev {text}, tau must be positive, and the deviation a fraction.")
    return point


def _strengths(clock: ClockModel) -> str:
    return f"q1 = {clock.q1_s:.3g} s and q2 = {clock.q2_hz:.3g} Hz"
