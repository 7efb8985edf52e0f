"""An array's forecast from its configuration alone, by the same steps as in a run."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Complexes, Floats
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.forecast.ages import AgeCurve, AgedOutlook, age_grid_s, fresh_for_s
from hwtrack.closed_loop.forecast.outlook import Forecaster
from hwtrack.closed_loop.forecast.steady import needed_snr
from hwtrack.closed_loop.nodes.trackers import new_tracker
from hwtrack.closed_loop.precoding import precode

_UPDATES = 200
_INSTANTS = 1000
_MOST_LOOKED_BACK = 256
_MOST_DRAWN_SENDERS = 16


@dataclass(frozen=True, kw_only=True)
class ArrayForecast:
    """Power ratios to incoherent transmission, or None if all would stay mute.

    `sounding_snr` is the weakest link's, and `age_s` the weights' mean age on the air.
    """

    beam: float | None
    ideal_beam: float | None
    null: float | None
    null_all: float | None
    on_air: float
    age_s: float | None
    sounding_snr: float
    warnings: tuple[str, ...] = ()


def forecast_array(config: ArrayConfig, channel: ArrayLike, noise_dbfs_hz: float) -> ArrayForecast:
    """`channel` is receivers by transmitters, between their samples. It is flat and does not fade.

    The computer is taken to steer in no time.
    """
    gains, layout = np.asarray(channel, complex), config.frame
    unit_snr = np.abs(gains) ** 2 * math.sqrt(math.pi) * layout.pulse_width_s
    unit_snr /= 10 ** (noise_dbfs_hz / 10)
    loudness = np.minimum(needed_snr(config) / unit_snr.min(axis=0), config.amplitude**2)
    if config.sounding.amplitude:
        loudness[:] = config.sounding.amplitude**2
    forecaster = Forecaster(config, rms_cycles=0.0)
    forecaster.survey.r_rad2 = 1 / (2 * unit_snr * loudness)

    youngest_s = layout.sounding_s / 2 + config.planned_lead_s
    span_s = youngest_s, max(config.planned_lead_s + config.patience_s, 2 * youngest_s)
    grid_s = age_grid_s(*span_s)
    predictions = _settled(config, gains, forecaster.survey.r_rad2, grid_s)
    plan = precode(config, predictions[0], np.ones(len(config.transmitters), bool))
    outlook = forecaster.outlook(plan, predictions, grid_s)

    ages_s = _drawn_ages_s(config, youngest_s)
    variances = AgeCurve(span_s, outlook.variance_rad2)
    ages_s[ages_s > fresh_for_s(variances, config.stale_error_deg)[: len(ages_s), None]] = np.nan
    stated_rad2 = [
        np.interp(row, variances.ages_s, curve)
        for row, curve in zip(ages_s, variances.values.T, strict=False)
    ]
    share_on = float(np.isfinite(ages_s).any(axis=0).mean())
    expected: dict[str, float] = {}
    if share_on:
        expected = AgedOutlook(outlook).expected(range(len(ages_s)), ages_s, np.array(stated_rad2))
    soundings = np.abs(gains) ** 2 @ loudness * layout.pulse_energy_s / layout.period_s
    null, leak = expected.get("null"), plan.ratio(soundings / config.amplitude**2, plan.nulls)
    return ArrayForecast(
        beam=expected.get("beam"),
        ideal_beam=plan.ideal_beam,
        null=null,
        null_all=None if null is None or leak is None else null * layout.payload_share + leak,
        on_air=share_on * layout.payload_s / layout.period_s,
        age_s=float(np.nanmean(ages_s)) if share_on else None,
        sounding_snr=float(np.min(unit_snr * loudness)),
        warnings=plan.warnings,
    )


def _settled(
    config: ArrayConfig, gains: Complexes, r_rad2: Floats, ages_s: Floats
) -> list[ArrayPrediction]:
    """The tracker's uncertainty does not depend on what it observes, so still phases will do."""
    tracker = new_tracker(config, config.receivers, config.tracker)
    for time_s in config.update_period_s * np.arange(_UPDATES):
        tracker.update(time_s, np.angle(gains), r_rad2=r_rad2)
    return [
        dataclasses.replace(tracker.predict(time_s + age_s), magnitude=np.abs(gains))
        for age_s in ages_s
    ]


def _drawn_ages_s(config: ArrayConfig, youngest_s: float) -> Floats:
    """(senders, instants): the age of the newest weight that has got through; infinite if none."""
    layout, network, period_s = config.frame, config.network, config.update_period_s
    random = np.random.default_rng(0)
    frames = random.integers(config.frames_per_update, size=_INSTANTS)
    since_s = layout.payload_start_s(0) - layout.observed_s(0) + layout.period_s * frames
    since_s += layout.payload_s * (np.arange(_INSTANTS) + 0.5) / _INSTANTS
    soonest_s = youngest_s + network.delay_s
    ages_s = np.full((min(len(config.transmitters), _MOST_DRAWN_SENDERS), _INSTANTS), np.inf)
    first = max(math.floor(soonest_s / period_s) - 1, 0)
    for back in range(first, first + _MOST_LOOKED_BACK):
        luck, lateness = random.random((2, *ages_s.shape))
        age_s = since_s + back * period_s
        has_come = (luck >= network.loss) & (soonest_s + lateness * network.jitter_s <= age_s)
        ages_s = np.minimum(ages_s, np.where(has_come, age_s, np.inf))
        if np.isfinite(ages_s).all():
            break
    return ages_s
