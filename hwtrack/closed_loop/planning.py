"""An array's forecast from its configuration alone, by the same steps as in a run."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Complexes, Floats, Indices
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.forecast.ages import AgeCurve, AgedOutlook, age_grid_s, fresh_for_s, mixed
from hwtrack.closed_loop.forecast.outlook import Forecaster
from hwtrack.closed_loop.forecast.steady import SoundingTrade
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
    loudness = np.array([*map(SoundingTrade(config).amplitude, unit_snr.min(axis=0))]) ** 2
    if config.sounding.amplitude:
        loudness[:] = config.sounding.amplitude**2
    forecaster = Forecaster(config, rms_cycles=0.0)
    forecaster.survey.r_rad2 = 1 / (2 * unit_snr * loudness)

    youngest_s = layout.sounding_s / 2 + config.planned_lead_s
    span_s = youngest_s, max(config.planned_lead_s + config.patience_s, 2 * youngest_s)
    grid_s = age_grid_s(*span_s)
    ages_s = _drawn_ages_s(config, youngest_s)
    late = _late_updates(config, ages_s.min(axis=0) - youngest_s)
    outlooks = {}
    for count in np.unique(late)[::-1].tolist():
        predictions = _settled(config, gains, forecaster.survey.r_rad2, grid_s, count)
        plan = precode(config, predictions[0], np.ones(len(config.transmitters), bool))
        outlooks[count] = outlook = forecaster.outlook(plan, predictions, grid_s)

    variances = AgeCurve(span_s, outlook.variance_rad2)
    ages_s[ages_s > fresh_for_s(variances, config.stale_error_deg)[: len(ages_s), None]] = np.nan
    stated_rad2 = np.array(
        [
            np.interp(row, variances.ages_s, curve)
            for row, curve in zip(ages_s, variances.values.T, strict=False)
        ]
    )
    share_on = float(np.isfinite(ages_s).any(axis=0).mean())
    senders = np.arange(len(ages_s))[:, None]
    alone = np.zeros((3, *ages_s.shape))
    for count, outlook in outlooks.items():
        then = late == count
        alone[..., then] = AgedOutlook(outlook).alone(
            senders, ages_s[:, then], stated_rad2[:, then]
        )
    expected = mixed(alone)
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
    config: ArrayConfig, gains: Complexes, r_rad2: Floats, ages_s: Floats, late: int
) -> list[ArrayPrediction]:
    """The tracker's uncertainty does not depend on what it observes, so still phases will do.

    The last `late` updates have only the master's soundings.
    """
    tracker = new_tracker(config, config.receivers, config.tracker)
    phase_rad = np.angle(gains)
    for number, time_s in enumerate(config.update_period_s * np.arange(_UPDATES + late)):
        if number == _UPDATES:
            phase_rad[np.arange(len(gains)) != config.receivers_of("beam")[0]] = np.nan
        tracker.update(time_s, phase_rad, r_rad2=r_rad2)
    return [
        dataclasses.replace(tracker.predict(time_s + age_s), magnitude=np.abs(gains))
        for age_s in ages_s
    ]


def _late_updates(config: ArrayConfig, since_s: Floats) -> Indices:
    """By how many updates the others' soundings trail the master's own, in the weights on the air.

    Those cross the network twice. `since_s` is how long ago the master had its own for them.
    """
    network, period_s = config.network, config.update_period_s
    if config.feedback != "master":
        return np.zeros(len(since_s), int)
    lost = min(network.loss / max(1 - network.loss, 1e-9), _MOST_LOOKED_BACK)
    whole, part = divmod((network.delay_s + network.jitter_s / 2) / period_s + lost, 1)
    held_s = np.where(np.isfinite(since_s), since_s - network.delay_s, 0.0) % period_s
    return int(min(whole, _MOST_LOOKED_BACK)) + (held_s < part * period_s)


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
