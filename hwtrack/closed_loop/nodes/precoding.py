"""The configured precoder, on whatever is left of the array, and what to expect of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration.arrays import Flags, Floats
from hwtrack.arrays.precoders import Steering, least_leakage, zero_force
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.closed_loop.config import ArrayConfig


@dataclass(frozen=True)
class WeightSchedule:
    """`beams` and `nulls` are the receivers that `steering` serves."""

    steering: Steering
    beams: list[int]
    nulls: list[int]
    ideal_beam: float | None

    def outlook(self, predictions: Sequence[ArrayPrediction]) -> dict[str, Any]:
        """The fields of a Forecast, as means over the instants of `predictions`."""
        steering = self.steering
        powers = [each.expected_power(steering.at(each.time_s)) for each in predictions]
        power, incoherent = np.mean(powers, 0), predictions[0].incoherent_power(steering.weights)
        return {
            "beam": _mean_ratio(power, incoherent, self.beams),
            "null": _mean_ratio(power, incoherent, self.nulls),
            "ideal_beam": self.ideal_beam,
            "warnings": steering.warnings,
        }


def precode(config: ArrayConfig, prediction: ArrayPrediction, sending: Flags) -> WeightSchedule:
    """Weights for the transmitters that are `sending`, toward the receivers that they reach."""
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
    ideal_power = np.abs(prediction.channel @ ideal.weights) ** 2
    ideal_beam = _mean_ratio(ideal_power, prediction.incoherent_power(ideal.weights), beams)
    return WeightSchedule(steering, beams, nulls, ideal_beam)


def _mean_ratio(power: Floats, incoherent: Floats, rows: list[int]) -> float | None:
    if not rows or not incoherent[rows].all():
        return None
    return float(np.mean(power[rows] / incoherent[rows]))
