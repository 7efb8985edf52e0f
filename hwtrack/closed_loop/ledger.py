"""What the transmitters say that they sent in each frame, and what the forecast makes of that."""

import functools
import math
from collections import defaultdict, deque
from collections.abc import Callable
from statistics import fmean

import numpy as np

from calibration.arrays import Floats
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.forecast.ages import AgedOutlook, mixed
from hwtrack.closed_loop.messages import Forecast, ReceiverHealth, TransmitterHealth, Usage
from hwtrack.closed_loop.score import SentFrame

_REMEMBERED_FRAMES = 2048
_REMEMBERED_FORECASTS = 128


class _Heard:
    """A forecast, whose curves are worked out only if its weights are used."""

    def __init__(self, forecast: Forecast) -> None:
        self.forecast = forecast

    @functools.cached_property
    def aged(self) -> AgedOutlook:
        assert self.forecast.outlook
        return AgedOutlook(self.forecast.outlook)


class Ledger:
    """`latest` gives a transmitter's newest word, if it is still there."""

    def __init__(
        self, config: ArrayConfig, latest: Callable[[str], TransmitterHealth | None]
    ) -> None:
        self._master, self._frame, self._latest = config.master, config.frame, latest
        # Accelerometers bring news between soundings, so age does not tell a moving array's null.
        self._moves = config.moves
        self._usual_amplitude = config.sounding.amplitude or config.amplitude
        self._sent: dict[str, dict[int, TransmitterHealth]] = {
            node.name: {} for node in config.transmitters
        }
        self._forecast: Forecast | None = None
        self._heard: dict[str, deque[_Heard]] = defaultdict(
            lambda: deque(maxlen=_REMEMBERED_FORECASTS)
        )

    def add(self, health: TransmitterHealth) -> None:
        sent = self._sent[health.sender]
        sent.pop(health.frame, None)
        sent[health.frame] = health
        if len(sent) > _REMEMBERED_FRAMES:
            del sent[next(iter(sent))]

    def expect(self, forecast: Forecast) -> None:
        """A forecast of no weights says nothing of those that are still on the air."""
        if forecast.beam is not None:
            self._forecast = forecast
            if forecast.outlook:
                self._heard[forecast.sender].appendleft(_Heard(forecast))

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
        if usages and (outlook := forecast.outlook) and not self._moves:
            expected |= mixed(self._alone(usages))
            expected |= {"band_null": outlook.band_null, "size_null": outlook.size_null}
        return expected

    def _alone(self, usages: dict[int, Usage]) -> Floats:
        """Each weight that was on the air is judged by the forecast that was made with it."""
        assert self._forecast
        names, judged = list(self._sent), defaultdict(list)
        for row, (sender, usage) in enumerate(usages.items()):
            heard = self._heard.get(names[sender]) or self._heard[self._forecast.sender]
            for column, time_s in enumerate(usage.weights_s):
                if time_s is not None:
                    its = next(
                        (each for each in heard if each.forecast.time_s <= time_s), heard[-1]
                    )
                    used = usage.ages_s[column], usage.variances_rad2[column]
                    judged[its].append((row, column, sender, *used))
        alone = np.full((3, len(usages), len(usage.ages_s)), np.nan)
        for its, uses in judged.items():
            rows, columns, senders, ages_s, variances_rad2 = map(np.array, zip(*uses, strict=True))
            alone[:, rows, columns] = its.aged.alone(senders, ages_s, variances_rad2)
        return alone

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
            # Steering that ends before the samples' next turn takes its time out of the lead.
            "steering": max(transit_s, 0.0),
            "lead": lead_s + min(transit_s, 0.0),
        }
        return stages_s | {"holding": age_s - math.fsum(stages_s.values()), "age": age_s}
