"""One run of the paper's bench: simulated samples, extraction, the fit, and tracking."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from calibration.arrays import Floats
from calibration.clock import ClockModel
from calibration.estimates import NoiseFit
from calibration.fitting.fit import fit_noise
from calibration.record import PhaseRecord
from calibration.stability.deviation import deviation
from drivers.settings import Positive, Settings
from hwtrack.extraction.records.from_samples import make_extractor, record_from_samples
from hwtrack.tracking.forecast import beam_gain, null_power
from hwtrack.tracking.link_filter import LinkFilter, Noise
from sim_backend.link import SimulatedLink
from sim_backend.presets import PRESETS

Pair = tuple[Positive, Positive]
_SETTLING_UPDATES = 5
_FEWEST_UPDATES = 15
_PLOTTED_POINTS = 600
_SHARES_OF_PERIOD = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 1.0)
_ADDED_NOISE = (1e2, 1e4)  # multiples of r, for Figure 1


class SingleLinkParameters(Settings, frozen=True, kw_only=True):
    r_rad2: Annotated[Pair, Meta(description="Table 1: least and most")] = (1.6e-8, 3.3e-8)
    q1_s: Annotated[Pair, Meta(description="The same, of one oscillator")] = (1.4e-22, 3.02e-21)
    q2_hz: Annotated[Pair, Meta(description="The same, of one oscillator")] = (2.62e-18, 6.31e-18)
    carriers_hz: Annotated[Pair, Meta(description="The low and the high carrier")] = (15e6, 900e6)
    update_periods_s: Annotated[Pair, Meta(description="T0 at each carrier")] = (2.0, 0.05)
    duration_s: Annotated[Positive, Meta(description="Length of an experiment")] = 600.0
    rate_hz: Annotated[Positive, Meta(description="Sample rate")] = 195_312.5
    decimation: Annotated[int, Meta(ge=1, description="Samples to a phase point")] = 125
    transmitters: Annotated[int, Meta(ge=2, description="For the beam and null forecast")] = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.duration_s < _FEWEST_UPDATES * max(self.update_periods_s):
            raise ValueError(f"`duration_s` must hold {_FEWEST_UPDATES} of `update_periods_s`")
        if min(self.update_periods_s) < self.decimation / self.rate_hz:
            raise ValueError("`update_periods_s` must be at least `decimation` samples long")


@dataclass(frozen=True)
class LinkExperiment:
    """`band` picks the carrier. `share` runs from Table 1's least values, at 0, to its most."""

    parameters: SingleLinkParameters
    band: int
    share: float
    seed: int

    @property
    def carrier_hz(self) -> float:
        return self.parameters.carriers_hz[self.band]

    @property
    def update_period_s(self) -> float:
        return self.parameters.update_periods_s[self.band]

    @property
    def r_rad2(self) -> float:
        return self._between(self.parameters.r_rad2)

    @property
    def oscillator(self) -> ClockModel:
        return ClockModel(self._between(self.parameters.q1_s), self._between(self.parameters.q2_hz))

    def _between(self, ends: tuple[float, float]) -> float:
        return float(ends[0] * (ends[1] / ends[0]) ** self.share)


def measure(experiment: LinkExperiment) -> dict[str, Any]:
    record = _record(experiment)
    time_error_s, link = record.time_error_s, experiment.oscillator.scaled(2)
    r_s2 = experiment.r_rad2 / record.radians_per_second**2
    fit = fit_noise(time_error_s, record.period_s, breaks=record.breaks, filter=record.filter)
    count = experiment.parameters.transmitters
    periods_s = [share * experiment.update_period_s for share in _SHARES_OF_PERIOD]
    tracked = [_tracking(record, fit, period_s, count) for period_s in periods_s]
    shown = slice(None, None, max(1, len(record) // _PLOTTED_POINTS))
    time_s, phase_rad = record.time_s[shown], record.phase_rad[shown]
    noise_s = np.random.default_rng(experiment.seed).normal(0.0, math.sqrt(r_s2), len(record))
    return {
        "carrier_hz": experiment.carrier_hz,
        "truth": {"r_s2": r_s2, "q1_s": link.q1_s, "q2_hz": link.q2_hz},
        "fit": fit,
        "least_squares_fit": fit_noise(time_error_s, record.period_s, method="plain"),
        "time_s": time_s,
        "detrended_phase_rad": phase_rad - np.polyval(np.polyfit(time_s, phase_rad, 1), time_s),
        "deviations": [
            _deviation(time_error_s + math.sqrt(factor - 1) * noise_s, record.period_s)
            | {"r_rad2": factor * experiment.r_rad2}
            for factor in (1, *_ADDED_NOISE)
        ],
        "tracking": tracked[-1],
        "against_update_period": {
            name: [float(curves[name][-1]) for curves in tracked]
            for name in ("since_update_s", "measured_rms_deg", "model_rms_deg")
        },
        "warnings": record.origin.warnings,
    }


def _record(experiment: LinkExperiment) -> PhaseRecord:
    parameters, bench, clock = experiment.parameters, PRESETS["n210-15mhz"], experiment.oscillator
    period_s = parameters.decimation / parameters.rate_hz
    noise = {"q1_s": clock.q1_s, "q2_hz": clock.q2_hz}
    scenario = msgspec.structs.replace(
        bench,
        carrier_hz=experiment.carrier_hz,
        rate_hz=parameters.rate_hz,
        r_rad2=experiment.r_rad2,
        measuring_time_s=period_s,
        transmitter=msgspec.structs.replace(bench.transmitter, **noise),
        receiver=msgspec.structs.replace(bench.receiver, **noise),
    )
    with SimulatedLink(scenario, seed=experiment.seed, duration_s=parameters.duration_s) as link:
        record = record_from_samples(link, make_extractor(link.info, period_s=period_s))
    if len(record) * record.period_s < 0.99 * parameters.duration_s:
        raise KeyboardInterrupt  # extraction caught it, and kept only the start
    if record.gaps:
        raise ValueError("These radios are too noisy to follow. Lower the noise or `decimation`.")
    return record


def _deviation(time_error_s: Floats, period_s: float) -> dict[str, Any]:
    found = deviation(time_error_s, period_s, intervals=False)
    return {"tau_s": found.tau_s, "value": found.value}


def _tracking(record: PhaseRecord, fit: NoiseFit, period_s: float, count: int) -> dict[str, Floats]:
    """Steady-state errors against the time since an update, up to just before the next."""
    step = max(1, round(period_s / record.period_s))
    observed_rad = np.full(len(record), np.nan)
    observed_rad[::step] = record.phase_rad[::step]
    r_rad2 = fit.r_s2.value * record.radians_per_second**2
    noise = Noise.in_radians(fit.clock, r_rad2, record.carrier_hz or 0.0, record.filter)
    # The paper tracks unwrapped phase.
    out = LinkFilter(noise, wrapped=False).run(observed_rad, record.period_s)
    steady = slice(_SETTLING_UPDATES * step + 1, (len(record) - 1) // step * step + 1)
    shown = np.unique(np.linspace(0, step - 1, 50).round().astype(int))
    squares = {"measured": (record.phase_rad - out.predicted) ** 2, "model": out.variance + r_rad2}
    curves = {"since_update_s": (shown + 1) * record.period_s}
    for name, square_rad2 in squares.items():
        variance_rad2 = square_rad2[steady].reshape(-1, step)[:, shown].mean(axis=0)
        curves[f"{name}_rms_deg"] = np.degrees(np.sqrt(variance_rad2))
        curves[f"{name}_beam_db"] = 10 * np.log10(beam_gain(variance_rad2, count))
        curves[f"{name}_null_db"] = 10 * np.log10(null_power(variance_rad2))
    return curves
