"""What the transmitters say that they sent in each frame, and what the forecast makes of that."""

import math
from collections.abc import Callable
from statistics import fmean

import numpy as np

from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.forecast.ages import AgedOutlook
from hwtrack.closed_loop.messages import Forecast, ReceiverHealth, TransmitterHealth, Usage
from hwtrack.closed_loop.score import SentFrame

_REMEMBERED_FRAMES = 2048


class Ledger:
    """`latest` gives a transmitter's newest word, if it is still there."""

    def __init__(
        self, config: ArrayConfig, latest: Callable[[str], TransmitterHealth | None]
    ) -> None:
        self._master, self._frame, self._latest = config.master, config.frame, latest
        self._usual_amplitude = config.sounding.amplitude or config.amplitude
        self._sent: dict[str, dict[int, TransmitterHealth]] = {
            node.name: {} for node in config.transmitters
        }
        self._forecast: Forecast | None = None
        self._aged: AgedOutlook | None = None

    def add(self, health: TransmitterHealth) -> None:
        sent = self._sent[health.sender]
        sent.pop(health.frame, None)
        sent[health.frame] = health
        if len(sent) > _REMEMBERED_FRAMES:
            del sent[next(iter(sent))]

    def expect(self, forecast: Forecast) -> None:
        """A forecast of no weights says nothing of those that are still on the air."""
        if forecast.beam is not None:
            self._forecast, self._aged = forecast, None

    def sent_to(self, received: ReceiverHealth) -> SentFrame:
        healths = [self._word(name, received.frame) for name in self._sent]
        incoherent = soundings = 0.0
        for gain, health in zip(received.gains, healths, strict=True):
            if health:
                loudness = health.loudness
                amplitude = loudness.at(received.frame + 1) if loudness else self._usual_amplitude
                incoherent += gain * health.power
                soundings += gain * amplitude**2 * self._frame.pulse_energy_s / self._frame.period_s
        if received.sender != self._master or not incoherent:
            return SentFrame(incoherent, soundings, 1.0, {}, {})
        usages = {n: health.usage for n, health in enumerate(healths) if health and health.usage}
        ages_s = [usage.ages_s for usage in usages.values()]
        is_on = [any(age is not None for age in instant) for instant in zip(*ages_s, strict=False)]
        if not any(is_on) or len({*map(len, ages_s)}) > 1:
            return SentFrame(incoherent, soundings, float(not usages), self._expected({}), {})
        latency_s = self._latency_s([health for health in healths if health])
        return SentFrame(incoherent, soundings, fmean(is_on), self._expected(usages), latency_s)

    def _word(self, name: str, frame: int) -> TransmitterHealth | None:
        """If the word for `frame` was lost, the latest stands in."""
        latest = self._latest(name)
        return self._sent[name].get(frame, latest) if latest and latest.tuning else None

    def _expected(self, usages: dict[int, Usage]) -> dict[str, float]:
        forecast = self._forecast
        if not forecast:
            return {}
        plain = {"beam": forecast.beam, "null": forecast.null, "ideal_beam": forecast.ideal_beam}
        expected = {key: ratio for key, ratio in plain.items() if ratio is not None}
        if usages and (outlook := forecast.outlook):
            self._aged = self._aged or AgedOutlook(outlook)
            ages_s = np.array([usage.ages_s for usage in usages.values()], float)
            variances_rad2 = np.array([usage.variances_rad2 for usage in usages.values()], float)
            expected |= self._aged.expected(list(usages), ages_s, variances_rad2)
            expected |= {"band_null": outlook.band_null, "size_null": outlook.size_null}
        return expected

    def _latency_s(self, healths: list[TransmitterHealth]) -> dict[str, float]:
        """The stages from the middle of the soundings to the antenna. `age` is their sum."""
        rows = [
            (age_s, health.usage.receive_s, health.usage.transit_s, health.lead_s or 0.0)
            for health in healths
            if health.usage
            for age_s in health.usage.ages_s
            if age_s is not None
        ]
        age_s, ready_s, transit_s, lead_s = map(fmean, zip(*rows, strict=True))
        stages_s = {
            "sounding": self._frame.sounding_s / 2,
            "receiving": ready_s - self._frame.sounding_s / 2,
            "steering": transit_s,
            "lead": lead_s,
        }
        return stages_s | {"holding": age_s - math.fsum(stages_s.values()), "age": age_s}
