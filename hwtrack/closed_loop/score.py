"""Beam and null power, from what the receivers measure and what the transmitters say they sent."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from drivers.findings import findings_json
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import BandPower, ReceiverHealth
from hwtrack.results import Result

_RESOLVED_SD = 2.0
# Against both incoherent transmission and the ideal beam.
_SILENT_BELOW_DB = -20.0


@dataclass(frozen=True, kw_only=True)
class ArrayResult(Result):
    """Powers are in dB against the same transmitters sending incoherently; None if not measured.

    `ideal_beam_db` is the zero-forcing beam on the measured channel, had it no phase error.
    `null_db` covers the payload, and `null_all_db` all samples. `measured_s` is the time over which
    there was a payload to measure. docs/closed-loop.md describes every figure.
    """

    beam_db: float | None
    ideal_beam_db: float | None
    null_db: float | None
    forecast_beam_db: float | None
    forecast_null_db: float | None
    receivers_db: dict[str, float | None]
    measured_s: float
    warnings: tuple[str, ...] = ()
    null_all_db: float | None = None
    forecast_null_all_db: float | None = None
    on_air: float | None = None
    timing_error_s: float | None = None
    evm_db: float | None = None
    bit_error_rate: float | None = None
    latency_s: dict[str, float] = field(default_factory=dict)
    amplifiers: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def is_silent(self) -> bool:
        """Whether next to nothing reached the beam's receivers, which is a failure."""
        expected_db = min(self.ideal_beam_db or 0.0, 0.0)
        return self.beam_db is None or self.beam_db < expected_db + _SILENT_BELOW_DB

    def to_json(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name != "warnings"}
        return {"array": figures} | findings_json(self.warnings)


@dataclass(frozen=True)
class SentFrame:
    """What the transmitters say of one frame, as it concerns one receiver.

    `incoherent` and `soundings` are mean powers there, of the payload and over the whole frame.
    `share_on` is the part of the payload's time in which any was sent. `expected` has the
    forecast's ratios, and `latency_s` each stage's time.
    """

    incoherent: float
    soundings: float
    share_on: float
    expected: dict[str, float]
    latency_s: dict[str, float]


class _Ratio:
    """`variance` is that of `top`, from the noise that was taken out of it."""

    def __init__(self) -> None:
        self.top = self.bottom = self.variance = 0.0

    def add(self, top: float, bottom: float = 1.0) -> None:
        self.top, self.bottom = self.top + top, self.bottom + bottom

    def add_band(self, band: BandPower, bottom: float) -> None:
        self.add(band.power - band.noise, bottom)
        self.variance += band.noise_sd**2

    @property
    def floor(self) -> float:
        return _RESOLVED_SD * math.sqrt(self.variance)

    @property
    def value(self) -> float | None:
        return max(self.top, self.floor) / self.bottom if self.bottom else None


class PowerSums:
    """Sums over some stretch of a run. `frames` counts those in which the master had a payload."""

    def __init__(self, config: ArrayConfig) -> None:
        self.frames = 0
        self._config, self._frame = config, config.frame
        self._beams = {config.receivers[row].name for row in config.receivers_of("beam")}
        self._frames_on = 0.0
        self._received: dict[str, _Ratio] = defaultdict(_Ratio)
        self._whole: dict[str, _Ratio] = defaultdict(_Ratio)
        self._soundings: dict[str, _Ratio] = defaultdict(_Ratio)
        self._errors: dict[str, _Ratio] = defaultdict(_Ratio)
        self._wrong_bits = _Ratio()
        self._expected: dict[str, _Ratio] = defaultdict(_Ratio)
        self._latency_s: dict[str, _Ratio] = defaultdict(_Ratio)

    def add(self, health: ReceiverHealth, sent: SentFrame) -> None:
        name = health.sender
        if health.band:
            self._received[name].add_band(health.band, sent.incoherent)
        else:
            self._received[name].add(health.power or 0.0, sent.incoherent)
        if health.whole:
            self._whole[name].add_band(health.whole, sent.incoherent)
        self._soundings[name].add(sent.soundings, sent.incoherent)
        if health.decoded and name in self._beams:
            self._errors[name].add(health.decoded.error, health.decoded.signal)
            self._wrong_bits.add(health.decoded.wrong_bits, health.decoded.bits)
        if name == self._config.master:
            self.frames += 1
            self._frames_on += sent.share_on
            for key, ratio in sent.expected.items():
                self._expected[key].add(ratio * sent.share_on, sent.share_on)
            for stage, time_s in sent.latency_s.items():
                self._latency_s[stage].add(time_s)

    def expected(self, key: str) -> float | None:
        return self._expected[key].value

    def share_unmuted(self, span_s: float) -> float:
        """Of the frames in `span_s`. Those at its two ends may not have been reported yet."""
        return self._frames_on / max(span_s / self._frame.period_s - 2, self.frames, 1)

    def under_noise(self) -> list[str]:
        """The receivers whose payload is too weak to tell from their noise."""
        return [name for name, power in self._received.items() if power.top < power.floor]

    def result(self, span_s: float) -> ArrayResult:
        """`span_s` is the time that the sums cover, muted frames included."""
        layout, receivers = self._frame, self._config.receivers
        beams = [node.name for node in receivers if node.role == "beam"]
        nulls = [node.name for node in receivers if node.role == "null"]
        null, soundings = self.expected("null"), _mean(self._soundings[name] for name in nulls)
        return ArrayResult(
            beam_db=_db(_mean(self._received[name] for name in beams)),
            ideal_beam_db=_db(self.expected("ideal_beam")),
            null_db=_db(_mean(self._received[name] for name in nulls)),
            forecast_beam_db=_db(self.expected("beam")),
            forecast_null_db=_db(null),
            receivers_db={node.name: _db(self._received[node.name].value) for node in receivers},
            measured_s=self.frames * layout.period_s,
            null_all_db=_db(_mean(self._whole[name] for name in nulls)),
            forecast_null_all_db=_db(
                null and soundings and null * layout.payload_share + soundings
            ),
            on_air=self.share_unmuted(span_s) * layout.payload_s / layout.period_s,
            evm_db=_db(_mean(self._errors.values())),
            bit_error_rate=self._wrong_bits.value,
            latency_s={stage: time.top / time.bottom for stage, time in self._latency_s.items()},
        )


def _mean(ratios: Iterable[_Ratio]) -> float | None:
    values = [ratio.value for ratio in ratios if ratio.value is not None]
    return sum(values) / len(values) if values else None


def _db(ratio: float | None) -> float | None:
    return 10 * math.log10(ratio) if ratio else None
