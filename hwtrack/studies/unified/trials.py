"""The Monte Carlo trials of Figures 3 and 7, run through `ArrayTracker` on wrapped phases."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Complexes, Floats, wrap_rad
from hwtrack.arrays.covariance.graph import to_links
from hwtrack.arrays.covariance.start import KINDS
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.arrays.tracker import ArrayTracker
from hwtrack.studies.runner import Columns
from hwtrack.studies.unified.parameters import UnifiedParameters

# Each period is looked at from just after its update to just before the next.
SHARES_OF_PERIOD = np.linspace(0.0, 1.0, 5)
_STEPS = len(SHARES_OF_PERIOD) - 1


def prediction_errors(
    parameters: UnifiedParameters, count: int, random: np.random.Generator
) -> Columns:
    """Mean square errors of phase and frequency over the links, and the stated variances.

    They are for one period ahead, from the second update on; one update tells no frequency.
    """
    measured, stated = np.empty((2, count, parameters.updates - 1, 2))
    for trial in range(count):
        run = _Run.drawn(parameters, 2 * parameters.transmitters, 2 * parameters.receivers, random)
        for step, prediction in enumerate(run.track("unified", parameters.update_period_s)[1:]):
            phase_rad, frequency = run.links[(step + 2) * _STEPS]
            measured[trial, step] = (
                np.mean(wrap_rad(prediction.phase_rad - phase_rad) ** 2),
                np.mean((math.tau * prediction.frequency_hz - frequency) ** 2),
            )
            frequency_variance = math.tau**2 * prediction.frequency_variance_hz2[0, 0]
            stated[trial, step] = prediction.variance_rad2[0, 0], frequency_variance
    return {"measured": measured, "stated": stated}


def received_powers(
    parameters: UnifiedParameters, count: int, random: np.random.Generator
) -> Columns:
    """For each tracker, and a "known" channel: (trial, update, instant, beam or mean null)."""
    shape = (count, parameters.updates, len(SHARES_OF_PERIOD), 2)
    powers = {kind: np.empty(shape) for kind in (*KINDS, "known")}
    instants = _STEPS * np.arange(parameters.updates)[:, None] + np.arange(_STEPS + 1)
    ahead_s = parameters.update_period_s * SHARES_OF_PERIOD[:, None, None]
    for trial in range(count):
        run = _Run.drawn(parameters, parameters.transmitters, parameters.receivers, random)
        true_rad = run.links[instants, 0]
        believed_rad = {"known": true_rad}
        for kind in KINDS:
            updated = run.track(kind, 0.0)
            phase_rad = np.array([prediction.phase_rad for prediction in updated])
            frequency_hz = np.array([prediction.frequency_hz for prediction in updated])
            frequency_hz[0] = 0.0  # as in the paper, one update tells no frequency
            believed_rad[kind] = phase_rad[:, None] + math.tau * ahead_s * frequency_hz[:, None]
        for kind, phase_rad in believed_rad.items():
            weights = zero_forcing_weights(np.exp(1j * phase_rad))
            received = np.abs(np.exp(1j * true_rad) @ weights)[..., 0] ** 2
            powers[kind][trial] = np.stack([received[..., 0], received[..., 1:].mean(-1)], -1)
    return dict(powers)


def zero_forcing_weights(channels: Complexes) -> Complexes:
    """`zero_force` to receiver 0 and away from the rest, for a stack of channels, as columns."""
    adjoint = channels.conj().swapaxes(-1, -2)
    weights = adjoint @ np.linalg.solve(channels @ adjoint, np.eye(channels.shape[-2], 1))
    return weights / np.linalg.norm(weights, axis=-2, keepdims=True)


@dataclass(frozen=True, eq=False)
class _Run:
    """`links` is (instant, phase or frequency, receiver, transmitter), in rad and rad/s."""

    parameters: UnifiedParameters
    links: Floats
    observed_rad: Floats

    @classmethod
    def drawn(
        cls,
        parameters: UnifiedParameters,
        transmitters: int,
        receivers: int,
        random: np.random.Generator,
    ) -> "_Run":
        step_s, nodes = parameters.update_period_s / _STEPS, transmitters + receivers
        root = np.linalg.cholesky(parameters.clock.process_noise(step_s))
        draws = random.normal(size=(parameters.updates * _STEPS + 1, 2, nodes))
        states = math.tau * parameters.carrier_hz * root @ draws
        states[0, 1] = math.tau * parameters.offset_hz * random.uniform(-1, 1, nodes)
        states[:, 1] = states[:, 1].cumsum(axis=0)
        states[1:, 0] += step_s * states[:-1, 1]
        states[:, 0] = states[:, 0].cumsum(axis=0)
        links = to_links(states, transmitters)
        links[:, 0] += random.uniform(-math.pi, math.pi, (receivers, transmitters))
        return cls(
            parameters,
            links,
            wrap_rad(random.normal(links[:-1:_STEPS, 0], math.sqrt(parameters.r_rad2))),
        )

    def track(self, kind: str, ahead_s: float) -> list[ArrayPrediction]:
        """A prediction `ahead_s` after each update."""
        clock, (receivers, transmitters) = self.parameters.clock, self.links.shape[2:]
        # The paper's filter sees unwrapped phase. Ours is told the first frequencies instead; with
        # no variance given, they choose among aliases and count for nothing else.
        tracker = ArrayTracker(
            [clock] * transmitters,
            [clock] * receivers,
            self.parameters.r_rad2,
            self.parameters.carrier_hz,
            kind=kind,
            frequency_hz=self.links[0, 1] / math.tau,
        )
        predictions = []
        for step, observed_rad in enumerate(self.observed_rad):
            time_s = step * self.parameters.update_period_s
            tracker.update(time_s, observed_rad)
            predictions.append(tracker.predict(time_s + ahead_s))
        return predictions
