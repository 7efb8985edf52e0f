"""The weights that were issued, each with its forecast, and the null of a mixture of them.

On a poor network the transmitters hold weights of different messages. What the best informed of
those does not know of the channel is independent of them all. So a null gets what that one
forecasts, and what the others' departures from it add on the channel that it predicts.
"""

import functools
import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Complexes, Floats
from hwtrack.closed_loop.forecast.ages import AgeCurve, AgedOutlook
from hwtrack.closed_loop.messages import Forecast, Weights

_REMEMBERED_WEIGHTS, _REMEMBERED_FORECASTS = 512, 128
_LIKE_FOR_S = 1.0


class Issued:
    """One message of weights. `basis` is what was known and who was to send."""

    def __init__(self, weights: Weights, streams: int) -> None:
        self.weights, self._streams = weights, streams
        self.basis = weights.late_frames, tuple(map(bool, weights.weights))

    def at(self, time_s: float) -> Complexes:
        """(transmitters, streams)"""
        values, frequency_hz = self._turning
        return values * np.exp(1j * math.tau * frequency_hz * (time_s - self.weights.time_s))

    @functools.cached_property
    def _turning(self) -> tuple[Complexes, Floats]:
        fields = np.zeros((len(self.weights.weights), self._streams, 3))
        for row, weight in zip(fields, self.weights.weights, strict=True):
            for cell, each in zip(row, (weight, *weight.streams) if weight else (), strict=False):
                cell[:] = each.amplitude, each.phase_rad, each.frequency_hz
        return fields[..., 0] * np.exp(1j * fields[..., 1]), fields[..., 2]


class Foreseen:
    """A forecast, and the weights that it is of. Its curves are worked out only if needed."""

    def __init__(self, forecast: Forecast, issued: Issued | None) -> None:
        assert forecast.outlook
        self.time_s, self.outlook, self.issued = forecast.time_s, forecast.outlook, issued
        self._phase_rad = forecast.phase_rad

    @functools.cached_property
    def aged(self) -> AgedOutlook:
        return AgedOutlook(self.outlook)

    @functools.cached_property
    def nulls(self) -> dict[int, AgeCurve]:
        """By receiver."""
        span_s = self.outlook.age_span_s
        return {leak.receiver: AgeCurve(span_s, leak.null) for leak in self.outlook.leaks}

    @functools.cached_property
    def channels(self) -> dict[int, Complexes]:
        return {
            leak.receiver: np.array(leak.magnitude)
            * np.exp(1j * np.nan_to_num(np.array(self._phase_rad[leak.receiver], float)))
            for leak in self.outlook.leaks
        }


@dataclass(frozen=True)
class Use:
    """Weights on the air at `age_s`, and the forecast by which they are judged."""

    issued: Issued | None
    foreseen: Foreseen
    age_s: float


class Issues:
    """The recent messages of each node that steers."""

    def __init__(self, streams: int) -> None:
        self._streams = streams
        self._issued: dict[str, dict[float, Issued]] = defaultdict(dict)
        self._foreseen: dict[str, deque[Foreseen]] = {}

    def add_weights(self, weights: Weights) -> None:
        issued = self._issued[weights.sender]
        issued[weights.time_s] = Issued(weights, self._streams)
        if len(issued) > _REMEMBERED_WEIGHTS:
            del issued[next(iter(issued))]

    def add_forecast(self, forecast: Forecast) -> None:
        issued = self._issued[forecast.sender].get(forecast.time_s)
        kept = self._foreseen.setdefault(forecast.sender, deque(maxlen=_REMEMBERED_FORECASTS))
        kept.appendleft(Foreseen(forecast, issued))

    def has_forecast(self, sender: str) -> bool:
        return sender in self._foreseen

    def use(self, sender: str, time_s: float, age_s: float) -> Use:
        """Quick updates have no forecast each, and borrow the last one with the same basis."""
        issued, kept = self._issued[sender].get(time_s), self._foreseen[sender]
        newest = None
        for each in kept:
            if each.time_s <= time_s:
                newest = newest or each
                if not (issued and each.issued) or each.time_s < time_s - _LIKE_FOR_S:
                    break
                if each.issued.basis == issued.basis:
                    return Use(issued, each, age_s)
        return Use(issued, newest or kept[-1], age_s)


def mixture_null(uses: Mapping[int, Use | None]) -> float | None:
    """The mean null at one instant, or None if a message is missing.

    `uses` is by transmitter, with None for a mute one. Any other is taken to do as it is told.
    """
    distinct = {use.issued: use for use in uses.values() if use}
    if not all(use.issued and use.foreseen.issued for use in distinct.values()):
        return None
    best: dict[int, tuple[float, Use]] = {}
    for use in distinct.values():
        for receiver, curve in use.foreseen.nulls.items():
            null = float(curve.at(use.age_s))
            if receiver not in best or null < best[receiver][0]:
                best[receiver] = null, use
    nulls, mixtures = [], {}
    for receiver, (null, use) in best.items():
        if use.issued not in mixtures:
            mixtures[use.issued] = _departed(use, uses)
        channel, weights = use.foreseen.channels[receiver], mixtures[use.issued]
        incoherent = np.sum(np.abs(channel) ** 2 @ np.abs(weights) ** 2, axis=1)
        planned, mixed = np.sum(np.abs(channel @ weights) ** 2, axis=1) / (incoherent + 1e-300)
        nulls.append(max(null + (mixed - planned) * max(1 - null, 0.0), 0.0))
    return float(np.mean(nulls)) if nulls else None


def _departed(reference: Use, uses: Mapping[int, Use | None]) -> Complexes:
    """The weights of its forecast; and the same, with each sender's departure from `reference`."""
    assert reference.issued
    assert reference.foreseen.issued
    time_s = reference.issued.weights.observed_s + reference.age_s
    planned = reference.foreseen.issued.at(reference.foreseen.time_s)
    told = reference.issued.at(time_s)
    back = np.exp(1j * np.angle(np.sum(planned * told.conj(), axis=1)))
    sent, held = planned.copy(), {reference.issued: told}
    for sender, use in uses.items():
        if use and use.issued:
            if use.issued not in held:
                held[use.issued] = use.issued.at(time_s)
            sent[sender] += (held[use.issued][sender] - told[sender]) * back[sender]
        else:
            sent[sender] = 0.0
    return np.array([planned, sent])
