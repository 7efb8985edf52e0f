"""Characterizing a run that is too long to hold: short times in its middle, long ones in all."""

from collections.abc import Callable
from dataclasses import replace

from calibration.averaging import averaged
from calibration.clock import ClockModel
from calibration.estimates import Estimate, NoiseFit
from calibration.long_record import middle_of
from calibration.noise.best import ModelFit, fit_model
from calibration.record import PhaseRecord
from drivers.findings import Finding, about, code_of
from hwtrack.analysis.bench.measuring import record_deviation
from hwtrack.analysis.bench.preparing import prepare
from hwtrack.analysis.characterized import Characterization
from hwtrack.analysis.fitting import fit_record
from hwtrack.analysis.trend.warm_up import warm_up_findings
from hwtrack.tracking.screening.screen import Screening

_SLOW_POINTS = 1 << 17


def characterize_long(
    record: PhaseRecord,
    characterize: Callable[[PhaseRecord], Characterization],
    remove_drift: bool = False,
    keep_events: bool = False,
) -> Characterization:
    """`characterize` takes the middle part, which gives the tracker, its check and the advice.

    The events and the deviation are the whole record's, and each term of the fits comes from the
    scale that knows it better.
    """
    fast = characterize(replace(middle_of(record), origin=replace(record.origin, warnings=())))
    screening = prepare(record, remove_drift=remove_drift).screening
    fitted = screening.measured if keep_events else screening.record
    means = averaged(fitted, max(len(record) // _SLOW_POINTS, 1))
    slow = fit_record(Screening(means, means)).fit
    of_whole = [*screening.warnings, *warm_up_findings(screening)]
    told = {"warm-up", "beyond-record", *map(code_of, of_whole)}
    of_middle = [warning for warning in fast.warnings if code_of(warning) not in told]
    if "beyond-record" in map(code_of, fast.warnings):
        message = (
            "The advice reaches further ahead than the run's middle part, on which it was checked. "
            f"With --period {means.period_s:.3g} the whole run checks it."
        )
        of_whole.append(Finding("beyond-record", message))
    if fast.fit.adequate and not slow.adequate:
        message = (
            "Three terms describe the run's short times, but not its long ones, so q2 holds only "
            "roughly. The best model and `hwtrack trend` tell more."
        )
        of_whole.append(Finding("model-mismatch", message))
    warnings = (*record.origin.warnings, *of_whole, *about("In the run's middle part", of_middle))
    origin = replace(screening.measured.origin, warnings=warnings)
    return replace(
        fast,
        record=screening.measured,
        described=screening.without_losses,
        fitted=fitted,
        events=() if keep_events else screening.events,
        deviation=record_deviation(screening.measured),
        profile=replace(fast.profile, fit=_joined_fit(fast.fit, slow), origin=origin),
        model=_joined_model(fast.model, fit_model(means, slow), means.period_s),
        warnings=warnings,
    )


def _better(fast: Estimate, slow: Estimate) -> Estimate:
    return min(fast, slow, key=lambda estimate: estimate.high - estimate.low)


def _joined_fit(fast: NoiseFit, slow: NoiseFit) -> NoiseFit:
    return replace(
        fast,
        q1_s=_better(fast.q1_s, slow.q1_s),
        q2_hz=_better(fast.q2_hz, slow.q2_hz),
        adequate=fast.adequate and slow.adequate,
        p_value=min(fast.p_value, slow.p_value),
        misfits=tuple(dict.fromkeys(fast.misfits + slow.misfits)),
    )


def _joined_model(fast: ModelFit, slow: ModelFit, slow_period_s: float) -> ModelFit:
    q1_s, q2_hz = _better(fast.q1_s, slow.q1_s), _better(fast.q2_hz, slow.q2_hz)
    flicker = (
        fast if _better(fast.flicker_floor, slow.flicker_floor) is fast.flicker_floor else slow
    )
    highest_hz = 0.5 / slow_period_s
    fast_lines = tuple(line for line in fast.noise.periodic if line.frequency_hz > highest_hz)
    fast_fits = tuple(line for line in fast.periodic if line.frequency_hz > highest_hz)
    noise = replace(
        slow.noise,
        clock=ClockModel(q1_s.value, q2_hz.value),
        flicker_frequency=flicker.noise.flicker_frequency,
        flicker_phase=fast.noise.flicker_phase,
        periodic=slow.noise.periodic + fast_lines,
    )
    return replace(
        fast,
        noise=noise,
        q1_s=q1_s,
        q2_hz=q2_hz,
        flicker_floor=flicker.flicker_floor,
        drift_hz=slow.drift_hz,
        periodic=slow.periodic + fast_fits,
        p_value=min(fast.p_value, slow.p_value),
    )
