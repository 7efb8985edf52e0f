"""The configured precoder, on whatever is left of the array."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration.arrays import Flags, Floats
from hwtrack.arrays.precoders import Steering, least_leakage, zero_force
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.plugins import CheckedPrecoder, PluginError

_PHASE_ROUNDS = 20
_RIDGE = 1e-9


@dataclass(frozen=True)
class WeightSchedule:
    """`steerings` has one entry for each stream. `beams` and `nulls` are the receivers served."""

    prediction: ArrayPrediction
    steerings: list[Steering]
    beams: list[int]
    nulls: list[int]
    ideal_beam: float | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(said for each in self.steerings for said in each.warnings))

    @functools.cached_property
    def incoherent(self) -> Floats:
        """The power at each receiver, if the weights had random phases."""
        return np.sum(
            [self.prediction.incoherent_power(each.weights) for each in self.steerings], axis=0
        )

    def ratio(self, power: Floats, rows: list[int]) -> float | None:
        """The mean of `power` at those receivers, against incoherent transmission."""
        incoherent = self.incoherent
        if not rows or not incoherent[rows].all():
            return None
        return max(float(np.mean(power[rows] / incoherent[rows])), 0.0)


def precode(
    config: ArrayConfig,
    prediction: ArrayPrediction,
    sending: Flags,
    own: CheckedPrecoder | None = None,
) -> WeightSchedule:
    """Weights for the transmitters that are `sending`, toward the receivers that they reach."""
    reached = prediction.magnitude @ sending > 0
    beams, nulls = (
        [row for row in config.receivers_of(role) if reached[row]] for role in ("beam", "null")
    )
    if config.stream_count == 1:
        turned = _at_best_phases(prediction, beams, nulls, sending)
        pairs = [_steer(config, turned, beams, nulls, sending, own)]
    else:
        silent = Steering(
            prediction.time_s, np.zeros(len(sending), complex), np.zeros(len(sending))
        )
        pairs = [
            _steer(config, prediction, [row], [*sorted({*beams} - {row}), *nulls], sending, own)
            if row in beams
            else (silent, silent)
            for row in config.receivers_of("beam")
        ]
    steerings, ideals = (_within_limit(config, list(each)) for each in zip(*pairs, strict=True))
    ideal_power = np.sum([np.abs(prediction.channel @ each.weights) ** 2 for each in ideals], 0)
    ideal_beam = WeightSchedule(prediction, ideals, beams, nulls).ratio(ideal_power, beams)
    return WeightSchedule(prediction, steerings, beams, nulls, ideal_beam)


def _steer(
    config: ArrayConfig,
    prediction: ArrayPrediction,
    beams: list[int],
    nulls: list[int],
    sending: Flags,
    own: CheckedPrecoder | None,
) -> tuple[Steering, Steering]:
    """The configured or the user's `own` weights for one stream, and the zero-forcing ones."""
    limits: dict[str, Any] = {
        "total_power": 1.0,
        "transmitter_power": np.where(sending, np.inf, 0.0),
    }
    if config.power_limit == "each":
        limits = {"total_power": None, "transmitter_power": sending.astype(float)}
    try:
        steering = ideal = zero_force(prediction, beams, nulls, **limits)
    except ValueError:  # too few transmitters are left for all the nulls
        steering = ideal = least_leakage(prediction, beams, nulls, **limits)
        try:
            steering = own(prediction, beams, nulls, **limits) if own else steering
        except PluginError as error:
            if not isinstance(error.__cause__, ValueError):  # it may refuse this task too
                raise
    else:
        if own or config.precoder == "least-leakage":
            steering = (own if own else least_leakage)(prediction, beams, nulls, **limits)
    return steering, ideal


def _within_limit(config: ArrayConfig, steerings: list[Steering]) -> list[Steering]:
    """Streams share the power equally."""
    if len(steerings) == 1:
        return steerings
    powers = np.sum([np.abs(each.weights) ** 2 for each in steerings], axis=0)
    scale = 1 / math.sqrt((powers.max() if config.power_limit == "each" else powers.sum()) or 1.0)
    return [dataclasses.replace(each, weights=each.weights * scale) for each in steerings]


def _at_best_phases(
    prediction: ArrayPrediction, beams: list[int], nulls: list[int], sending: Flags
) -> ArrayPrediction:
    """Turn each further beam's row, so that "equal phase" becomes the phase that costs least.

    A receiver's own oscillator turns its row as it likes, so its phase is not worth any power.
    """
    if len(beams) < 2:
        return prediction
    channel = prediction.channel[beams + nulls][:, sending]
    gram = channel @ channel.conj().T
    gram += _RIDGE * np.trace(gram).real * np.eye(len(gram))
    cost = np.linalg.inv(gram)[: len(beams), : len(beams)]
    wanted = np.exp(1j * np.angle(np.linalg.eigh(cost)[1][:, 0]))
    np.fill_diagonal(cost, 0.0)
    for _ in range(_PHASE_ROUNDS if len(beams) > 2 else 0):
        for index, row in enumerate(cost):
            wanted[index] = np.exp(1j * np.angle(-row @ wanted))
    phase_rad = prediction.phase_rad.copy()
    phase_rad[beams] -= np.angle(wanted / wanted[0])[:, None]
    return dataclasses.replace(prediction, phase_rad=phase_rad)
