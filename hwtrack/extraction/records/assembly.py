"""Collecting an extractor's points into a phase record."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats
from calibration.phase_filter import PhaseFilter
from calibration.record import Origin, PhaseRecord
from drivers.findings import Finding
from drivers.units import counted, with_prefix
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.extraction.difference import DifferenceExtractor
from hwtrack.extraction.envelope import drop_partly_filled, find_beat
from hwtrack.extraction.extractor import Extractor, NoToneError
from hwtrack.extraction.finding.design import FilterDesign
from hwtrack.extraction.records.bridging import bridge_gaps
from hwtrack.extraction.records.leaks import leak_findings
from hwtrack.extraction.records.level import LevelMeter

MOST_POINTS = 1 << 24  # 201 MB; the analysis needs several times that
_FEWEST_POINTS = 3
_LEAST_PRESENT_SHARE, _MOST_SLIPS_SHARE = 0.05, 0.04


class _Column:
    """A growing series. Whenever it would pass `most_points`, neighbours are averaged in pairs."""

    def __init__(self, dtype: type[np.floating[Any]], most_points: int) -> None:
        self._most_points = most_points
        self._values = np.empty(0, dtype)  # the first `_length` are in use
        self._unmerged = np.empty(0)
        self._length = 0
        self.merged = 1

    def append(self, values: Floats) -> None:
        total = self._length * self.merged + len(self._unmerged) + len(values)
        while total // self.merged > self._most_points:
            self._halve()
        if self.merged > 1:
            values = np.concatenate([self._unmerged, values])
            whole = len(values) - len(values) % self.merged
            self._unmerged = values[whole:]
            values = values[:whole].reshape(-1, self.merged).mean(axis=1)
        start, self._length = self._length, self._length + len(values)
        if self._length > len(self._values):
            self._resize(min(self._length * 17 // 16, self._most_points))
        with np.errstate(over="ignore"):  # the amplitude of a sample that is no number
            self._values[start : self._length] = values

    def take(self) -> NDArray[Any]:
        self._resize(self._length)
        values, self._values = self._values, self._values[:0].copy()
        return values

    def _resize(self, points: int) -> None:
        """In place, which neither copies nor holds the series twice. No view of it is alive."""
        self._values.resize(points, refcheck=False)

    def _halve(self) -> None:
        values = self._values[: self._length]
        self._length //= 2
        odd = values[2 * self._length :]
        self._unmerged = np.concatenate([odd.repeat(self.merged), self._unmerged])
        values[: self._length] = values[: 2 * self._length].reshape(-1, 2).mean(axis=1)
        self.merged *= 2


class RecordBuilder:
    """Whenever the record would pass `most_points`, neighbours are averaged in pairs."""

    def __init__(self, most_points: int = MOST_POINTS) -> None:
        self._most_points = most_points
        self._phase_rad = _Column(np.float64, most_points)
        self._amplitude = _Column(np.float32, most_points)
        self._end = self._omitted = self._faded = self._present = 0
        self._segment: int | None = None
        self._breaks: list[int] = []
        self._levels = LevelMeter()

    def add(self, points: Points) -> None:
        missing = points.index - self._end
        kept = min(missing, self._most_points // 4)
        self._omitted += missing - kept
        if kept:
            gap = np.full(kept, math.nan)
            self._append(gap, gap)
        if self._segment not in (None, points.segment) or kept < missing:
            self._breaks.append(points.index - self._omitted)
        self._segment, self._end = points.segment, points.end
        self._append(points.phase_rad, points.amplitude)
        faded = int(np.count_nonzero(np.isnan(points.phase_rad)))
        self._faded += faded
        self._present += len(points) - faded
        self._levels.add(points)

    @property
    def _merged(self) -> int:
        return self._phase_rad.merged

    def _append(self, phase_rad: Floats, amplitude: Floats) -> None:
        merged = self._merged
        self._phase_rad.append(phase_rad)
        self._amplitude.append(amplitude)
        if self._merged > merged:
            logging.getLogger("hwtrack").info("The record is very long; doubling its period.")

    def record(self, extractor: Extractor | DifferenceExtractor) -> PhaseRecord:
        """This ends the builder: its points pass to the record."""
        design = extractor.plan
        assert design
        phase_rad, amplitude = self._phase_rad.take(), self._amplitude.take()
        period_s = design.period_s * self._merged
        beat = find_beat(amplitude, phase_rad, period_s)
        if beat and beat.loses_cycles(self._faded + extractor.slips):
            raise NoToneError(
                f"No steady tone was found: the line at {design.tone_offset_hz:+g} Hz is {beat}, "
                f"and its phase belongs to neither. {beat.remedy}"
            )
        instants = design.span == 1
        keyed = (
            () if beat or instants else drop_partly_filled(phase_rad, amplitude, design.edge > 0)
        )
        for spoiled in extractor.spoiled if not self._omitted else ():
            phase_rad[spoiled.start // self._merged : -(-spoiled.stop // self._merged)] = math.nan
        at, inside = np.divmod(np.array(self._breaks, np.int64), self._merged)
        phase_rad[at[(inside > 0) & (at < len(phase_rad))]] = math.nan  # mixes two segments
        breaks = bridge_gaps(phase_rad, np.unique(at[(at > 0) & (at < len(phase_rad))]))
        self._require_a_tone(design, extractor.slips, bool(np.isnan(phase_rad).all()))
        beating = [beat.finding] if beat and not extractor.beat else []
        record = PhaseRecord(
            phase_rad,
            "rad",
            period_s,
            carrier_hz=extractor.carrier_hz,
            tone_offset_hz=design.tone_offset_hz,
            breaks=breaks,
            filter=design.filter,
            start_s=design.start_s + (period_s - design.period_s) / 2,
            slips=extractor.slips,
            origin=Origin(
                samples=extractor.samples,
                cn0_dbhz=self._levels.cn0_dbhz(design),
                notes=(*design.notes, *keyed, *self._levels.notes()),
                warnings=(*extractor.warnings, *beating, *self._warnings(design, extractor.slips)),
            ),
            epoch_utc_s=extractor.info.epoch_utc_s,
            amplitude=amplitude,
            sample_rate_hz=design.rate_hz,
            fast_phase_rad2=extractor.fast_phase_rad2,
        )
        record = record.remarked(warnings=tuple(leak_findings(record)))
        if self._merged > 1:
            return replace(record, filter=PhaseFilter(period_s, design.filter.edge_s))
        return record

    def _require_a_tone(self, design: FilterDesign, slips: int, empty: bool) -> None:
        if self._present + self._faded < _FEWEST_POINTS:
            raise ValueError(
                f"The samples give only {counted(self._present, 'point')} at a period of "
                f"{with_prefix(design.period_s, 's')}. Use a longer capture or a shorter --period."
            )
        if empty or self._present < _LEAST_PRESENT_SHARE * self._faded:
            raise NoToneError(
                f"No steady tone was found: the line at {design.tone_offset_hz:+g} Hz is there "
                "only briefly."
            )
        if slips > _MOST_SLIPS_SHARE * self._present:
            raise NoToneError(
                f"No steady tone was found: the phase of the line at {design.tone_offset_hz:+g} Hz "
                "jumps at random from point to point. If it is a carrier, try another --period."
            )

    def _warnings(self, design: FilterDesign, slips: int) -> list[Finding]:
        warnings = point_findings(self._faded, slips, design.period_s)
        if self._omitted:
            omitted = with_prefix(self._omitted * design.period_s, "s")
            shortened = (
                f"Very long gaps were shortened by {omitted}; later times are early by that."
            )
            warnings.append(Finding("timing", shortened))
        if self._merged > 1:
            lengthened = (
                f"To keep the record under {self._most_points} points, its period was lengthened "
                f"{self._merged} times. Use --duration to see a part of it in full detail."
            )
            warnings.append(Finding("bandwidth", lengthened))
        return warnings


def point_findings(faded: int, slips: int, period_s: float) -> list[Finding]:
    findings = []
    if faded:
        length = with_prefix(faded * period_s, "s")
        absent = f"The tone faded, or its samples were not numbers, for {length} in all."
        findings.append(Finding("gaps", absent))
    if slips:
        slipped = f"The phase jumped so far that it may have slipped {counted(slips, 'time')}."
        findings.append(Finding("steps", slipped))
    return findings
