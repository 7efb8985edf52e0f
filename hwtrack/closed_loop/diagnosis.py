"""What is wrong with an array's figures, and why, from the evidence in its messages."""

import itertools
import math
import re

import numpy as np

from drivers.findings import Finding
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import Forecast, ReceiverHealth, TransmitterHealth
from hwtrack.closed_loop.mixers import MixerEvidence, MixerFaults
from hwtrack.closed_loop.score import ArrayResult, PowerSums

_MOST_WARNINGS = 8
_WEAK_BEAM_DB = -0.5
_MUTED_SHARE = 0.05
# A null that a few slow errors dominate strays far by chance, so a small gap needs a cause.
_GAP_DB, _GAP_WITHOUT_CAUSE_DB = 3.0, 6.0
_SURPRISE = 1.7  # the errors' variance, against that which the tracker stated
_LEAST_FORECASTS = 20
_DOMINANT_SHARE = 0.5
_PASSBAND_CYCLES = 0.4
_FORECAST_LIMITS = {
    "delay-spread": (
        "band_null",
        "The links' delays differ, and weights are flat across the band. Narrow the payload.",
    ),
    "fading": ("size_null", "The links' strengths change, and weights follow only their mean."),
}


class Diagnosis:
    """Give it the messages of the time that is scored."""

    def __init__(self, config: ArrayConfig, edge_cycles: float) -> None:
        self._edge_cycles = edge_cycles
        self._config = config
        self.mixers = MixerEvidence(config)
        self._forecast_findings: dict[str, Finding] = {}
        self._first: dict[str, TransmitterHealth] = {}
        self._last: dict[str, TransmitterHealth] = {}
        self._interrupted: set[str] = set()
        self._shifts_hz: dict[str, float] = {}
        self._forecasts = 0
        # For each link: its count of errors, and their squares against what was stated.
        self._errors = np.zeros((2, len(config.receivers), len(config.transmitters)))
        self._squares_rad2 = self._unshared_rad2 = 0.0

    @property
    def amplifiers(self) -> dict[str, dict[str, float]]:
        return {
            name: {"am_to_pm_deg": health.am_to_pm_deg, "compression_db": health.compression_db}
            for name, health in self._last.items()
            if health.am_to_pm_deg or health.compression_db
        }

    def hear_health(self, health: TransmitterHealth | ReceiverHealth) -> None:
        self._shifts_hz[health.sender] = health.carrier_shift_hz
        if isinstance(health, TransmitterHealth):
            first = self._first.setdefault(health.sender, health)
            last, self._last[health.sender] = self._last.get(health.sender, health), health
            if first.tuning != health.tuning or (last.power and not health.power):
                self._interrupted.add(health.sender)

    def hear_forecast(self, forecast: Forecast) -> None:
        codes = itertools.chain(forecast.codes, itertools.repeat("geometry"))
        for code, text in zip(codes, forecast.warnings, strict=False):
            # A message whose figures change replaces its earlier self.
            key = re.sub(r"\d+\.\d+", "", text)
            if key in self._forecast_findings or len(self._forecast_findings) < _MOST_WARNINGS:
                self._forecast_findings[key] = Finding(code, text)
        error_rad, sd_rad = np.array([forecast.error_rad, forecast.error_sd_rad], float)
        seen = np.isfinite(error_rad) & (sd_rad > 0)
        self._forecasts += 1
        self._errors[:, seen] += [seen[seen], (error_rad / sd_rad)[seen] ** 2]
        rows, columns = error_rad.shape
        if seen.all() and min(rows, columns) > 1:
            # A clock turns a whole row or column. What those leave is the channels' own.
            own_rad = error_rad - error_rad.mean(axis=0)
            own_rad -= own_rad.mean(axis=1, keepdims=True)
            self._unshared_rad2 += float(np.sum(own_rad**2)) / ((rows - 1) * (columns - 1))
            self._squares_rad2 += float(np.mean(error_rad**2))

    def findings(
        self, score: ArrayResult, sums: PowerSums, span_s: float, gone: set[str]
    ) -> list[Finding]:
        """`gone` names the transmitters that are no longer there."""
        if score.is_silent:
            cause = self._starvation() or (
                "The transmitters say that they sent. Check their amplifiers and `lead_s`."
            )
            message = (
                f"Next to nothing reached the beam: {score.beam_db or -math.inf:.0f} dB against "
                f"incoherent transmission. Silence is no null. {cause}"
            )
            return [Finding("no-beam", message)]
        faults = None if score.null_db is None else self.mixers.faults(10 ** (score.null_db / 10))
        found = [
            *self._forecast_findings.values(),
            *self._weak_beam(score),
            *self._mismatch(score, gone, faults),
        ]
        if (muted := 1 - sums.share_unmuted(span_s)) > _MUTED_SHARE:
            message = (
                f"For {muted:.0%} of the time no payload was sent or measured, and the figures "
                "leave that time out. Transmitters mute at `stale_error_deg` and `timeout_s`."
            )
            found.append(Finding("muted", message))
        if buried := sums.under_noise():
            message = (
                f"At {', '.join(buried)} the payload is lost in the receiver's noise, so that "
                "figure is an upper bound. Run for longer, or raise `amplitude`."
            )
            found.append(Finding("noise-floor", message))
        if faults:
            message = (
                f"The nulls or their soundings get what no weights can cancel: {faults.named}. "
                "Calibrate those mixers, or move their products out of band with `lo_offset_hz`."
            )
            found.append(Finding("mixer", message))
        # Disturbed soundings also mislead the forecast about delays and fading.
        if not (faults and faults.disturb_soundings):
            found += self._limits(sums)
        return [*found, *self._front_ends()]

    def _weak_beam(self, score: ArrayResult) -> list[Finding]:
        if (score.beam_db or 0.0) >= _WEAK_BEAM_DB:
            return []
        cause = self._starvation() or "The transmitters do not add up as they were steered to."
        if (score.ideal_beam_db or 0.0) < _WEAK_BEAM_DB:
            cause = "The nulls and other beams leave no more. Add transmitters, or move a receiver."
        message = f"The beam, {score.beam_db:.1f} dB, is weaker than incoherent transmission."
        return [Finding("weak-beam", f"{message} {cause}")]

    def _mismatch(
        self, score: ArrayResult, gone: set[str], faults: MixerFaults | None
    ) -> list[Finding]:
        if score.null_db is None or score.forecast_null_db is None:
            return []
        gap_db, surprise = score.null_db - score.forecast_null_db, self._surprise()
        if gap_db < -_GAP_DB and surprise < 1 / _SURPRISE:
            message = (
                f"The nulls are {-gap_db:.0f} dB deeper than forecast. The clocks or the channels "
                "are steadier than is configured; measured profiles would mend the forecast."
            )
            return [Finding("model-mismatch", message)]
        causes = [self._starvation(), self._interruptions(gone)]
        if faults and (faults.are_in_band or faults.disturb_soundings):
            causes.append(f"The forecast leaves out {faults.named}.")
        if not (faults and faults.disturb_soundings):
            causes.append(self._wander(surprise))
        cause = " ".join(filter(None, causes))
        if gap_db < (_GAP_DB if cause else _GAP_WITHOUT_CAUSE_DB):
            return []
        cause = cause or (
            "The soundings' phases were predicted as well as stated, so the clocks are not the "
            "cause. The payload differs from the soundings: look for an amplifier's distortion, "
            "IQ imbalance, LO leakage or interference."
        )
        return [
            Finding(
                "model-mismatch", f"The nulls are {gap_db:.0f} dB shallower than forecast. {cause}"
            )
        ]

    def _surprise(self) -> float:
        counts, squares = self._errors
        if self._forecasts < _LEAST_FORECASTS or not counts.any():
            return 1.0
        return float(squares.sum() / counts.sum())

    def _starvation(self) -> str:
        dry = [
            name
            for name, last in self._last.items()
            if last.underflows > self._first[name].underflows
        ]
        if not dry:
            return ""
        return f"The radio of {', '.join(dry)} ran dry. Raise `lead_s`, or free the computer."

    def _interruptions(self, gone: set[str]) -> str:
        names = ", ".join(sorted(self._interrupted | (gone & {*self._last})))
        return names and f"Nulls break when a transmitter drops out or mutes, as {names} did."

    def _wander(self, surprise: float) -> str:
        if surprise < _SURPRISE:
            return ""
        errors = f"Phase errors were {math.sqrt(surprise):.1f} times those stated"
        if self._unshared_rad2 > _DOMINANT_SHARE * self._squares_rad2:
            return f"{errors}, link by link: the channels wander. Raise `channel_wander_deg`."
        counts, squares = self._errors.sum(axis=1)
        each = squares / np.maximum(counts, 1)
        worst = np.flatnonzero(each > max(_SURPRISE, each.max() / 4)).tolist()
        names = ", ".join(self._config.transmitters[column].name for column in worst)
        return (
            f"{errors}, alike at all receivers: the clock of {names} is worse than is configured."
        )

    @staticmethod
    def _limits(sums: PowerSums) -> list[Finding]:
        null, found = sums.expected("null"), []
        for code, (key, cause) in _FORECAST_LIMITS.items():
            part = sums.expected(key)
            if null and part and part > _DOMINANT_SHARE * null:
                cost_db = -10 * math.log10(max(1 - part / null, 1e-6))
                found.append(
                    Finding(code, f"The nulls lose {cost_db:.0f} dB, as forecast. {cause}")
                )
        return found

    def _front_ends(self) -> list[Finding]:
        found = []
        if clipped := [name for name, health in self._last.items() if health.clipped]:
            message = (
                f"The samples of {', '.join(clipped)} were clipped at full scale, which spoils the "
                "nulls and the EVM. Lower `amplitude`."
            )
            found.append(Finding("clipping", message))
        room_hz = (_PASSBAND_CYCLES - self._edge_cycles) * self._config.rate_hz
        far = [name for name, shift_hz in self._shifts_hz.items() if abs(shift_hz) > room_hz > 0]
        if far and self._edge_cycles:
            message = (
                f"The carrier of {', '.join(far)} is so far from the master's that the payload "
                "leaves the radio's passband, which spoils the nulls and the EVM. Raise `rate_hz`."
            )
            found.append(Finding("bandwidth", message))
        return found
