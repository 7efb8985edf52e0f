"""Each link's phase record, from an array's soundings."""

import cmath
import math
from collections import defaultdict

import numpy as np

from calibration.arrays import Complexes, Floats, wrap_rad
from calibration.record import Origin, PhaseRecord
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import NodeMessage, ReceiverHealth, Soundings, TransmitterHealth
from hwtrack.closed_loop.nodes.roster import Roster

_FRAMES_TO_SETTLE = 5  # a new lock's frequency is too rough to count turns
_MOST_BRIDGED_FRAMES = 3
_DOUBTFUL_TURN_RAD = math.pi / 2
_TOLERATED_SHARE = 0.002


class LinkPhases:
    """Hears a run that reports every frame. A master that restarts begins the records anew."""

    def __init__(self, config: ArrayConfig) -> None:
        self._config, self._roster = config, Roster(config)
        self._shifts_hz: dict[str | int, float] = {}
        self._latest: dict[int, dict[str, Soundings]] = {}
        self._whole: list[Soundings] = []
        self._rows: dict[tuple[str, str], list[tuple[float, ...]]] = defaultdict(list)

    def hear(self, message: NodeMessage, now_s: float) -> None:
        epoch = self._roster.epoch
        is_current = self._roster.admit(message, now_s)
        if self._roster.epoch != epoch:
            self._rows.clear()
        if is_current and isinstance(message, TransmitterHealth):
            self._shifts_hz[message.tuning] = message.carrier_shift_hz
        elif is_current and isinstance(message, ReceiverHealth):
            self._shifts_hz[message.sender] = message.carrier_shift_hz
        elif is_current and isinstance(message, Soundings):
            self._keep_if_whole(message)
            for sender, link in zip(self._config.transmitters, message.links, strict=True):
                if link.pulse and message.frame >= link.locked_frame + _FRAMES_TO_SETTLE:
                    shift_hz = self._shifts_hz.get(link.tuning, math.nan) - self._shifts_hz.get(
                        message.sender, math.nan
                    )
                    row = message.frame, link.locked_frame, link.pulse.phase_rad, link.frequency_hz
                    self._rows[sender.name, message.sender].append((*row, shift_hz))

    def records(self) -> tuple[dict[tuple[str, str], PhaseRecord], list[tuple[str, str]]]:
        """By transmitter and receiver, over the frames that all share; and those that may slip.

        Links with under half as many soundings as the fullest are left out.
        """
        most = max(map(len, self._rows.values()), default=0)
        tables = {
            link: np.unique(rows, axis=0)
            for link, rows in self._rows.items()
            if len(rows) > most / 2
        }
        first = int(max((table[0, 0] for table in tables.values()), default=0))
        last = int(min((table[-1, 0] for table in tables.values()), default=0))
        records, slipping = {}, []
        for link, table in tables.items():
            shared = table[
                (table[:, 0] >= first) & (table[:, 0] <= last) & np.isfinite(table[:, 4])
            ]
            if len(shared) > 1:
                records[link], doubtful = self._record(shared, first, last, " to ".join(link))
                slipping += [link] * (doubtful > _TOLERATED_SHARE)
        return records, slipping

    def air(self) -> tuple[Complexes, float] | None:
        """The last channel of which every link was heard, and the receivers' noise in dBFS/Hz."""
        pulses = [link.pulse for report in self._whole for link in report.links if link.pulse]
        if not pulses:
            return None
        config, amplitude = self._config, self._config.sounding.amplitude or self._config.amplitude
        gains = np.array([cmath.rect(pulse.magnitude, pulse.phase_rad) for pulse in pulses])
        energy = np.abs(gains * amplitude) ** 2 * math.sqrt(math.pi) * config.frame.pulse_width_s
        noise = float(np.median(energy / [max(pulse.snr, 1.0) for pulse in pulses]))
        return gains.reshape(len(config.receivers), -1), 10 * math.log10(noise)

    def _keep_if_whole(self, report: Soundings) -> None:
        if all(link.pulse for link in report.links):
            reports = self._latest.setdefault(report.frame, {})
            reports[report.sender] = report
            if len(reports) == len(self._config.receivers):
                self._whole = [reports[node.name] for node in self._config.receivers]
                self._latest.clear()

    def _record(self, table: Floats, first: int, last: int, name: str) -> tuple[PhaseRecord, float]:
        """Nodes shift their carriers digitally. That is undone, to leave the oscillators alone."""
        frames, locks, phase_rad, frequency_hz, shift_hz = table.T
        period_s = self._config.frame.period_s
        turn = math.tau * period_s * np.diff(frames)
        surprise_rad = wrap_rad(np.diff(phase_rad) - turn * frequency_hz[:-1])
        offset_hz = frequency_hz - shift_hz
        broken = (
            (np.diff(locks) != 0)
            | (np.diff(shift_hz) != 0)
            | (np.diff(frames) > _MOST_BRIDGED_FRAMES)
        )
        steps_rad = turn * (offset_hz[:-1] - np.median(offset_hz)) + np.where(
            broken, 0.0, surprise_rad
        )
        places, phase = frames.astype(np.int64) - first, np.full(last - first + 1, np.nan)
        phase[places] = np.append(0.0, np.cumsum(steps_rad))
        record = PhaseRecord(
            phase,
            "rad",
            period_s,
            self._config.carrier_hz,
            breaks=places[1:][broken],
            origin=Origin(name),
        )
        return record, float(
            np.mean(broken | (np.abs(surprise_rad) > _DOUBTFUL_TURN_RAD)) - 2 / len(broken)
        )
