"""From soundings to weights. The master runs this, or else every transmitter does."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from calibration.arrays import Flags, Floats
from drivers.findings import code_of
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.closed_loop.forecast.ages import AgeCurve, AgedOutlook, age_grid_s, fresh_for_s
from hwtrack.closed_loop.forecast.outlook import Forecaster
from hwtrack.closed_loop.messages import (
    AGES,
    Accelerations,
    Forecast,
    NodeMessage,
    Soundings,
    StreamWeight,
    Weight,
    Weights,
)
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.nodes.replay import ReplayingTracker
from hwtrack.closed_loop.plugins import CheckedPrecoder, PluginError
from hwtrack.closed_loop.precoding import WeightSchedule, precode

_FORECAST_PERIOD_S, _REAL_TIME_FORECAST_PERIOD_S = 0.05, 0.2
_CURVES_HOLD_WITHIN = 0.05
_WAIT_MEMORY_STEERS = 20
# A moving node's phase curves, and its accelerometer has news between soundings.
_MOVING_STEER_PERIOD_S = 0.02


class Controller:
    """Speaks for `node`. It steers with the nodes that are there, and leaves out the others."""

    def __init__(self, node: ArrayNode) -> None:
        self.steers_first = False  # in real time, all else waits for `do_chores`
        self._forecast_due: Callable[[], None] | None = None
        self._unsurveyed: list[tuple[int, Soundings, Floats]] = []
        self._node = node
        self._tracking = ReplayingTracker(node.config)
        self._precoder: CheckedPrecoder | None = None
        self._steered_s = -math.inf
        self._forecast_s = self._forecast_observed_s = -math.inf
        self._forecaster = Forecaster(node.config, node.payload.rms_cycles)
        self._rows = {receiver.name: row for row, receiver in enumerate(node.config.receivers)}
        self._magnitude = np.zeros(self._tracking.links.tracker.shape)
        self._curves = (1.0, 2.0), np.zeros((AGES, len(node.config.transmitters)))
        self._wait_s, self._waits = 0.0, 0
        self._most_ready = 0
        self._wait_until_s = math.inf

    def observe(self, message: NodeMessage) -> None:
        config, plugins = self._node.config, self._node.plugins
        if self._tracking.kind != (plugins.tracker or config.tracker) and not plugins.failure:
            try:
                self._tracking = ReplayingTracker(config, plugins.tracker)
                self._forecast_due = None
            except PluginError as error:
                plugins.failure = error
        if isinstance(message, Soundings) and not self._is_from_the_future(message):
            self._tracking.add(message)
            row = self._rows[message.sender]
            self._unsurveyed.append((row, message, self._magnitude[row]))
            if not self.steers_first or len(self._unsurveyed) > 2 * len(self._rows):
                self._survey()
        elif isinstance(message, Accelerations):
            self._tracking.add_accelerations(message)

    def steer(self, own_s: float) -> None:
        """Send new weights, if anything was observed since the last or if nodes move.

        `own_s` is the node's present time. Once a plug-in has failed, all are told to be mute.
        """
        node, plugins = self._node, self._node.plugins
        if not plugins.failure:
            try:
                if plugins.precoder and not self._precoder:
                    self._precoder = CheckedPrecoder(plugins.precoder)
                self._steer(own_s)
            except PluginError as error:
                plugins.failure, self._steered_s = error, -math.inf
        if plugins.failure and node.now_s >= self._steered_s + node.frame.period_s / 2:
            self._steered_s = node.now_s
            node.say(Weights, time_s=0.0, weights=[None] * len(node.config.transmitters))

    def do_chores(self) -> None:
        """What `steers_first` has put off."""
        self._survey()
        if forecast := self._forecast_due:
            self._forecast_due = None
            try:
                forecast()
            except PluginError as error:
                self._node.plugins.failure, self._steered_s = error, -math.inf

    def _survey(self) -> None:
        for heard in self._unsurveyed:
            self._forecaster.survey.add(*heard)
        self._unsurveyed.clear()

    def _steer(self, own_s: float) -> None:
        node, config = self._node, self._node.config
        if self._forecast_due:  # it is of the tracker as it stands
            self.do_chores()
        has_news, links = self._tracking.catch_up(), self._tracking.links
        observed_s, used_for_s = links.tracker.time_s, config.update_period_s
        if config.moves:
            used_for_s = min(used_for_s, _MOVING_STEER_PERIOD_S)
            has_news |= node.now_s - self._steered_s > 0.9 * used_for_s
        if not (has_news and node.time_base) or observed_s is None:
            return
        self._steered_s = node.now_s
        ready_s = max(node.time_base.array_s(own_s), observed_s + node.frame.sounding_s / 2)
        lead_s, wait_s = self._lead_and_wait_s(used_for_s)
        reports = [node.recent(receiver.name, Soundings) for receiver in config.receivers]
        known, unheard = self._link_states(reports)
        prediction = self._predict(ready_s + wait_s, known)
        self._magnitude = prediction.magnitude
        # Samples for the next `lead_s` are already in the radio's buffer.
        youngest_s, oldest_s = ready_s + lead_s - observed_s, lead_s + config.patience_s
        span_s = youngest_s, max(oldest_s, 2 * youngest_s)
        master, usual_age_s = self._rows[config.master], prediction.time_s - observed_s
        # Late soundings change what is to be expected, so a frame has all its forecasts or none.
        news_s = ready_s if config.moves else observed_s
        period_s = _REAL_TIME_FORECAST_PERIOD_S if self.steers_first else _FORECAST_PERIOD_S
        forecasts = not 0 < abs(news_s - self._forecast_s) <= 0.9 * period_s
        ages_s = age_grid_s(*span_s)
        aged: list[ArrayPrediction] = []
        holds = self._curves_hold(usual_age_s, prediction.variance_rad2[master])
        if not holds or (forecasts and not self.steers_first):
            aged = [self._predict(observed_s + age_s, known) for age_s in ages_s]
            self._curves = span_s, np.array([each.variance_rad2[master] for each in aged])
        span_s, variance_rad2 = self._curves
        fresh_s = fresh_for_s(AgeCurve(span_s, variance_rad2), config.stale_error_deg)
        fresh_s = np.minimum(fresh_s, oldest_s)
        tunings = self._usable_tunings(reports, known, unheard, fresh_s > youngest_s)

        weights: list[Weight | None] = [None] * len(tunings)
        plan = None
        if any(tunings) and not self._awaits_the_rest(tunings, known):
            plan = precode(config, prediction, np.array(tunings) != 0, self._precoder)
            for index in np.flatnonzero(tunings).tolist():
                first, *further = _stream_fields(plan, index)
                weights[index] = Weight(
                    **first,
                    streams=tuple(StreamWeight(**fields) for fields in further),
                    until_s=observed_s + float(fresh_s[index]),
                    tuning=tunings[index],
                    variance_rad2=tuple(np.minimum(variance_rad2[:, index], 1e12).tolist()),
                )
        newest = node.frame.number_at(observed_s)
        node.say(
            Weights,
            time_s=prediction.time_s,
            weights=weights,
            observed_s=observed_s,
            ready_s=ready_s,
            age_span_s=span_s,
            late_frames=tuple(each and newest - each.frame for each in reports),
        )
        if forecasts:
            self._forecast_s, self._forecast_observed_s = news_s, observed_s
            forecast = functools.partial(self._forecast, plan, prediction, known, ages_s, aged)
            if self.steers_first:
                self._forecast_due = forecast
            else:
                forecast()

    def _forecast(
        self,
        plan: WeightSchedule | None,
        prediction: ArrayPrediction,
        known: Flags,
        ages_s: Floats,
        aged: list[ArrayPrediction],
    ) -> None:
        """`aged` are the predictions for `ages_s`, if they have been made."""
        links, observed_s = self._tracking.links, self._forecast_observed_s
        aged = aged or [self._predict(observed_s + age_s, known) for age_s in ages_s]
        self._node.say(
            Forecast,
            time_s=prediction.time_s,
            phase_rad=_grid(prediction.phase_rad, known),
            sd_rad=_grid(np.sqrt(prediction.variance_rad2), known),
            error_rad=_grid(links.error_rad, known),
            error_sd_rad=_grid(links.error_sd_rad, known),
            **self._expected(plan, aged, ages_s, prediction.time_s - observed_s),
        )

    def _curves_hold(self, age_s: float, variance_rad2: Floats) -> bool:
        """Whether the last curves of variance against age still serve. New ones are costly."""
        curves = AgeCurve(*self._curves)
        stated_rad2 = [np.interp(age_s, curves.ages_s, curve) for curve in curves.values.T]
        return bool(np.all(abs(stated_rad2 - variance_rad2) < _CURVES_HOLD_WITHIN * variance_rad2))

    def _lead_and_wait_s(self, used_for_s: float) -> tuple[float, float]:
        """The shortest lead, and the mean time from a weight's making to its use."""
        healths = [health for health in self._node.transmitter_health() if health]
        leads_s = [health.lead_s for health in healths if health.lead_s]
        lead_s = min(leads_s, default=self._node.config.planned_lead_s)
        waits_s = [
            age_s - health.usage.receive_s
            for health in healths
            if health.usage
            for age_s in health.usage.ages_s
            if age_s is not None
        ]
        if waits_s:
            self._waits = min(self._waits + 1, _WAIT_MEMORY_STEERS)
            self._wait_s += (sum(waits_s) / len(waits_s) - self._wait_s) / self._waits
        return lead_s, max(self._wait_s, lead_s) if self._waits else lead_s + used_for_s / 2

    def _expected(
        self, plan: WeightSchedule | None, aged: list[ArrayPrediction], ages_s: Floats, age_s: float
    ) -> dict[str, Any]:
        """The fields of a Forecast. Its plain `beam` and `null` are those at the usual `age_s`."""
        if not plan:
            return {}
        self._forecaster.config = self._node.config
        outlook = self._forecaster.outlook(plan, aged, ages_s)
        warnings = (*plan.warnings, *self._tracking.links.tracker.warnings)
        return {
            **AgedOutlook(outlook).at(age_s),
            "ideal_beam": plan.ideal_beam,
            "outlook": outlook,
            "warnings": warnings,
            "codes": tuple(map(code_of, warnings)),
        }

    def _is_from_the_future(self, soundings: Soundings) -> bool:
        """A receiver with a wrong time base must not drag the tracker ahead."""
        node = self._node
        now_s = node.time_base.array_s(node.now_s) if node.time_base else -math.inf
        return node.frame.observed_s(soundings.frame) > now_s + node.config.patience_s

    def _link_states(self, reports: list[Soundings | None]) -> tuple[Flags, Flags]:
        """The links that are tracked, and those whose receiver listens and hears nothing."""
        links = self._tracking.links
        known, unheard = np.zeros((2, *links.tracker.shape), dtype=bool)
        for row, report in enumerate(reports):
            for column, reading in enumerate(report.links if report else ()):
                assert report
                known[row, column] = links.follows(row, column, report)
                unheard[row, column] = reading.state == "lost"
        return known, unheard

    def _usable_tunings(
        self, reports: list[Soundings | None], known: Flags, unheard: Flags, fresh: Flags
    ) -> list[int]:
        """Each transmitter's tuning, or 0 if sending would do harm: a null relies on them all."""
        served = np.flatnonzero(known.any(axis=1)).tolist()
        master = self._node.config.receivers_of("beam")[0]
        usable = fresh & known[master] & (known | unheard)[served].all(axis=0)
        tunings = []
        for column, health in enumerate(self._node.transmitter_health()):
            heard = {report.links[column].tuning for row in served if (report := reports[row])}
            ready = health and health.has_feedback and usable[column] and heard == {health.tuning}
            tunings.append(health.tuning if health and ready else 0)
        return tunings

    def _awaits_the_rest(self, tunings: list[int], known: Flags) -> bool:
        """The first to be ready wait while others still come, rather than send with no null."""
        node, ready = self._node, int(np.count_nonzero(tunings))
        if ready > self._most_ready and node.now_s < self._wait_until_s:
            self._most_ready, self._wait_until_s = ready, node.now_s + node.config.patience_s
        if all(tunings) and known.any(axis=1).all():
            self._wait_until_s = -math.inf
        return node.now_s < self._wait_until_s

    def _predict(self, time_s: float, known: Flags) -> ArrayPrediction:
        """Links that are not tracked count as absent."""
        prediction = self._tracking.links.tracker.predict(time_s)
        return dataclasses.replace(prediction, magnitude=prediction.magnitude * known)


def _stream_fields(plan: WeightSchedule, transmitter: int) -> list[dict[str, Any]]:
    return [
        {
            "amplitude": float(abs(steering.weights[transmitter])),
            "phase_rad": float(np.angle(steering.weights[transmitter])),
            "frequency_hz": float(steering.frequency_hz[transmitter]),
        }
        for steering in plan.steerings
    ]


def _grid(values: Floats, known: Flags) -> list[list[float | None]]:
    grid = values.astype(object)
    grid[~known | np.isnan(values)] = None
    return grid.tolist()
