"""Several runs side by side: their deviations in one noise bandwidth, their L(f) and their fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from calibration.estimates import NoiseFit
from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation, checked_statistic
from drivers.findings import about, findings_json
from hwtrack.analysis.bench.curve import Curve
from hwtrack.analysis.bench.inputs import Mask, Source, load_floor, mask_of, source_text
from hwtrack.analysis.bench.limits import floor_record_warnings, floor_warnings, matched_floor
from hwtrack.analysis.bench.mask import MaskCheck, check_mask
from hwtrack.analysis.bench.measuring import (
    Taus,
    parse_taus,
    record_deviation,
    reference_warnings,
    tau_warnings,
)
from hwtrack.analysis.bench.naming import blaming, stored_names, unit_names
from hwtrack.analysis.bench.preparing import Prepared, prepare
from hwtrack.analysis.bench.sidebands import SpectrumTap, prepared_spectrum, read_with_spectrum
from hwtrack.analysis.bench.spectrum import fit_if_possible
from hwtrack.results import Result
from hwtrack.sources.describing import fit_json
from hwtrack.sources.opening import Progress
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.periods import in_common_bandwidth
from hwtrack.sources.stored_spectra import MeasuredSpectrum


@dataclass(frozen=True, eq=False)
class ComparedRun(Result):
    """`spectrum` is None for a time log with no carrier, and for a record too short for one."""

    label: str
    source: str
    prepared: Prepared
    deviation: Deviation
    spectrum: MeasuredSpectrum | None
    fit: NoiseFit | None
    check: MaskCheck | None
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        result: dict[str, Any] = {"label": self.label, "source": self.source}
        result |= self.prepared.to_json()
        result["stability"] = {self.deviation.statistic: self.deviation.rows()}
        result["notes"] += self.deviation.notes
        if self.spectrum:
            result |= self.spectrum.to_json()
        if self.fit:
            result["fit"] = fit_json(self.fit, self.prepared.record.carrier_hz)
        if self.check:
            result["mask"] = self.check
        return result | findings_json(self.warnings)


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    runs: Sequence[ComparedRun]
    floor: Deviation | None
    mask: Curve | None

    @property
    def warnings(self) -> list[str]:
        return [warning for run in self.runs for warning in about(run.label, run.warnings)]

    @property
    def checks(self) -> dict[str, MaskCheck]:
        return {run.label: run.check for run in self.runs if run.check}

    def rows(self) -> list[dict[str, Any]]:
        """One dictionary for each run and tau."""
        return [{"label": run.label, **row} for run in self.runs for row in run.deviation.rows()]

    def to_json(self) -> dict[str, Any]:
        result: dict[str, Any] = {"runs": [run.to_json() for run in self.runs]}
        if self.floor:
            result["floor"] = {self.floor.statistic: self.floor.rows()}
        return result | findings_json(self.warnings)


def compare(
    sources: Sequence[Source],
    options: SourceOptions | None = None,
    *,
    labels: Sequence[str] = (),
    statistic: str = "oadev",
    taus: Taus = "octave",
    floor: Source | None = None,
    mask: Mask | None = None,
    clean: bool = False,
    remove_drift: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Several runs' deviations in one noise bandwidth, and their L(f): `hwtrack compare`.

    Args:
        sources: Records, result folders, or anything that `load_record` takes.
        options: How to read every source. Default: as they describe themselves.
        labels: A name for each. Default: that of its unit, file or folder.
        statistic: Such as "mdev". Default: "oadev".
        taus: "octave" (the default), "decade", "all", or a list of seconds.
        floor: A record or source of the instrument's own noise. Default: none.
        mask: For the deviation, as `check_mask` takes it. Default: none.
        clean: Take out outliers, slips and steps first. Default: no.
        remove_drift: Take out the linear frequency drift first. Default: no.
        progress: As for `load_record`. Default: none is shown.
    """
    statistic, taus, options = (
        checked_statistic(statistic),
        parse_taus(taus),
        options or SourceOptions(),
    )
    if isinstance(sources, Source) or len(sources) < 2:
        raise ValueError("Give at least two sources to compare. For one, use `hwtrack stability`.")
    texts = [source_text(source) for source in sources]
    names = unit_names(texts, labels, "--label")
    limit = None if mask is None else mask_of(mask, "s", statistic)
    floor_record = None if floor is None else load_floor(floor, options, progress)
    ready = partial(prepare, clean=clean, remove_drift=remove_drift)
    records, read = [], list[tuple[Prepared, MeasuredSpectrum | None]]()
    for source, text in zip(sources, texts, strict=True):
        with blaming(text):
            tap = SpectrumTap(options)
            record, sampled = read_with_spectrum(source, tap, progress)
            prepared = ready(record)
        records.append(record)
        try:
            read.append((prepared, prepared_spectrum(text, prepared, sampled, tap, progress)))
        except ValueError:
            read.append((prepared, None))
    names = names if labels else stored_names(records, names)
    runs = []
    for index, record in enumerate(in_common_bandwidth(records)):
        prepared, spectrum = read[index]
        with blaming(texts[index]):
            prepared = prepared if record is records[index] else ready(record)
            runs.append(
                _run(names[index], texts[index], prepared, spectrum, statistic, taus, limit)
            )
    if floor_record is None:
        return Comparison(runs, None, limit)
    floor_record = matched_floor(runs[0].prepared.record, floor_record)
    curve = record_deviation(floor_record, statistic)
    return Comparison([_beside_floor(run, floor_record, curve) for run in runs], curve, limit)


def _run(
    label: str,
    source: str,
    prepared: Prepared,
    spectrum: MeasuredSpectrum | None,
    statistic: str,
    taus: Taus,
    mask: Curve | None,
) -> ComparedRun:
    corners_s = mask.at.tolist() if mask else []
    measure = partial(record_deviation, statistic=statistic, taus=taus, also_s=corners_s)
    deviation = measure(prepared.record)
    prepared = prepared.weighed(statistic.upper(), measure, deviation)
    fit, problems = fit_if_possible(prepared)
    warnings = (
        *prepared.warnings,
        *tau_warnings(deviation, taus),
        *reference_warnings(prepared.record, statistic),
        *(spectrum.warnings if spectrum else ()),
        *problems,
    )
    check = check_mask(deviation, mask) if mask else None
    return ComparedRun(label, source, prepared, deviation, spectrum, fit, check, warnings)


def _beside_floor(run: ComparedRun, floor: PhaseRecord, deviation: Deviation) -> ComparedRun:
    near = floor_warnings(run.deviation, deviation)
    near += floor_record_warnings(run.prepared.record, floor)
    return replace(run, warnings=(*run.warnings, *near))
