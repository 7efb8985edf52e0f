"""From a record, and perhaps its temperature, to its trend."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, as_series
from calibration.long_record import at_both_scales
from calibration.record import PhaseRecord
from calibration.trend.blocks import Blocks
from calibration.trend.fit import AGEING, TEMPERATURE, TrendFit, fit_trend
from drivers.findings import Finding
from hwtrack.analysis.trend.dynamic import dynamic_rows
from hwtrack.analysis.trend.holdover import holdover, holdover_findings
from hwtrack.analysis.trend.result import Trend, TrendCurves
from hwtrack.analysis.trend.thermometer import with_temperature
from hwtrack.analysis.trend.warm_up import warm_up_finding
from hwtrack.sources.temperature import TemperatureLog
from hwtrack.tracking.screening.screen import screen

_DAY_S = 86400.0


def trend(
    record: PhaseRecord,
    temperature: TemperatureLog | ArrayLike | None = None,
    temperature_time_s: ArrayLike | None = None,
) -> Trend:
    """Find a record's warm-up, ageing, temperature coefficient, dynamic ADEV and holdover.

    Args:
        record: The record as it was measured. Its outliers and steps are left out of the fit.
        temperature: Readings in kelvin or °C, with NaN for a missing one; or what
            `read_temperature` gave. Default: none.
        temperature_time_s: Their times in seconds, counted as the record's `time_s`. Default:
            there is one for each point of the record, or each reading that it was summed from.
    """
    log = _temperature_log(record, temperature, temperature_time_s)
    record = record.remarked(log.notes, log.warnings) if log else record
    scales = at_both_scales(record)
    whole = scales[1] if scales else record
    screening = screen(whole)
    clean, link = _in_seconds(screening.record), _in_seconds(screening.link)
    fitted, room, warnings = with_temperature(clean, log) if log else (clean, None, [])
    fit = fit_trend(fitted, room)
    warm_up, offset_s = fit.warm_up, fitted.start_s - clean.start_s
    if warm_up and not warm_up.settled:
        consequence = "It spoils the ageing and the holdover"
        warnings.append(warm_up_finding(warm_up, record, consequence))
    if fit.regression.slow_excess > 1:
        cause = "another temperature than this one" if log else "a temperature (--temperature)"
        message = (
            "The frequency has slow changes that neither the trend nor the clock's noise explains, "
            f"perhaps from {cause}. The intervals were widened "
            f"{math.sqrt(fit.regression.slow_excess):.2g} times for them, and are rough."
        )
        warnings.append(Finding("model-mismatch", message))
    first = round(offset_s / clean.period_s) + fit.first
    last = first + len(fitted) - fit.first
    level = clean.part(first, last)
    aged_s = fit.regression.phase_of(AGEING, level.time_s - level.start_s)
    rows = holdover(link.part(first, last), replace(level, phase=level.phase - aged_s), fit.ageing)
    if fit.first:  # a warm-up would be told as a change of the noise
        screening = screen(whole.part(first, len(whole)))
    warnings += holdover_findings(rows)
    found, age_s = fit.temperature, fit.age_s
    return Trend(
        record=record,
        warm_up_s=offset_s + warm_up.duration_s if warm_up else 0.0,
        settled=warm_up is None or warm_up.settled,
        ageing="linear" if age_s is None else "logarithmic",
        ageing_per_day=fit.ageing.scaled(_DAY_S),
        ageing_age_s=None if age_s is None else age_s - first * clean.period_s,
        temperature_per_k=found.per_k if found else None,
        temperature_lag_s=found.lag_s if found else None,
        temperature_lag_kind=found.lag_kind if found else None,
        dynamic=dynamic_rows(clean),
        holdover=rows,
        curves=_curves(clean, first, fit),
        events=screening.events,
        warnings=(
            *record.origin.warnings,
            *screening.warnings_for("Left out of the trend", "With --json each is listed."),
            *warnings,
        ),
    )


def _in_seconds(record: PhaseRecord) -> PhaseRecord:
    return replace(record, phase=record.time_error_s, unit="s", amplitude=None)


def _temperature_log(
    record: PhaseRecord, readings: TemperatureLog | ArrayLike | None, time_s: ArrayLike | None
) -> TemperatureLog | None:
    if readings is None or isinstance(readings, TemperatureLog):
        return readings
    kelvin = as_series("temperature", readings)
    if time_s is None:
        between = len(kelvin) == len(record) - 1
        time_s = record.time_s[1:] - record.period_s / 2 if between else record.time_s
    time_s = as_series("temperature_time_s", time_s)
    if len(time_s) != len(kelvin):
        raise ValueError(
            f"There are {len(kelvin)} temperatures for {len(time_s)} times. Give each one's time "
            "in temperature_time_s."
        )
    return TemperatureLog(time_s, kelvin)


def _curves(record: PhaseRecord, first: int, fit: TrendFit) -> TrendCurves:
    regression, blocks = fit.regression, fit.regression.blocks
    start_s = record.start_s + first * record.period_s
    fitted = blocks.frequency - regression.residual
    felt = regression.frequency_of(TEMPERATURE) if fit.temperature else 0 * fitted
    felt -= np.average(felt, weights=blocks.duration_s)
    per_k = regression.size.get(TEMPERATURE)
    whole = Blocks(record) if first else blocks
    earlier = record.start_s + whole.time_s < start_s

    def padded(values: Floats) -> Floats:
        return np.append(np.full(earlier.sum(), math.nan), values)

    return TrendCurves(
        time_s=np.append(record.start_s + whole.time_s[earlier], start_s + blocks.time_s),
        frequency=np.append(whole.frequency[earlier], blocks.frequency),
        fitted=padded(fitted),
        ageing=padded(fitted - felt),
        kelvin=padded(felt / per_k) if per_k else None,
    )
