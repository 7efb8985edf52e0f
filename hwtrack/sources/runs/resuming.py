"""Continuing a run: the same settings, and new points on the old points' grid."""

import math
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from calibration.averaging import share_a_bandwidth
from calibration.record import PhaseRecord
from drivers.errors import InputError
from drivers.findings import Finding
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.runs.layout import RunSettings
from hwtrack.sources.runs.stored import StoredRun

# These say when and how long to measure, and not how. The period is compared as it turns out.
_FREE = ("start_s", "duration_s", "start_utc_s", "stop_utc_s", "seed", "period_s", "patience_s")


def run_settings(spec: str, options: SourceOptions) -> RunSettings:
    """The source, and every option that bears on the measurement and is not at its default."""
    settings: RunSettings = {"source": spec, **options.given()}
    if options.bench:
        usual = asdict(type(options.bench)())
        for name, value in asdict(options.bench).items():
            if value != usual[name]:
                settings[name] = value if isinstance(value, float) else str(value)
    return {name: value for name, value in settings.items() if name not in _FREE}


class Continuation:
    """The run in `folder` so far, which `record` describes."""

    def __init__(self, folder: Path, settings: RunSettings) -> None:
        self._run = run = StoredRun(folder)
        if not (run.is_whole and run.header.record):
            raise InputError(
                f"The run {folder} is damaged, so it is left alone. Choose another -o."
            )
        self.header, self.record = run.header, run.header.record.record()
        self.points = run.points
        self.end_s = self.record.start_s + (run.end - 1) * self.record.period_s
        self._refuse_changes(run.header.settings, settings)
        self._shift, self._segments, self._turn_rad = 0, 0, 0.0
        self._warnings: tuple[Finding, ...] = ()

    def begin(self, new: PhaseRecord, first: Points) -> None:
        """Fix where the points that `new` describes belong."""
        old, run = self.record, self._run
        self._refuse_changes(_as_measured(old), _as_measured(new))
        self._shift = run.end - first.index
        if old.epoch_utc_s is not None and new.epoch_utc_s is not None:
            later_s = new.epoch_utc_s - old.epoch_utc_s + new.start_s - old.start_s
            self._shift = max(self._shift, round(later_s / old.period_s))
        self._segments = run.last_segment + 1 - first.segment
        self._turn_rad = math.tau * (new.tone_offset_hz - old.tone_offset_hz) * old.period_s
        if not share_a_bandwidth([old, new]):
            message = (
                "The run was resumed with another filter, because the lines beside the tone had "
                "changed. White phase noise differs between its segments."
            )
            self._warnings = (Finding("bandwidth", message),)

    def placed(self, points: Points) -> Points:
        """The tone was found afresh, so its phase is brought to the run's reference frequency."""
        phase_rad = points.phase_rad + self._turn_rad * np.arange(points.index, points.end)
        segment = points.segment + self._segments
        return Points(points.index + self._shift, phase_rad, points.amplitude, segment)

    def merged(self, new: PhaseRecord) -> PhaseRecord:
        old, origin = self.record, self.record.origin
        warnings = (*origin.warnings, *new.origin.warnings, *self._warnings)
        samples = origin.samples and origin.samples + (new.origin.samples or 0)
        origin = replace(origin, samples=samples, warnings=tuple(dict.fromkeys(warnings)))
        return replace(old, slips=old.slips + new.slips, origin=origin)

    def _refuse_changes(self, old: RunSettings, new: RunSettings) -> None:
        changes = [
            f"{name} was {old.get(name, 'not given')}, and is now {new.get(name, 'not given')}"
            for name in sorted(old.keys() | new.keys())
            if old.get(name) != new.get(name)
        ]
        if changes:
            raise InputError(
                f"Cannot resume {self._run.folder} with other settings: {'; '.join(changes)}. "
                "Repeat the first command with --resume, or choose another -o."
            )


def _as_measured(record: PhaseRecord) -> RunSettings:
    centre_hz = record.carrier_hz and record.carrier_hz - record.tone_offset_hz
    figures = {
        "period_s": f"{record.period_s:.9g}",
        "sample_rate_hz": record.sample_rate_hz,
        "centre_hz": centre_hz and round(centre_hz, 3),
        "serial": record.origin.settings.get("serial"),
        "unit": record.unit,
    }
    return {name: value for name, value in figures.items() if value}
