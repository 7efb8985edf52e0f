"""One mixture: characterize its capture as a user would, and score the result against the truth."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

import hwtrack
from benchmarks.faults.mixtures import Mixture
from benchmarks.faults.plain import PlainLink
from calibration.arrays import Floats
from hwtrack.analysis.misfit import THREE_TERMS_MISFIT
from sim_backend.link import SimulatedLink
from sim_backend.scenario import Scenario

PROMISE_DB, SHALLOWER_DB, DEEPER_DB = 20.0, 1.5, 4.0
# Findings that tell the reader to doubt q1 and q2. The others say what was kept from the fit.
DOUBTS = {"model-mismatch", "nonstationary", "weak-signal", "short-record", "refused"}
_STARTS, _RUN_UP_UPDATES, _FINE_STRIDE = 6, 20, 12


@dataclass(frozen=True)
class Trial:
    """`sigmas` are the model's errors in q1 and q2, each in its own stated sigma.

    Without an advised `period_s`, `null_db` is the true null with an update at every point.
    """

    mixture: Mixture
    findings: list[dict[str, str]]
    sigmas: tuple[float, float] = (math.nan, math.nan)
    ratios: tuple[float, float] = (math.nan, math.nan)
    period_s: float | None = None
    null_db: float = math.nan
    result: dict[str, Any] = field(default_factory=dict)

    @property
    def codes(self) -> set[str]:
        return {finding["code"] for finding in self.findings}

    @property
    def right(self) -> bool:
        return all(abs(sigmas) <= 3 for sigmas in self.sigmas)

    @property
    def doubted(self) -> bool:
        """That three terms misfit is no excuse, since that finding recommends the model."""
        return any(
            finding["code"] in DOUBTS and finding["message"] != THREE_TERMS_MISFIT
            for finding in self.findings
        )

    @property
    def right_or_doubted(self) -> bool:
        return self.right or self.doubted

    @property
    def null_holds(self) -> bool:
        """To advise no period is right only if even the shortest leaves no null to spare."""
        least_db = PROMISE_DB - SHALLOWER_DB if self.period_s else -math.inf
        return least_db <= self.null_db <= PROMISE_DB + DEEPER_DB


def run_trial(mixture: Mixture, folder: Path) -> Trial:
    """Leaves `capture.cf32`, `live.cf32` and `profile.json` in `folder`."""
    scenario = mixture.scenario
    samples, true_phase_rad = _link(mixture)
    options = hwtrack.SourceOptions(rate_hz=scenario.rate_hz, carrier_hz=scenario.carrier_hz)
    samples(True).astype(np.complex64).tofile(folder / "capture.cf32")
    try:
        record = hwtrack.load_record(folder / "capture.cf32", options)
        characterized = hwtrack.characterize(record)
    except ValueError as error:
        return Trial(mixture, [{"code": "refused", "message": str(error)}])
    hwtrack.save_profile(characterized.profile, folder / "profile.json")
    result = characterized.to_json()
    if _live(scenario) != scenario:
        samples(False).astype(np.complex64).tofile(folder / "live.cf32")
        record = hwtrack.load_record(
            folder / "live.cf32", replace(options, period_s=record.period_s)
        )
    period_s = result["forecast"]["null_period_s"]
    null_db = true_null_db(
        record,
        true_phase_rad(record.time_s),
        hwtrack.load_profile(folder / "profile.json"),
        period_s or record.period_s,
        _stretches_s(scenario),
    )
    model = result["model"]
    pairs = list(zip((model["q1_s"], model["q2_hz"]), _true_strengths(scenario), strict=True))
    q1_sigmas, q2_sigmas = (_sigmas(estimate, truth) for estimate, truth in pairs)
    q1_ratio, q2_ratio = (estimate["value"] / truth for estimate, truth in pairs)
    errors = (q1_sigmas, q2_sigmas), (q1_ratio, q2_ratio)
    return Trial(mixture, result["findings"], *errors, period_s, null_db, result)


def true_null_db(
    record: hwtrack.PhaseRecord,
    truth_rad: Floats,
    profile: hwtrack.Profile,
    period_s: float,
    stretches_s: list[tuple[float, float]],
) -> float:
    """The null that the profile's tracker leaves just before its updates, in the worst stretch.

    A period that is no whole number of a few points is scored between its neighbours.
    """

    def at(stride: int) -> float:
        time_s, error_rad = _errors(record, truth_rad, profile, stride)
        parts = (
            error_rad[(start_s <= time_s) & (time_s < end_s)] for start_s, end_s in stretches_s
        )
        coherence = [abs(np.mean(np.exp(1j * part))) for part in parts if len(part)]
        return -10 * math.log10(1 - min(coherence, default=0) ** 2)

    stride = max(period_s / record.period_s, 1.0)
    if stride > _FINE_STRIDE or math.isclose(stride, round(stride), rel_tol=0.02):
        return at(round(stride))
    around = [math.floor(stride), math.ceil(stride)]
    return float(np.interp(math.log(stride), np.log(around), [at(whole) for whole in around]))


def _errors(
    record: hwtrack.PhaseRecord, truth_rad: Floats, profile: hwtrack.Profile, stride: int
) -> tuple[Floats, Floats]:
    """Times and errors of the predictions, from several starts within one update period."""
    slope_rad_s = np.nanmedian(np.diff(record.phase_rad[: 2 * stride + 2])) / record.period_s
    steady_rad = np.nan_to_num(slope_rad_s) * record.time_s
    seen_rad = np.angle(np.exp(1j * (record.phase_rad - steady_rad)))
    wanted_rad = truth_rad - math.tau * record.tone_offset_hz * record.time_s - steady_rad
    times_s, errors_rad = [], []
    for first in np.unique(np.arange(_STARTS) * stride // _STARTS):
        time_s = record.time_s[first::stride]
        updates = hwtrack.Tracker.from_profile(profile).update_many(time_s, seen_rad[first::stride])
        times_s.append(time_s[_RUN_UP_UPDATES:])
        errors_rad.append((updates.predicted_rad - wanted_rad[first::stride])[_RUN_UP_UPDATES:])
    return np.concatenate(times_s), np.concatenate(errors_rad)


def _link(mixture: Mixture) -> tuple[Callable[[bool], np.ndarray], Callable[[Floats], Floats]]:
    """What gives the samples, as recorded or live, and what gives the true phase."""
    scenario, seed = mixture.scenario, mixture.seed
    if mixture.plain:
        link = PlainLink(scenario, seed)
        return link.samples, link.phase_rad

    def samples(recorded: bool) -> np.ndarray:
        source = SimulatedLink(scenario if recorded else _live(scenario), seed=seed)
        return np.concatenate([block.samples() for block in source.blocks()])

    return samples, SimulatedLink(scenario, seed=seed).truth.phase_rad


def _live(scenario: Scenario) -> Scenario:
    """A live array has no recorder, and its receiver's gain turns all transmitters alike."""
    faults = msgspec.structs.replace(scenario.receive_faults, gain_steps=None, unmarked_losses=None)
    return msgspec.structs.replace(scenario, receive_faults=faults)


def _stretches_s(scenario: Scenario) -> list[tuple[float, float]]:
    """The whole record, and each sustained part that the truth knows to be worse."""
    changes = scenario.transmitter.noise_changes + scenario.receive_faults.noise_changes
    noisy_s = [(change.start_s, change.end_s) for change in changes]
    cold_s = [(0.0, scenario.duration_s / 4)] if scenario.transmitter.warm_up else []
    return [(0.0, math.inf), *noisy_s, *cold_s]


def _true_strengths(scenario: Scenario) -> tuple[float, float]:
    """The link's q1 and q2; where they change, their means over the record."""
    changes = scenario.transmitter.noise_changes
    excess_s = sum((change.factor - 1) * (change.end_s - change.start_s) for change in changes)
    link = scenario.link.scaled(1 + excess_s / scenario.duration_s)
    return link.q1_s, link.q2_hz


def _sigmas(estimate: dict[str, float], truth: float) -> float:
    """The error, over the half of the 68 % interval that lies towards the truth."""
    value = estimate["value"]
    sigma = abs(estimate["high" if truth > value else "low"] - value)
    return (value - truth) / sigma if sigma else math.copysign(math.inf, value - truth)
