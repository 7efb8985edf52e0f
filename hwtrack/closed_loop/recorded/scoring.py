"""The power that weights would have delivered on a recorded run's channels.

The payload is sent between soundings, where no channel was measured. There, a link is taken to be
a reference tracker's prediction plus the error that the next sounding showed, scaled from the
covariance stated for that sounding to the one stated for the instant. No weights knew that error.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from calibration.arrays import Complexes, Floats, wrap_rad
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.forecast.ages import AgeCurve
from hwtrack.closed_loop.messages import Forecast, Soundings, Weights
from hwtrack.closed_loop.nodes.replay import ReplayingTracker
from hwtrack.closed_loop.recorded.timeline import RunTimeline, figures_of
from hwtrack.closed_loop.score import ArrayResult

_INSTANTS = 2
_GOLDEN = (math.sqrt(5) - 1) / 2  # moves the instants, so that updates together cover all ages
_KEPT = 4096


class Instant(NamedTuple):
    """`channel` is 0 for a link that was not heard. `tunings` are the transmitters' then."""

    time_s: float
    channel: Complexes
    tunings: list[int]


class MeasuredChannels:
    """It gets every sounding, and keeps to the recorded clocks whatever is replayed."""

    def __init__(self, config: ArrayConfig) -> None:
        self._config, self._layout = config, config.frame
        self.tracking = ReplayingTracker(
            config if config.moves else replace(config, tracker="unified")
        )
        self._rows = {node.name: row for row, node in enumerate(config.receivers)}
        self._waiting: dict[int, dict[int, Soundings]] = {}
        self._frame = -1

    def add(self, soundings: Soundings) -> Iterator[Instant]:
        """The channel at a few instants before each update that all have now reported."""
        if soundings.frame > self._frame:
            self._waiting.setdefault(soundings.frame, {})[self._rows[soundings.sender]] = soundings
        late = soundings.frame - self._config.patience_s / self._layout.period_s
        for frame in sorted(self._waiting):
            if len(self._waiting[frame]) < len(self._rows) and frame > late:
                break
            reports = self._waiting.pop(frame)
            if self.tracking.links.locks:
                yield from self._before(frame, reports)
            for report in reports.values():
                self.tracking.add(report)
            self.tracking.catch_up()
            self._frame = frame

    def _before(self, frame: int, reports: dict[int, Soundings]) -> Iterator[Instant]:
        links, layout = self.tracking.links, self._layout
        sounded = links.tracker.predict(layout.observed_s(frame))
        tunings, surprises = [0] * links.tracker.shape[1], {}
        for row, report in reports.items():
            followed = [n for n in range(len(tunings)) if links.follows(row, n, report)]
            pulses = [pulse for n in followed if (pulse := report.links[n].pulse)]
            if followed and len(pulses) == len(followed):
                error_rad = wrap_rad(
                    [p.phase_rad for p in pulses] - sounded.phase_rad[row, followed]
                )
                stated = sounded.covariance_rad2(row)[np.ix_(followed, followed)]
                stated = stated + np.diag([pulse.r_rad2 for pulse in pulses])
                surprises[row] = followed, _power(stated, -0.5) @ error_rad
            for n in followed:
                tunings[n] = report.links[n].tuning
        for share in (np.arange(_INSTANTS) + frame * _GOLDEN % 1) / _INSTANTS:
            whole, part = divmod(share * (frame - self._frame), 1)
            time_s = layout.payload_start_s(self._frame + int(whole)) + part * layout.payload_s
            then, channel = links.tracker.predict(time_s), np.zeros(links.tracker.shape, complex)
            for row, (heard, surprise) in surprises.items():
                error_rad = _power(then.covariance_rad2(row)[np.ix_(heard, heard)], 0.5) @ surprise
                channel[row, heard] = then.channel[row, heard] * np.exp(1j * error_rad)
            yield Instant(time_s, channel, tunings)


def _power(covariance: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.maximum(values, 1e-14) ** exponent @ vectors.T


class WeightScore:
    """Follows one source of weights. Its sums are kept by slices of the run's time."""

    def __init__(self, config: ArrayConfig, slice_s: float) -> None:
        self._config, self._slice_s = config, slice_s
        self._forecast: Forecast | None = None
        self._sent: list[deque[tuple[float, Weights]]] = []
        self._powers: dict[int, Floats] = defaultdict(lambda: np.zeros((2, len(config.receivers))))
        # Instants, those on air, and those with each of the forecasts; then the forecasts' sums.
        self._counts: dict[int, Floats] = defaultdict(lambda: np.zeros(8))
        self.restart()

    def restart(self) -> None:
        self._sent = [deque(maxlen=_KEPT) for _ in self._config.transmitters]

    def send(self, transmitter: int, from_s: float, weights: Weights) -> None:
        """They leave its antenna from `from_s` on, in the master's time."""
        self._sent[transmitter].append((from_s, weights))

    def expect(self, forecast: Forecast) -> None:
        self._forecast = forecast if forecast.outlook else self._forecast

    def add(self, instant: Instant, run_s: float) -> None:
        time_s, ages_s = instant.time_s, []
        weights = np.zeros((len(self._sent), self._config.stream_count), complex)
        for n, kept in enumerate(self._sent):
            while len(kept) > 1 and kept[1][0] <= time_s:
                kept.popleft()
            if kept and kept[0][0] <= time_s:
                weight = (sent := kept[0][1]).weights[n]
                if weight and time_s < weight.until_s and weight.tuning == instant.tunings[n]:
                    ages_s.append(time_s - sent.observed_s)
                    for stream, each in enumerate((weight, *weight.streams)):
                        turn = each.phase_rad + math.tau * each.frequency_hz * (
                            time_s - sent.time_s
                        )
                        weights[n, stream] = each.amplitude * np.exp(1j * turn)
        index = math.floor(run_s / self._slice_s)
        self._counts[index][:2] += 1, int(weights.any())
        arriving = np.abs(instant.channel @ weights) ** 2
        incoherent = np.abs(instant.channel) ** 2 @ np.abs(weights) ** 2
        self._powers[index] += arriving.sum(axis=1), incoherent.sum(axis=1)
        if ages_s and self._forecast and (outlook := self._forecast.outlook):
            stated = [
                float(AgeCurve(outlook.age_span_s, curve).at(np.mean(ages_s))) if curve else 0.0
                for curve in (outlook.beam, outlook.null)
            ] + [self._forecast.ideal_beam or 0.0]
            self._counts[index][2:] += [*map(bool, stated), *stated]

    def scored(self, from_s: float) -> tuple[ArrayResult, RunTimeline]:
        slices = {index: (index + 0.5) * self._slice_s for index in sorted(self._counts)}
        figures = [(time_s, figures_of(self._result([index]))) for index, time_s in slices.items()]
        counted = [index for index, time_s in slices.items() if time_s >= from_s]
        return self._result(counted), RunTimeline.of(figures, from_s)

    def _result(self, slices: list[int]) -> ArrayResult:
        config, layout = self._config, self._config.frame
        arriving, incoherent = sum(
            (self._powers[k] for k in slices), np.zeros((2, len(config.receivers)))
        )
        instants, on_air, *stated = sum((self._counts[k] for k in slices), np.zeros(8)).tolist()

        def level_db(rows: list[int]) -> float | None:
            heard = [row for row in rows if incoherent[row]]
            return _db(float(np.sum(arriving[heard] / incoherent[heard])), len(heard))

        return ArrayResult(
            beam_db=level_db(config.receivers_of("beam")),
            null_db=level_db(config.receivers_of("null")),
            forecast_beam_db=_db(stated[3], stated[0]),
            forecast_null_db=_db(stated[4], stated[1]),
            ideal_beam_db=_db(stated[5], stated[2]),
            receivers_db={node.name: level_db([row]) for row, node in enumerate(config.receivers)},
            measured_s=on_air / _INSTANTS * config.update_period_s,
            on_air=on_air / max(instants, 1) * layout.payload_s / layout.period_s,
        )


def _db(total: float, count: float) -> float | None:
    return 10 * math.log10(total / count) if total and count else None
