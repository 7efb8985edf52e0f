"""Transmit weights that steer beams and nulls.

Each precoder takes a tracker's prediction for the instant of sending (or a known complex channel)
and gives one weight for each transmitter, for one signal. Several beams get that signal with equal
amplitude and phase. For a signal each, call once per beam with the other beams among the nulls.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Complexes, Flags, Floats
from drivers.findings import Finding
from hwtrack.arrays.power import (
    PowerLimits,
    constrained_minimum,
    least_cost_weights,
    least_power_weights,
)
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.results import Result

_WEAK_BEAM = 0.01
_BROKEN_NULL = 1e-6
# Keeps the leakage matrix invertible when the channel is known exactly.
_LEAKAGE_FLOOR = 1e-9


@dataclass(frozen=True, eq=False)
class Steering(Result):
    """Weights for `time_s`, and the frequency at which each must turn to stay right after it.

    Args:
        time_s: The instant for which `weights` hold.
        weights: One complex amplitude for each transmitter.
        frequency_hz: How fast each weight turns.
        warnings: What is wrong with them. Default: nothing.
    """

    time_s: float
    weights: Complexes
    frequency_hz: Floats
    warnings: tuple[str, ...] = ()

    def at(self, time_s: ArrayLike) -> Complexes:
        """The weights at other instants: (transmitters,), or (instants, transmitters)."""
        elapsed_s = np.asarray(time_s, dtype=float)[..., None] - self.time_s
        return self.weights * np.exp(1j * math.tau * self.frequency_hz * elapsed_s)


def beamform(
    prediction: ArrayPrediction | ArrayLike,
    beams: int | Sequence[int],
    *,
    total_power: float | None = 1.0,
    transmitter_power: ArrayLike | None = None,
) -> Steering:
    """Conjugate beamforming: the most power at the receivers in `beams` that the limits allow.

    Args:
        prediction: A tracker's, or a complex channel of receivers by transmitters.
        beams: The numbers, from 0, of the receivers that are to get the signal.
        total_power: The limit on Σ|w|², or None for none. Default: 1.
        transmitter_power: The limit on |w|², for all or for each; 0 mutes one. Default: none.
    """
    return zero_force(
        prediction, beams, (), total_power=total_power, transmitter_power=transmitter_power
    )


def zero_force(
    prediction: ArrayPrediction | ArrayLike,
    beams: int | Sequence[int],
    nulls: int | Sequence[int],
    *,
    total_power: float | None = 1.0,
    transmitter_power: ArrayLike | None = None,
) -> Steering:
    """The strongest beams that leave nothing at `nulls`, if the prediction is right.

    Args:
        prediction: A tracker's, or a complex channel of receivers by transmitters.
        beams: The numbers, from 0, of the receivers that are to get the signal.
        nulls: Those of the receivers that are to get none.
        total_power: The limit on Σ|w|², or None for none. Default: 1.
        transmitter_power: The limit on |w|², for all or for each; 0 mutes one. Default: none.
    """
    task = _Task.checked(prediction, beams, nulls, total_power, transmitter_power)
    if task.has_too_many_nulls:
        raise ValueError(
            f"Zero forcing needs a transmitter for every beam and null: {len(task.beams)} + "
            f"{len(task.nulls)} here, with only {task.sending.sum()} sending. Ask for fewer nulls, "
            "or use the least-leakage precoder."
        )
    weights = task.zero_forcing()
    if weights is None:
        raise ValueError(
            "A beam's channel is parallel to the nulls' channels, so no weights can serve the one "
            "and spare the others. Move a receiver, or ask for fewer nulls."
        )
    return task.steering(weights)


def least_leakage(
    prediction: ArrayPrediction | ArrayLike,
    beams: int | Sequence[int],
    nulls: int | Sequence[int],
    *,
    total_power: float | None = 1.0,
    transmitter_power: ArrayLike | None = None,
) -> Steering:
    """Beams as strong as zero forcing's, with the least *expected* power at `nulls`.

    It leans on the transmitters that are known best. Where zero forcing is impossible, it gives
    the least leakage for the beams' strength, at full power, and a warning.

    Args:
        prediction: A tracker's, or a complex channel of receivers by transmitters.
        beams: The numbers, from 0, of the receivers that are to get the signal.
        nulls: Those of the receivers that are to get none.
        total_power: The limit on Σ|w|², or None for none. Default: 1.
        transmitter_power: The limit on |w|², for all or for each; 0 mutes one. Default: none.
    """
    task = _Task.checked(prediction, beams, nulls, total_power, transmitter_power)
    forcing = task.zero_forcing()
    if forcing is not None and not task.nulls:
        return task.steering(forcing)
    leakage = np.zeros((task.channel.shape[1],) * 2, dtype=complex)
    for null in task.nulls:
        leakage += task.coherence(null) * np.outer(task.channel[null].conj(), task.channel[null])
    leakage += _LEAKAGE_FLOOR * (np.trace(leakage).real or 1.0) * np.eye(len(leakage))
    served = np.array([task.dependable_channel(beam) for beam in task.beams])
    if forcing is not None:
        return task.steering(least_cost_weights(leakage, served, served @ forcing, task.limits))
    weights = task.limits.filled(constrained_minimum(leakage, served, np.ones(len(served))))
    shallow = "The nulls are shallow: these transmitters cannot form them all."
    return task.steering(weights, Finding("geometry", shallow))


@dataclass(frozen=True, eq=False)
class _Task:
    """A precoder's checked arguments. `channel` and `limits` leave out muted transmitters."""

    prediction: ArrayPrediction
    beams: list[int]
    nulls: list[int]
    sending: Flags
    channel: Complexes
    limits: PowerLimits

    @classmethod
    def checked(
        cls,
        prediction: ArrayPrediction | ArrayLike,
        beams: int | Sequence[int],
        nulls: int | Sequence[int],
        total_power: float | None,
        transmitter_power: ArrayLike | None,
    ) -> "_Task":
        if not isinstance(prediction, ArrayPrediction):
            prediction = ArrayPrediction.of_channel(prediction)
        receivers, transmitters = prediction.phase_rad.shape
        beams, nulls = _receivers("beams", beams, receivers), _receivers("nulls", nulls, receivers)
        if not beams:
            raise ValueError("beams is empty. Name at least one receiver.")
        if both := set(beams) & set(nulls):
            raise ValueError(f"Receiver {min(both)} cannot have both a beam and a null.")
        limits = PowerLimits.checked(total_power, transmitter_power, transmitters)
        sending = limits.each > 0
        channel = prediction.channel[:, sending]
        for beam in beams:
            if not channel[beam].any():
                raise ValueError(f"No transmitter that may send reaches receiver {beam}.")
        limits = PowerLimits(limits.total, limits.each[sending])
        return cls(prediction, beams, nulls, sending, channel, limits)

    @property
    def has_too_many_nulls(self) -> bool:
        return bool(self.nulls) and len(self.beams) + len(self.nulls) > self.sending.sum()

    def zero_forcing(self) -> Complexes | None:
        """The weights, or None if the nulls cannot be kept."""
        if self.has_too_many_nulls:
            return None
        wanted = np.r_[np.ones(len(self.beams)), np.zeros(len(self.nulls))]
        weights = least_power_weights(self.channel[self.beams + self.nulls], wanted, self.limits)
        protected = self.channel[self.nulls]
        incoherent = np.abs(protected) ** 2 @ np.abs(weights) ** 2
        broken = np.abs(protected @ weights) ** 2 > _BROKEN_NULL * incoherent
        return None if broken.any() else self.limits.filled(weights)

    def coherence(self, receiver: int) -> Floats:
        return self.prediction.coherence(receiver)[np.ix_(self.sending, self.sending)]

    def dependable_channel(self, receiver: int) -> Complexes:
        """The channel with each link weakened as far as it strays from the receiver's others."""
        magnitude = np.abs(self.channel[receiver])
        powers, shapes = np.linalg.eigh(self.coherence(receiver) * np.outer(magnitude, magnitude))
        dependable = math.sqrt(powers[-1]) * np.abs(shapes[:, -1])
        return dependable * np.exp(1j * np.angle(self.channel[receiver]))

    def steering(self, used: Complexes, *warnings: str) -> Steering:
        served = self.channel[self.beams]
        alone = np.array([row @ self.limits.filled(row.conj()) for row in served])
        kept = np.abs(served @ used / alone) ** 2
        warnings += tuple(
            Finding(
                "geometry",
                f"The beam to receiver {beam} keeps under {_WEAK_BEAM:.0%} of the power that it "
                "would have alone: its channel is nearly parallel to another beam's or to the "
                "nulls'.",
            )
            for beam, share in zip(self.beams, kept, strict=True)
            if share < _WEAK_BEAM
        )
        weights = np.zeros(len(self.sending), dtype=complex)
        weights[self.sending] = used
        # Following one receiver's links undoes the transmitters' offsets for all receivers.
        frequency_hz = -self.prediction.frequency_hz[self.beams[0]]
        return Steering(self.prediction.time_s, weights, frequency_hz, warnings)


def _receivers(name: str, chosen: int | Sequence[int], count: int) -> list[int]:
    indices = np.atleast_1d(chosen)
    if indices.size and (indices.dtype.kind not in "iu" or indices.ndim > 1):
        raise ValueError(f"{name} must be the numbers of receivers, not {chosen!r}.")
    for index in indices:
        if not 0 <= index < count:
            raise ValueError(f"{name} names receiver {index}; they are numbered 0 to {count - 1}.")
    return list(dict.fromkeys(indices.tolist()))
