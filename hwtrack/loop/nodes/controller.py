"""From soundings to weights. The master runs this, or else every transmitter does."""

import dataclasses
import math
from typing import Any

import numpy as np

from calibration.arrays import Flags, Floats
from hwtrack.arrays.precoders import Steering, least_leakage, zero_force
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.loop.messages import Accelerations, Forecast, NodeMessage, Soundings, Weight, Weights
from hwtrack.loop.nodes.base import ArrayNode
from hwtrack.loop.nodes.replay import ReplayingTracker

_STALENESS_HORIZONS = 4
# A moving node's phase curves, and its accelerometer has news between soundings.
_MOVING_STEER_PERIOD_S = 0.02


class Controller:
    """Speaks for `node`. It steers with the nodes that are there, and leaves out the others."""

    def __init__(self, node: ArrayNode) -> None:
        self._node = node
        self._tracking = ReplayingTracker(node.config)
        self._steered_s = -math.inf
        self._wait_until_s: float | None = None

    def observe(self, message: NodeMessage) -> None:
        if self._tracking.kind != self._node.config.tracker:
            self._tracking = ReplayingTracker(self._node.config)
        if isinstance(message, Soundings):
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
        prediction = links.tracker.predict(first_s + used_for_s / 2)
        reports = [node.recent(receiver.name, Soundings) for receiver in config.receivers]
        known, unheard = self._link_states(reports)
        until_s = self._fresh_until_s(observed_s)
        tunings = self._usable_tunings(reports, known, unheard, until_s > first_s)

        weights: list[Weight | None] = [None] * len(tunings)
        outlook: dict[str, Any] = {}
        if any(tunings) and not self._awaits_the_rest(tunings, known):
            heard = dataclasses.replace(prediction, magnitude=prediction.magnitude * known)
            steering, outlook = self._precode(heard, np.array(tunings) != 0)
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
        """The first to be ready wait a little for the others, rather than send with no null."""
        node = self._node
        if self._wait_until_s is None:
            self._wait_until_s = node.now_s + node.config.patience_s
        if all(tunings) and known.any(axis=1).all():
            self._wait_until_s = -math.inf
        return node.now_s < self._wait_until_s

    def _precode(
        self, prediction: ArrayPrediction, sending: Flags
    ) -> tuple[Steering, dict[str, Any]]:
        """The weights, and the fields of their forecast."""
        config = self._node.config
        reached = prediction.magnitude @ sending > 0
        beams, nulls = (
            [row for row in config.receivers_of(role) if reached[row]] for role in ("beam", "null")
        )
        limits: dict[str, Any] = {"transmitter_power": np.where(sending, np.inf, 0.0)}
        if config.power_limit == "each":
            limits = {"total_power": None, "transmitter_power": sending.astype(float)}
        try:
            steering = ideal = zero_force(prediction, beams, nulls, **limits)
        except ValueError:  # too few transmitters are left for all the nulls
            steering = ideal = least_leakage(prediction, beams, nulls, **limits)
        else:
            if config.precoder == "least-leakage":
                steering = least_leakage(prediction, beams, nulls, **limits)

        def ratio(power: Floats, of: Steering, rows: list[int]) -> float | None:
            incoherent = prediction.incoherent_power(of.weights)[rows]
            return float(np.mean(power[rows] / incoherent)) if rows and incoherent.all() else None

        expected = prediction.expected_power(steering.weights)
        return steering, {
            "beam": ratio(expected, steering, beams),
            "null": ratio(expected, steering, nulls),
            "ideal_beam": ratio(np.abs(prediction.channel @ ideal.weights) ** 2, ideal, beams),
            "warnings": steering.warnings,
        }


def _grid(values: Floats, known: Flags) -> list[list[float | None]]:
    grid = values.astype(object)
    grid[~known | np.isnan(values)] = None
    return grid.tolist()
