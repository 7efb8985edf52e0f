"""From soundings to weights. The master runs this, or else every transmitter does."""

import dataclasses
import math
from typing import Any

import numpy as np

from calibration.arrays import Flags, Floats
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.closed_loop.messages import (
    Accelerations,
    Forecast,
    NodeMessage,
    Soundings,
    Weight,
    Weights,
)
from hwtrack.closed_loop.nodes.base import ArrayNode
from hwtrack.closed_loop.nodes.precoding import precode
from hwtrack.closed_loop.nodes.replay import ReplayingTracker

_STALENESS_HORIZONS = 4
# Variance is a cubic in time, whose mean over an interval is its mean at these two shares of it.
_GAUSS_POINTS = (0.2113, 0.7887)
# A moving node's phase curves, and its accelerometer has news between soundings.
_MOVING_STEER_PERIOD_S = 0.02


class Controller:
    """Speaks for `node`. It steers with the nodes that are there, and leaves out the others."""

    def __init__(self, node: ArrayNode) -> None:
        self._node = node
        self._tracking = ReplayingTracker(node.config)
        self._steered_s = -math.inf
        self._most_ready = 0
        self._wait_until_s = math.inf

    def observe(self, message: NodeMessage) -> None:
        if self._tracking.kind != self._node.config.tracker:
            self._tracking = ReplayingTracker(self._node.config)
        if isinstance(message, Soundings) and not self._is_from_the_future(message):
            self._tracking.add(message)
        elif isinstance(message, Accelerations):
            self._tracking.add_accelerations(message)

    def steer(self) -> None:
        """Send new weights, if anything was observed since the last or if nodes move."""
        node, config = self._node, self._node.config
        has_news, links = self._tracking.catch_up(), self._tracking.links
        observed_s, used_for_s = links.tracker.time_s, config.update_period_s
        if config.moves:
            used_for_s = min(used_for_s, _MOVING_STEER_PERIOD_S)
            has_news |= node.now_s - self._steered_s > 0.9 * used_for_s
        if not (has_news and node.time_base) or observed_s is None:
            return
        self._steered_s = node.now_s
        # Samples for the next `lead_s` are already in the radio's buffer.
        first_s = max(node.time_base.array_s(node.now_s), observed_s) + config.lead_s
        reports = [node.recent(receiver.name, Soundings) for receiver in config.receivers]
        known, unheard = self._link_states(reports)
        prediction = self._predict(first_s + used_for_s / 2, known)
        until_s = self._fresh_until_s(observed_s)
        tunings = self._usable_tunings(reports, known, unheard, until_s > first_s)

        weights: list[Weight | None] = [None] * len(tunings)
        outlook: dict[str, Any] = {}
        if any(tunings) and not self._awaits_the_rest(tunings, known):
            plan = precode(config, prediction, np.array(tunings) != 0)
            steering = plan.steering
            outlook = plan.outlook(
                [self._predict(first_s + share * used_for_s, known) for share in _GAUSS_POINTS]
            )
            for index in np.flatnonzero(tunings).tolist():
                weights[index] = Weight(
                    amplitude=float(abs(steering.weights[index])),
                    phase_rad=float(np.angle(steering.weights[index])),
                    frequency_hz=float(steering.frequency_hz[index]),
                    until_s=float(until_s[index]),
                    tuning=tunings[index],
                )
        node.say(Weights, time_s=prediction.time_s, weights=weights)
        node.say(
            Forecast,
            time_s=prediction.time_s,
            phase_rad=_grid(prediction.phase_rad, known),
            sd_rad=_grid(np.sqrt(prediction.variance_rad2), known),
            error_rad=_grid(links.error_rad, known),
            error_sd_rad=_grid(links.error_sd_rad, known),
            **outlook,
        )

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

    def _fresh_until_s(self, observed_s: float) -> Floats:
        """When each transmitter's predicted phase at the master becomes too uncertain to use."""
        config, tracker = self._node.config, self._tracking.links.tracker
        longest_s = config.lead_s + config.patience_s
        master = config.receivers_of("beam")[0]
        allowed = 2 * math.log(math.radians(config.stale_error_deg))

        def log_variance(horizon_s: float) -> Floats:
            return np.log(tracker.predict(observed_s + horizon_s).variance_rad2[master])

        last = log_variance(longest_s)
        if last.max() <= allowed:
            return np.full(len(last), observed_s + longest_s)
        horizons_s = np.geomspace(self._node.frame.period_s / 4, longest_s, _STALENESS_HORIZONS)
        curves = np.transpose([*map(log_variance, horizons_s[:-1]), last])
        return observed_s + np.exp([np.interp(allowed, row, np.log(horizons_s)) for row in curves])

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


def _grid(values: Floats, known: Flags) -> list[list[float | None]]:
    grid = values.astype(object)
    grid[~known | np.isnan(values)] = None
    return grid.tolist()
