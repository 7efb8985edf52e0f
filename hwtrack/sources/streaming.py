"""What is known of an extraction while it goes on."""

import numpy as np

from calibration.record import Origin, PhaseRecord
from drivers.streams import SampleSource
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.extraction.difference import DifferenceExtractor
from hwtrack.extraction.extractor import Extractor
from hwtrack.extraction.records.level import LevelMeter
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.reference import stream_nominal_hz, with_nominal
from hwtrack.sources.runs.writer import RunWriter
from hwtrack.sources.spans import skipped_s


class ExtractionSoFar:
    """`start_s` is the time of the first sample, and `nominal_hz` as in a record."""

    def __init__(
        self,
        source: SampleSource,
        extractor: Extractor | DifferenceExtractor,
        options: SourceOptions,
    ) -> None:
        self._source, self._extractor, self._given = source, extractor, options.given()
        self.start_s = skipped_s(source, options)
        self.nominal_hz = stream_nominal_hz(source.info, options.nominal_hz)
        self._levels = LevelMeter()
        self._has_level = False

    def measure_level(self, runs: list[Points]) -> None:
        for run in runs:
            self._levels.add(run)
            self._has_level = self._has_level or not np.isnan(run.phase_rad).all()

    def keep(self, run: RunWriter, runs: list[Points]) -> None:
        self.measure_level(runs)
        run.add(runs, self.description)

    def origin(self) -> Origin:
        plan, info = self._extractor.plan, self._source.info
        return Origin(
            samples=self._extractor.samples,
            cn0_dbhz=self._levels.cn0_dbhz(plan) if plan and self._has_level else None,
            notes=info.notes + (plan.notes if plan else ()),
            warnings=(*self._source.warnings, *self._extractor.warnings),
            settings=self._given | info.settings | {"rate_hz": info.rate_hz},
        )

    def description(self) -> PhaseRecord:
        """A record of no points. The tone must have been found."""
        extractor, plan = self._extractor, self._extractor.plan
        assert plan
        record = PhaseRecord(
            np.empty(0),
            "rad",
            plan.period_s,
            carrier_hz=extractor.carrier_hz,
            tone_offset_hz=plan.tone_offset_hz,
            filter=plan.filter,
            start_s=self.start_s + plan.start_s,
            slips=extractor.slips,
            origin=self.origin(),
            epoch_utc_s=self._source.info.epoch_utc_s,
            sample_rate_hz=plan.rate_hz,
            fast_phase_rad2=getattr(extractor, "fast_phase_rad2", None),
        )
        return with_nominal(record, self.nominal_hz)
