"""What the transmitters say that they sent in each frame, and what the forecast makes of that."""

import math
from collections import defaultdict
from collections.abc import Callable
from statistics import fmean

import numpy as np

from calibration.arrays import Floats
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.forecast.ages import mixed
from hwtrack.closed_loop.forecast.issued import Issues, Use, mixture_null
from hwtrack.closed_loop.messages import Forecast, ReceiverHealth, TransmitterHealth, Usage
from hwtrack.closed_loop.score import SentFrame

_REMEMBERED_FRAMES = 2048


class Ledger:
    """`latest` gives a transmitter's newest word, if it is there. Give `issues` all weights."""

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
        self.issues = Issues(config.stream_count)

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
                self.issues.add_forecast(forecast)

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
            uses = self._uses(usages)
            alone = _alone(usages, uses)
            if all(map(_is_one_message, uses)):
                powers = alone[:2, np.isfinite(alone[2])].mean(axis=1).tolist()
                pairs = zip(("beam", "null"), powers, strict=True)
                expected |= {key: power for key, power in pairs if math.isfinite(power)}
            else:
                expected |= mixed(alone) | _null_of_mixtures(uses)
            expected |= {"band_null": outlook.band_null, "size_null": outlook.size_null}
        return expected

    def _uses(self, usages: dict[int, Usage]) -> list[dict[int, Use | None]]:
        """For each instant, what each sender had on the air."""
        assert self._forecast
        names, by_sender = list(self._sent), []
        for sender, usage in usages.items():
            steerer = names[sender]
            steerer = steerer if self.issues.has_forecast(steerer) else self._forecast.sender
            by_sender.append(
                [
                    None if time_s is None else self.issues.use(steerer, time_s, age_s or 0.0)
                    for time_s, age_s in zip(usage.weights_s, usage.ages_s, strict=True)
                ]
            )
        return [dict(zip(usages, each, strict=True)) for each in zip(*by_sender, strict=True)]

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


def _alone(usages: dict[int, Usage], uses: list[dict[int, Use | None]]) -> Floats:
    """For `mixed`: each weight that was on the air, judged by its own forecast."""
    judged = defaultdict(list)
    for column, instant in enumerate(uses):
        for row, (sender, use) in enumerate(instant.items()):
            if use:
                variance_rad2 = usages[sender].variances_rad2[column]
                judged[use.foreseen].append((row, column, sender, use.age_s, variance_rad2))
    alone = np.full((3, len(usages), len(uses)), np.nan)
    for foreseen, cells in judged.items():
        rows, columns, senders, ages_s, variances_rad2 = map(np.array, zip(*cells, strict=True))
        alone[:, rows, columns] = foreseen.aged.alone(senders, ages_s, variances_rad2)
    return alone


def _is_one_message(instant: dict[int, Use | None]) -> bool:
    return len({use and (use.issued or use.age_s) for use in instant.values()}) == 1


def _null_of_mixtures(uses: list[dict[int, Use | None]]) -> dict[str, float]:
    """Where senders held different weights, those tell the "null" better than their ages do."""
    on_air = [instant for instant in uses if any(instant.values())]
    nulls = [null for instant in on_air if (null := mixture_null(instant)) is not None]
    if len(nulls) < len(on_air):
        return {}
    # An instant at which few send is a small part of the power.
    senders = [sum(map(bool, instant.values())) for instant in on_air]
    return {"null": fmean(nulls, senders)}
