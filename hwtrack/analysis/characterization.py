"""Characterizing a record: screening, fits, the tracking check and the advice."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from calibration.long_record import at_both_scales
from calibration.noise.best import ModelFit, fit_model
from calibration.profile import Profile
from calibration.record import PhaseRecord
from drivers.findings import Finding
from drivers.units import with_prefix
from hwtrack.analysis.advice import advice_findings, advise, transmitted_scatter_s2
from hwtrack.analysis.bench.limits import floor_record_warnings, floor_warnings, matched_floor
from hwtrack.analysis.bench.measuring import record_deviation
from hwtrack.analysis.bench.preparing import prepare
from hwtrack.analysis.characterized import Characterization as Characterization
from hwtrack.analysis.checking.check import check_tracking
from hwtrack.analysis.checking.start_up import settled, start_up_points
from hwtrack.analysis.fitting import RecordFit, fit_record
from hwtrack.analysis.long_record import characterize_long
from hwtrack.analysis.misfit import misfit_findings, model_findings
from hwtrack.analysis.trend.warm_up import warm_up_findings
from hwtrack.tracking.screening.screen import Screening, screen


def characterize(
    record: PhaseRecord,
    *,
    method: str = "likelihood",
    update_periods_s: Sequence[float] | None = None,
    transmitters: int = 10,
    keep_events: bool = False,
    floor: PhaseRecord | None = None,
    remove_drift: bool = False,
) -> Characterization:
    """Fit a record's noise, check a tracker on it, and forecast for an array of such radios.

    Args:
        record: The record as it was measured.
        method: The three-term fit: "likelihood" (the default), "weighted" or "plain".
        update_periods_s: The periods, in seconds, at which to check the tracker. By default, a
            sweep.
        transmitters: The size of the array to advise for; 10 by default.
        keep_events: Leave outliers and steps in the fits.
        floor: A record of the instrument's own noise.
        remove_drift: Take a linear frequency drift out of the deviation and the three-term fit.
            The radio still drifts, so the model, the tracker and the advice keep it.
    """
    if at_both_scales(record):
        excerpts = partial(
            characterize,
            method=method,
            update_periods_s=update_periods_s,
            transmitters=transmitters,
            keep_events=keep_events,
            floor=floor,
            remove_drift=remove_drift,
        )
        return characterize_long(record, excerpts, remove_drift, keep_events)
    screening = screen(record)
    level = prepare(record, remove_drift=True).screening if remove_drift else screening
    deviation = record_deviation(level.measured)
    found = fit_record(level, method, keep_events)
    start_up = start_up_points(screening.record)
    model = _best_model(screening, found, start_up, keep_events)
    scatter_s2 = transmitted_scatter_s2(record, model)
    tracking = check_tracking(
        screening, update_periods_s, keep_drift=remove_drift, scatter_s2=scatter_s2
    )
    profile = Profile(
        fit=found.fit,
        carrier_hz=record.carrier_hz,
        period_s=record.period_s,
        measuring_time_s=model.measuring_time_s,
        filter=record.filter,
        tracking=tracking.model,
        points=len(record),
    )
    warnings = [*record.origin.warnings, *_fit_findings(found), *model_findings(model)]
    warnings += [*_start_findings(screening, start_up), *tracking.warnings]
    advice = None
    if record.carrier_hz:
        advice = advise(profile, record.carrier_hz, transmitters)
        warnings += advice_findings(advice, profile, record.carrier_hz, tracking.slipping_period_s)
    floor_deviation = None
    if floor is not None:
        floor = matched_floor(record, floor)
        floor_deviation = record_deviation(floor)
        warnings += floor_warnings(deviation, floor_deviation)
        warnings += floor_record_warnings(record, floor)
    return Characterization(
        record=level.measured,
        fitted=found.fitted,
        events=found.events,
        deviation=deviation,
        floor=floor_deviation,
        profile=replace(profile, origin=replace(level.measured.origin, warnings=tuple(warnings))),
        tracking=tracking,
        advice=advice,
        warnings=tuple(warnings),
        model=model,
        described=level.without_losses,
    )


def _best_model(
    screening: Screening, found: RecordFit, start_up: int, keep_events: bool
) -> ModelFit:
    """The model of the record once it has settled."""
    record, fit = screening.measured if keep_events else screening.record, found.fit
    record = settled(record, start_up)
    if start_up or fit.method != "likelihood":
        fit = fit_record(Screening(record, record)).fit
    return fit_model(record, fit)


def _start_findings(screening: Screening, start_up: int) -> list[Finding]:
    """One for a slow warm-up, a brief transient, or both."""
    sentences: list[str] = [*warm_up_findings(screening)]
    if start_up:
        first = with_prefix(start_up * screening.record.period_s, "s", 2)
        sentences.append(
            f"The first {first} are a start-up transient. The model and the advice leave them out, "
            "and do not hold there. The deviation and the three-term fit need --start for that."
        )
    return [Finding("warm-up", " ".join(sentences))] if sentences else []


def _fit_findings(found: RecordFit) -> list[Finding]:
    """The fit knows a change of level better than the screening does."""
    misfits = misfit_findings(found.fit, found.fitted.start_s)
    repeated = "nonstationary" if found.fit.level_change else None
    return [warning for warning in found.warnings if warning.code != repeated] + misfits
