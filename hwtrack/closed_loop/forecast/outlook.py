"""What a set of weights will deliver as it ages."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from calibration.arrays import Floats
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.forecast.steady import SteadyFilters, strengths_rad2
from hwtrack.closed_loop.forecast.survey import LinkSurvey
from hwtrack.closed_loop.messages import Leak, Outlook
from hwtrack.closed_loop.precoding import WeightSchedule

_REFIT_BEYOND = 2.0  # a factor of r
_MOST_SHARED = 0.98
_FIRST_WRITTEN_S = 0.3  # the automatic lead and its reserve, while nodes join


class Forecaster:
    """`rms_cycles` is the payload's RMS bandwidth, in cycles per sample. Keep `survey` fed."""

    def __init__(self, config: ArrayConfig, rms_cycles: float) -> None:
        self.config = config
        # A transmitter's first correction of its time must go round, and through what is written.
        written_s = _FIRST_WRITTEN_S if config.lead_s == "auto" else config.lead_s
        round_s = written_s + config.network.delay_s + config.network.jitter_s
        self.survey = LinkSurvey(
            (len(config.receivers), len(config.transmitters)),
            math.ceil(round_s / config.frame.period_s) + 3 * config.frames_per_update,
        )
        self._rms_cycles = rms_cycles
        senders, listeners = (
            np.transpose([strengths_rad2(config, node) for node in nodes])
            for nodes in (config.transmitters, config.receivers)
        )
        self._listeners = np.repeat(listeners, senders.shape[1], axis=1)
        self._links = self._listeners + np.tile(senders, listeners.shape[1])
        self._links[0] += np.radians(config.channel_wander_deg) ** 2
        self._fitted: tuple[float, float, SteadyFilters] | None = None

    def outlook(
        self, plan: WeightSchedule, predictions: Sequence[ArrayPrediction], ages_s: Floats
    ) -> Outlook:
        """`predictions` are those for `ages_s`, an `age_grid_s`."""
        master = self.config.receivers_of("beam")[0]
        variance_rad2 = [each.variance_rad2[master].tolist() for each in predictions]
        if self.config.tracker == "individual":
            predictions = self._with_shared_errors(predictions, ages_s)
        band = size = np.zeros(len(self.config.receivers))
        powers = np.array([self._power(plan, each) for each in predictions])
        for steering in plan.steerings:
            arriving = plan.prediction.channel * steering.weights
            powers += self.survey.size_noise(arriving)
            band = band + self.survey.band_change(arriving, self._rms_cycles)
            size = size + self.survey.size_leak(arriving)
        sending = np.any([each.weights for each in plan.steerings], axis=0)
        incoherent = plan.incoherent
        ratios = (powers + band + size) / np.where(incoherent, incoherent, 1.0)

        def curve(rows: list[int]) -> tuple[float, ...]:
            if not (rows and incoherent[rows].all()):
                return ()
            return tuple(np.maximum(ratios[:, rows].mean(axis=1), 0.0).tolist())

        return Outlook(
            age_span_s=(float(ages_s[0]), float(ages_s[-1])),
            variance_rad2=variance_rad2,
            beam=curve(plan.beams),
            null=curve(plan.nulls),
            band_null=plan.ratio(band, plan.nulls) or 0.0,
            size_null=plan.ratio(size, plan.nulls) or 0.0,
            idle=tuple(np.flatnonzero(~sending).tolist()),
            leaks=tuple(
                Leak(receiver=row, null=null, magnitude=plan.prediction.magnitude[row].tolist())
                for row in plan.nulls
                if (null := curve([row]))
            ),
        )

    def _power(self, plan: WeightSchedule, later: ArrayPrediction) -> Floats:
        """Separate filters disagree about frequencies by their errors, which count only once."""
        if self.config.tracker == "unified" or self.config.moves:
            channel, weights = later.channel, [each.at(later.time_s) for each in plan.steerings]
        else:
            channel, weights = plan.prediction.channel, [each.weights for each in plan.steerings]
        arriving = channel[:, None] * weights
        powers = [np.vdot(row, row @ later.coherence(m)).real for m, row in enumerate(arriving)]
        return np.maximum(powers, 0.0)

    def _with_shared_errors(
        self, predictions: Sequence[ArrayPrediction], ages_s: Floats
    ) -> list[ArrayPrediction]:
        """Filters that work alone do not know that a receiver's clock is in all of its links."""
        r_rad2, period_s = self.survey.r_rad2, self.config.update_period_s
        typical_rad2 = float(np.median(r_rad2))
        fitted = self._fitted
        if not (
            fitted
            and fitted[0] == period_s
            and 1 / _REFIT_BEYOND < fitted[1] / typical_rad2 < _REFIT_BEYOND
        ):
            filters = SteadyFilters(self._links, r_rad2.ravel(), period_s)
            self._fitted = fitted = period_s, typical_rad2, filters
        shared_rad2 = fitted[2].part_rad2(self._listeners, ages_s).reshape(-1, *r_rad2.shape)
        if not self.config.moves:  # as a share, it holds for links whose soundings are late too
            whole_rad2 = np.reshape([*map(fitted[2].variance_rad2, ages_s)], shared_rad2.shape)
            stated_rad2 = np.array([each.variance_rad2 for each in predictions])
            shared_rad2 = shared_rad2 * stated_rad2 / np.maximum(whole_rad2, 1e-30)
        return [*map(_sharing, predictions, shared_rad2)]


def _sharing(prediction: ArrayPrediction, shared_rad2: Floats) -> ArrayPrediction:
    variance_rad2 = prediction.variance_rad2
    shared_rad = np.sqrt(np.clip(shared_rad2, 0.0, _MOST_SHARED * variance_rad2))

    def covariance_rad2(receiver: int) -> Floats:
        covariance = np.outer(shared_rad[receiver], shared_rad[receiver])
        np.fill_diagonal(covariance, variance_rad2[receiver])
        return covariance

    return dataclasses.replace(prediction, covariance_rad2=covariance_rad2)
