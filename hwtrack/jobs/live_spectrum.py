"""Showing a spectrum while it averages, and saving it before it ends."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from hwtrack.analysis.bench.sidebands import spectrum_so_far
from hwtrack.analysis.bench.spectrum import SpectrumResult
from hwtrack.report.spectrum_files import write_spectrum_tables
from hwtrack.report.tables import line_rows
from hwtrack.runtime.messaging.spectrum_status import SpectrumStatus
from hwtrack.runtime.pacing import Pacer
from hwtrack.runtime.viewers import Viewers
from hwtrack.sources.schemes import is_live
from hwtrack.sources.stored_spectra import MeasuredSpectrum

if TYPE_CHECKING:
    from hwtrack.extraction.sidebands.analyser import NoiseAnalyser

_SHOWN_EVERY_S, _SAVED_EVERY_S = 0.5, 10.0
_IDLE_FOR_EACH_BUSY_S = 10.0  # the samples come first
_MOST_LINES = 200


class LiveSpectrum:
    """Give it to `measure_spectrum` as `watch`.

    It keeps a replay to `speed` times real time, and the tables in `folder` fresh.
    """

    def __init__(
        self, source: str, viewers: Viewers, speed: float | None, folder: Path | None = None
    ) -> None:
        self._source, self._viewers, self._folder = source, viewers, folder
        self._pacer = Pacer(speed) if speed and not is_live(source) else None
        self._spectrum: MeasuredSpectrum | None = None
        self._time_s = self._show_at_s = self._update_at_s = self._save_at_s = 0.0

    def __call__(self, analyser: "NoiseAnalyser", time_s: float) -> None:
        self._time_s = time_s
        if self._pacer:
            self._pacer.wait_until(time_s)
        now_s = time.monotonic()
        shows = self._viewers.present and now_s >= self._show_at_s
        saves = self._folder is not None and now_s >= self._save_at_s
        if (shows or saves) and now_s >= self._update_at_s:
            began_s = time.thread_time()
            self._spectrum = spectrum_so_far(analyser)
            self._update_at_s = now_s + _IDLE_FOR_EACH_BUSY_S * (time.thread_time() - began_s)
        if saves and self._folder and self._spectrum:
            write_spectrum_tables(self._spectrum, self._folder)
            self._save_at_s = now_s + _SAVED_EVERY_S
        if shows:
            warnings = [*analyser.warnings, *(self._spectrum.warnings if self._spectrum else ())]
            self._publish(analyser.carrier_hz, warnings)
            self._show_at_s = now_s + _SHOWN_EVERY_S

    def finish(self, result: SpectrumResult) -> None:
        record, self._spectrum = result.prepared.record, result.spectrum
        self._time_s = self._time_s or len(record) * record.period_s
        self._publish(record.carrier_hz, list(result.warnings), ended=True)

    def _publish(self, carrier_hz: float | None, warnings: list[str], ended: bool = False) -> None:
        spectrum = self._spectrum
        lines = line_rows(spectrum) if spectrum else []
        status = SpectrumStatus(
            time_s=self._time_s,
            source=self._source,
            carrier_hz=carrier_hz,
            sampled_s=(spectrum.sampled_s or self._time_s) if spectrum else 0.0,
            spectrum=spectrum.noise.rows() if spectrum else [],
            am=spectrum.am.rows() if spectrum and spectrum.am else [],
            lines=sorted(lines, key=lambda line: -line["level_dbc"])[:_MOST_LINES],
            warnings=warnings,
            ended=ended,
        )
        self._viewers.publish(status)
