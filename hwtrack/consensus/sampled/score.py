"""How well the members agreed, by the receiver's samples and by their own word."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calibration.arrays import Floats
from drivers.findings import Finding, code_of, findings_json
from hwtrack.closed_loop.messages import NodeMessage, Soundings
from hwtrack.closed_loop.score import ArrayResult
from hwtrack.consensus.graph import components
from hwtrack.consensus.node import FUSIONS
from hwtrack.consensus.oscillators import about_mean_rad
from hwtrack.consensus.run import AGREED_DEG, RESULT_VERSION, disconnection, iterations_to_agree
from hwtrack.consensus.sampled.config import ConsensusConfig
from hwtrack.consensus.sampled.messages import Opinion
from hwtrack.results import Result

_OPEN_FRAMES = 64  # for which a frame's messages may still come
_LEAST_HEARD_SHARE = 0.5
_FAR_DEG = 15.0  # a spread that costs the beam 0.3 dB
_GONE_AFTER_FRAMES = 10


@dataclass(frozen=True, kw_only=True, eq=False)
class SampledConsensus(Result):
    """`spread_deg` is that of the members' phases at the receiver, just before each update.

    `believed_deg` is the same by their own beliefs, and `members` their count; an iteration that
    was not measured has NaN. The other figures start `settle_s` after the first agreement began.
    """

    config: ConsensusConfig = field(repr=False)
    beam_db: float | None
    ideal_beam_db: float | None
    residual_deg: float | None
    floor_deg: float
    measured_s: float
    spread_deg: Floats
    believed_deg: Floats
    members: Floats
    calibration_deg: dict[str, float]
    is_silent: bool = field(repr=False)
    warnings: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        config, names = self.config, self.config.member_names
        consensus = {
            "version": RESULT_VERSION,
            "level": "samples",
            "algorithm": config.consensus.algorithm,
            "nodes": len(names),
            "names": names,
            "links": np.argwhere(np.triu(config.graph())).tolist(),
            "iterations": len(self.spread_deg),
            "messages_per_iteration": len(FUSIONS[config.consensus.algorithm]),
            "iterations_to_3_deg": iterations_to_agree(self.spread_deg),
            "residual_deg": self.residual_deg,
            "floor_deg": self.floor_deg,
            "calibration_deg": self.calibration_deg,
            "spread_deg": _listed(self.spread_deg),
            "believed_deg": _listed(self.believed_deg),
            "members": self.members.astype(int).tolist(),
        }
        array = {key: getattr(self, key) for key in ("beam_db", "ideal_beam_db", "measured_s")}
        figures = {"array": array | {"null_db": None}, "consensus": consensus}
        return figures | findings_json(self.warnings)


class SumScorer:
    """A payload's phase at the receiver is its sounding's, as measured, plus its weight's."""

    def __init__(self, config: ConsensusConfig) -> None:
        self._config = config
        self._slots = {name: slot for slot, name in enumerate(config.member_names, 1)}
        self._epoch = 0
        self._opinions: dict[int, dict[str, Opinion]] = defaultdict(dict)
        self._soundings: dict[int, Soundings] = {}
        self._closed_frame: int | None = None
        self._rows: list[tuple[float, ...]] = []
        self._calibration_deg: dict[str, float] = {}
        self._last_row: dict[str, int] = {}
        self._heard = self._awaited = 0
        self._has_joined = False

    def hear(self, message: NodeMessage) -> None:
        if isinstance(message, Soundings) and len(message.links) == len(self._slots) + 1:
            if message.epoch != self._epoch:  # the receiver has started again, and so have frames
                self._close_frames(0)
                self._epoch, self._closed_frame = message.epoch, None
                self._opinions.clear()
            self._soundings[message.frame] = message
            self._has_joined |= any(link.pulse for link in message.links)
            self._close_frames(_OPEN_FRAMES)
        elif isinstance(message, Opinion) and message.sender in self._slots:
            self._calibration_deg[message.sender] = math.degrees(message.calibration_rad)
            self._heard += message.heard
            self._awaited += message.awaited
            if message.agreeing and not message.exchange and message.epoch == self._epoch:
                self._opinions[message.frame][message.sender] = message

    def result(self, array: ArrayResult, findings: list[str]) -> SampledConsensus:
        """With the receiver's measurement of the sum, and what its monitor found."""
        self._close_frames(0)
        config = self._config
        rows = np.reshape(self._rows, (-1, 5))
        rows = rows[: np.flatnonzero(rows[:, 2]).max(initial=-1) + 1]
        first = round(config.settle_s / config.update_period_s)
        scored = rows[first:] if len(rows) > first else rows
        scored = scored[np.isfinite(scored[:, 0])]
        means = scored.mean(axis=0).tolist() if len(scored) else [None] * 5
        spread_deg, believed_deg, _, coherent, incoherent = means
        errors_s2 = [
            config.clock_of(node).process_noise(config.update_period_s)[0, 0]
            for node in config.listeners
        ]
        if self._has_joined and (spread_deg is None or array.beam_db is None):
            cause = Finding("no-beam", "No beam was formed: fewer than two members came to agree.")
            findings = [cause, *(said for said in findings if code_of(said) != "no-beam")]
        return SampledConsensus(
            config=config,
            beam_db=array.beam_db,
            ideal_beam_db=incoherent and 10 * math.log10(coherent / incoherent),
            residual_deg=spread_deg,
            floor_deg=360 * config.carrier_hz * math.sqrt(np.mean(errors_s2)),
            measured_s=array.measured_s,
            spread_deg=rows[:, 0],
            believed_deg=rows[:, 1],
            members=rows[:, 2],
            calibration_deg=self._calibration_deg,
            is_silent=array.is_silent or spread_deg is None,
            warnings=(*findings, *self._absences(), *self._discord(spread_deg, believed_deg)),
        )

    def _close_frames(self, still_open: int) -> None:
        for frame in sorted(self._soundings)[: max(len(self._soundings) - still_open, 0)]:
            soundings, opinions = self._soundings.pop(frame), self._opinions.pop(frame, {})
            if self._closed_frame is not None and frame <= self._closed_frame:
                continue
            if self._rows and self._closed_frame is not None:
                missed = min(frame - self._closed_frame - 1, _OPEN_FRAMES)
                self._rows += [(math.nan, math.nan, 0, 0, 0)] * missed
            if self._rows or opinions:
                self._rows.append(self._row(soundings, opinions))
                self._last_row |= dict.fromkeys(opinions, len(self._rows))
            self._closed_frame = frame

    def _row(self, soundings: Soundings, opinions: dict[str, Opinion]) -> tuple[float, ...]:
        """The measured spread, the believed one, the count, and the power in and out of phase."""
        seen = [
            (link.pulse.phase_rad + said.weight_rad, said.phase_rad, link.pulse.magnitude)
            for name, said in opinions.items()
            if (link := soundings.links[self._slots[name]]).pulse and link.tuning == said.tuning
        ]
        if len(seen) < 2:
            return math.nan, math.nan, len(opinions), 0, 0
        *phases_rad, sizes = np.transpose(seen)
        real, believed = np.degrees(about_mean_rad(np.array(phases_rad)).std(axis=1, ddof=1))
        return real, believed, len(opinions), sizes.sum() ** 2, sizes @ sizes

    def _absences(self) -> list[Finding]:
        names, found = self._config.member_names, []
        if deaf := [name for name in names if name not in self._calibration_deg]:
            message = (
                f"{', '.join(deaf)} took no part. A member must join, and then hear the beacon in "
                "`consensus.calibration_updates` frames. Run for longer, or check its antennas."
            )
            found.append(Finding("absent-nodes", message))
        newest = max(self._last_row.values(), default=0) - _GONE_AFTER_FRAMES
        if gone := [name for name, row in self._last_row.items() if row < newest]:
            found.append(Finding("absent-nodes", f"{', '.join(gone)} left, and did not return."))
        present = [names.index(name) for name in self._last_row if name not in gone]
        groups = components(self._config.graph(), present)
        if len(groups) > 1:
            found.append(disconnection([[names[n] for n in group] for group in groups]))
        return found

    def _discord(self, spread_deg: float | None, believed_deg: float | None) -> list[Finding]:
        found = []
        if self._heard < _LEAST_HEARD_SHARE * self._awaited:
            message = (
                f"Only {self._heard / self._awaited:.0%} of the neighbours' opinions came in time, "
                "which slows agreement. Mend the network, or lengthen `update_period_s`."
            )
            found.append(Finding("network", message))
        if spread_deg is None or believed_deg is None:
            return found
        if spread_deg > max(2 * AGREED_DEG, 3 * believed_deg):
            message = (
                f"The members believe that they agree within {believed_deg:.1f}°, but at the "
                f"receiver they are {spread_deg:.1f}° apart. Paths or radios have changed since "
                "the calibration, or the receiver's soundings are too noisy to tell."
            )
            found.append(Finding("stale-calibration", message))
        elif spread_deg > _FAR_DEG:
            message = (
                f"The members are {spread_deg:.0f}° apart, which weakens the beam. Raise "
                "`settle_s`, add links, or shorten `update_period_s`."
            )
            found.append(Finding("no-agreement", message))
        return found


def _listed(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
