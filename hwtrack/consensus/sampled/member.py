"""One member's part in the consensus. It never waits: an opinion that is late counts as lost."""

import math
from collections.abc import Callable

import numpy as np

from calibration.arrays import wrap_rad
from hwtrack.consensus.graph import metropolis_weights
from hwtrack.consensus.node import FUSIONS, Belief, Covariance2x2, advanced, measured, stacked
from hwtrack.consensus.sampled.config import ConsensusConfig
from hwtrack.consensus.sampled.listening import HeardCarrier, Sighting
from hwtrack.consensus.sampled.messages import Opinion

_EXCHANGING_SHARE = 0.8  # of an update period
_AWAITED_FOR_FRAMES = 4
_KEPT_FRAMES = 64
_PATIENCES_FOR_THE_REST = 5


class Member:
    """`carrier` is the oscillator that the member retunes: its own, with a digital correction.

    A retune moves it by the fused belief less the member's own, since its truth is not known.
    """

    def __init__(
        self, config: ConsensusConfig, name: str, carrier: HeardCarrier, say: Callable[..., Opinion]
    ) -> None:
        self.carrier = carrier
        self.is_agreeing = False
        self._config, self._say = config, say
        names = config.member_names
        number, graph = names.index(name), config.graph()
        weights = metropolis_weights(graph)[number]
        self._weights = {names[n]: float(weights[n]) for n in np.flatnonzero(graph[number])}
        self._others = set(names) - {name}
        self._clock = config.clock_of(config.listeners[number]) + config.clock_of(config.nodes[0])
        self._fusions = FUSIONS[config.consensus.algorithm]
        self._belief: Belief | None = None
        self._sighting: Sighting | None = None
        self._said: Opinion | None = None  # while its exchange is open
        self._closes_s = self._waits_until_s = math.inf
        self._latest: dict[str, Opinion] = {}
        self._inbox: dict[tuple[int, int], dict[str, Opinion]] = {}
        self._heard = self._awaited = 0

    @property
    def fresh_until_s(self) -> float:
        """When it must stop sending, unless it sees the beacon again."""
        if not (self.is_agreeing and self._sighting):
            return -math.inf
        config = self._config
        return self._sighting.beacon.time_s + config.patience_s + config.planned_lead_s

    def sight(self, sighting: Sighting, now_s: float) -> None:
        """Begin an iteration."""
        while self._said:
            self._close_exchange(now_s)
        last, self._sighting, beacon = self._sighting, sighting, sighting.beacon
        interval_s = beacon.time_s - last.beacon.time_s if last else math.inf
        if interval_s > self._config.patience_s:
            self.is_agreeing, self._belief = False, None
            self._wait_for_the_rest(now_s)
        elif last and last.reference != sighting.reference:
            self._belief = None
        self._retune(0.0, 0.0)
        self._belief = self._filtered(sighting, interval_s)
        self.is_agreeing |= self._may_begin(now_s)
        self._inbox = {key: heard for key, heard in self._inbox.items() if key[0] >= sighting.frame}
        self._open_exchange(0, now_s)
        self.act(now_s)

    def hear(self, opinion: Opinion, now_s: float) -> None:
        if opinion.sender not in self._others:
            return
        if opinion.sender not in self._latest and self._sighting:
            self._wait_for_the_rest(now_s)
        self._latest[opinion.sender] = opinion
        ahead = opinion.frame - self._sighting.frame if self._sighting else -1
        if opinion.sender in self._weights and 0 <= ahead < _KEPT_FRAMES:
            self._inbox.setdefault((opinion.frame, opinion.exchange), {})[opinion.sender] = opinion
            self.act(now_s)

    def act(self, now_s: float) -> None:
        """Fuse, if every neighbour has spoken or the time is up."""
        while said := self._said:
            heard = self._inbox.get((said.frame, said.exchange), {})
            if now_s < self._closes_s and not self._partners(said) <= heard.keys():
                return
            self._close_exchange(now_s)

    def _filtered(self, sighting: Sighting, interval_s: float) -> Belief:
        beacon, carrier_hz = sighting.beacon, self._config.carrier_hz
        noise = Covariance2x2(*np.array([sighting.frequency_sd_hz**2, 0.0, sighting.r_rad2]))
        seen = [
            np.array([self.carrier.frequency_hz - beacon.frequency_hz]),
            np.array([self.carrier.phase_rad - beacon.phase_rad]),
        ]
        if self._belief is None:
            return measured(None, seen[0], seen[1], noise, noise)
        scales = carrier_hz * np.array([math.tau, 1.0])
        drift = self._clock.process_noise(interval_s) * np.outer(scales, scales)
        process = Covariance2x2(drift[1, 1], drift[0, 1], drift[0, 0])
        return measured(advanced(self._belief, interval_s), seen[0], seen[1], process, noise)

    def _wait_for_the_rest(self, now_s: float) -> None:
        self._waits_until_s = now_s + _PATIENCES_FOR_THE_REST * self._config.patience_s

    def _may_begin(self, now_s: float) -> bool:
        """All begin together if they can. One that comes later copies a neighbour instead."""
        assert self._sighting
        recent = self._recent(self._sighting.frame)
        if any(recent[name].agreeing for name in self._weights.keys() & recent.keys()):
            return False
        return recent.keys() == self._others or now_s > self._waits_until_s

    def _recent(self, frame: int) -> dict[str, Opinion]:
        latest = self._latest.items()
        return {name: said for name, said in latest if said.frame >= frame - _AWAITED_FOR_FRAMES}

    def _partners(self, said: Opinion) -> set[str]:
        """The neighbours whose opinions are awaited in this exchange."""
        recent = self._recent(said.frame)
        neighbours = self._weights.keys() & recent.keys()
        return {name for name in neighbours if recent[name].agreeing or not said.exchange}

    def _open_exchange(self, exchange: int, now_s: float) -> None:
        assert self._sighting
        assert self._belief
        self._said = self._say(
            frame=self._sighting.frame,
            exchange=exchange,
            reference=self._sighting.reference,
            agreeing=self.is_agreeing,
            heard=self._heard,
            awaited=self._awaited,
            **self._belief.fields(),
        )
        period_s = self._config.update_period_s
        self._closes_s = now_s + _EXCHANGING_SHARE * period_s / len(self._fusions)

    def _close_exchange(self, now_s: float) -> None:
        said, own, self._said = self._said, self._belief, None
        assert said
        assert own
        came = self._inbox.pop((said.frame, said.exchange), {})
        self._heard, self._awaited = len(came), len(self._partners(said) | came.keys())
        heard = [
            opinion
            for _, opinion in sorted(came.items())
            if opinion.agreeing and opinion.reference == said.reference
        ]
        if said.agreeing:
            weights = [self._weights[opinion.sender] for opinion in heard]
            row = np.array([[*weights, 1 - sum(weights)]])
            self._belief = self._fusions[said.exchange](own, stacked([*heard, said]), row)
        elif heard:
            self._belief = stacked(heard[:1])._replace(covariance=own.covariance)
            self.is_agreeing = True
        assert self._belief
        turn_rad = wrap_rad(self._belief.phase_rad - own.phase_rad).item()
        self._retune(turn_rad, (self._belief.frequency_hz - own.frequency_hz).item())
        if said.agreeing and said.exchange + 1 < len(self._fusions):
            self._open_exchange(said.exchange + 1, now_s)

    def _retune(self, by_rad: float, by_hz: float) -> None:
        """As from the instant of the last sighting."""
        assert self._sighting
        time_s = self._sighting.beacon.time_s
        phase_rad = math.remainder(self.carrier.at(time_s) + by_rad, math.tau)
        self.carrier = HeardCarrier(time_s, phase_rad, self.carrier.frequency_hz + by_hz)
