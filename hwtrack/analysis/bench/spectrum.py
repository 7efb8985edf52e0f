"""A source's phase noise, integrated, beside a floor and against limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from calibration.estimates import NoiseFit
from calibration.record import PhaseRecord
from calibration.stability.spectrum import PhaseNoise
from calibration.stability.spectrum.jitter import Jitter, integrate
from drivers.findings import Finding, about, findings_json
from drivers.units import parse_hertz, with_prefix
from hwtrack.analysis.bench.curve import Curve
from hwtrack.analysis.bench.inputs import Mask, Source, floor_options, mask_of, source_text
from hwtrack.analysis.bench.limits import floor_warnings
from hwtrack.analysis.bench.mask import MaskCheck, check_mask, check_spurs, judge, overall_verdict
from hwtrack.analysis.bench.measuring import record_phase_noise
from hwtrack.analysis.bench.naming import blaming
from hwtrack.analysis.bench.preparing import Prepared, prepare
from hwtrack.analysis.bench.sidebands import (
    SpectrumTap,
    Watch,
    prepared_spectrum,
    read_with_spectrum,
    whole_spectrum,
)
from hwtrack.analysis.fitting import fit_record
from hwtrack.extraction.sidebands.arms import parse_cross
from hwtrack.results import Result
from hwtrack.sources.describing import fit_json
from hwtrack.sources.opening import Progress
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.schemes import is_live
from hwtrack.sources.stored_spectra import MeasuredSpectrum

_SAME_EDGE = 1.02


@dataclass(frozen=True, kw_only=True)
class SpectrumRequest:
    """`band_hz` is integrated over. `mask` limits L(f), and `spur_limit_dbc` each spur."""

    band_hz: tuple[float, float] | None = None
    mask: Curve | None = None
    spur_limit_dbc: float | None = None

    def checks(self, spectrum: MeasuredSpectrum) -> dict[str, MaskCheck]:
        """By their JSON keys."""
        checks = {"mask": judge(spectrum.noise, self.mask)} if self.mask else {}
        if self.spur_limit_dbc is not None:
            checks["spur_limit"] = check_spurs(
                spectrum.noise, spectrum.one_sided, self.spur_limit_dbc
            )
        return checks

    def jitter(self, spectrum: MeasuredSpectrum, carrier_hz: float | None) -> Jitter | None:
        return integrate(spectrum.noise, *self.band_hz, carrier_hz) if self.band_hz else None


def parse_band(band: str | Sequence[float]) -> tuple[float, float]:
    text = band if isinstance(band, str) else ":".join(map(str, band))
    try:
        low_hz, high_hz = map(parse_hertz, text.split(":"))
    except ValueError:
        low_hz = high_hz = 0.0
    if not 0 < low_hz < high_hz:
        raise ValueError(
            f"--integrate takes two rising offsets, such as 100Hz:10kHz, not '{text}'."
        )
    return low_hz, high_hz


def checked_spur_limit(limit_dbc: float | None) -> float | None:
    if limit_dbc is not None and not -400 < limit_dbc <= 0:
        raise ValueError(
            f"A spur limit is in dBc, below the carrier, such as -60; not {limit_dbc:g}."
        )
    return limit_dbc


@dataclass(frozen=True, eq=False)
class SpectrumResult(Result):
    """`fit` is the record's three-term fit, which needs the carrier. `checks` are by JSON key."""

    prepared: Prepared
    spectrum: MeasuredSpectrum
    request: SpectrumRequest
    fit: NoiseFit | None
    floor: PhaseNoise | None
    jitter: Jitter | None
    checks: dict[str, MaskCheck]
    warnings: tuple[str, ...]

    def _facts(self) -> dict[str, object]:
        reasons = {key: check.summary for key, check in self.checks.items()}
        return {
            "spurs": self.spectrum.noise.spurs,
            **(vars(self.jitter) if self.jitter else {}),
            **reasons,
        }

    def rows(self) -> list[dict[str, Any]]:
        """L(f), with one dictionary for each offset."""
        return self.spectrum.noise.rows()

    def to_json(self) -> dict[str, Any]:
        optional = {
            "fit": self.fit and fit_json(self.fit, self.prepared.record.carrier_hz),
            "floor": self.floor and self.floor.rows(),
            "jitter": self.jitter,
            "verdict": overall_verdict(self.checks.values()),
        }
        given = {key: value for key, value in optional.items() if value}
        result = self.prepared.to_json() | self.spectrum.to_json() | given | self.checks
        return result | findings_json(self.warnings)


def measure_spectrum(
    source: Source,
    options: SourceOptions | None = None,
    *,
    cross: str | Sequence[int] | None = None,
    integrate_hz: str | Sequence[float] | None = None,
    mask: Mask | None = None,
    spur_limit_dbc: float | None = None,
    floor: Source | None = None,
    clean: bool = False,
    remove_drift: bool = False,
    progress: Progress | None = None,
    watch: Watch | None = None,
) -> SpectrumResult:
    """Phase noise, AM noise and spurs at every offset: what `hwtrack spectrum` does.

    Args:
        source: A record, or anything that `load_record` takes. Only samples give the high offsets.
        options: How to read the source and the floor. Default: as they describe themselves.
        cross: Two channels to cross-correlate, (0, 1), or two differences, "0-1,2-3".
            Default: one channel.
        integrate_hz: The lowest and highest offset of the jitter. Default: no jitter.
        mask: For L(f) in dBc/Hz, as `check_mask` takes it. Default: none.
        spur_limit_dbc: The highest level of any spur. Default: none.
        floor: A record or source of the instrument's own noise. Default: none.
        clean: Leave out outliers, slips and steps. Default: no.
        remove_drift: Take out the linear frequency drift first. Default: no.
        progress: As for `load_record`. Default: none is shown.
        watch: Called after each block, with the analyser and the seconds read. Default: none.
    """
    request = SpectrumRequest(
        band_hz=None if integrate_hz is None else parse_band(integrate_hz),
        mask=None if mask is None else mask_of(mask, "Hz"),
        spur_limit_dbc=checked_spur_limit(spur_limit_dbc),
    )
    tap, text = _tap(options or SourceOptions(), cross, watch), source_text(source)
    measured_floor = None if floor is None else _floor(floor, tap, progress)
    record, sampled = read_with_spectrum(source, tap, progress)
    if tap.arms and not tap.has_samples:
        raise ValueError(f"--cross needs the samples of a radio or capture, not {text}.")
    prepared = prepare(record, clean=clean, remove_drift=remove_drift)
    spectrum = prepared_spectrum(text, prepared, sampled, tap, progress)
    if request.mask and not is_live(text):  # what a radio measured is not thrown away for this
        check_mask(spectrum.noise, request.mask)
    carried = _carried(*measured_floor, record) if measured_floor else None
    return _result(prepared, spectrum, request, carried)


def _tap(
    options: SourceOptions, cross: str | Sequence[int] | None, watch: Watch | None
) -> SpectrumTap:
    if cross is None:
        return SpectrumTap(options, watch=watch)
    if options.channel is not None:
        raise ValueError("--cross names its own channels, so leave out --channel.")
    arms = parse_cross(cross if isinstance(cross, str) else ",".join(map(str, cross)))
    return SpectrumTap(replace(options, channel="-".join(map(str, arms[0]))), arms, watch=watch)


def _floor(
    floor: Source, like: SpectrumTap, progress: Progress | None
) -> tuple[PhaseRecord, MeasuredSpectrum | None]:
    with blaming("--floor"):
        tap = SpectrumTap(floor_options(floor, like.options), like.arms)
        return read_with_spectrum(floor, tap, progress)


def _carried(
    floor: PhaseRecord, sampled: MeasuredSpectrum | None, record: PhaseRecord
) -> MeasuredSpectrum:
    """The floor's spectrum, as the same time error on the record's carrier."""
    floor = replace(floor, carrier_hz=floor.carrier_hz or record.carrier_hz)
    with blaming("--floor"):
        noise = whole_spectrum(floor, sampled).noise
    if floor.carrier_hz and record.carrier_hz:
        noise = noise.carried(record.carrier_hz / floor.carrier_hz)
    return MeasuredSpectrum(noise, warnings=tuple(about("Floor", floor.origin.warnings)))


def _result(
    prepared: Prepared,
    spectrum: MeasuredSpectrum,
    request: SpectrumRequest,
    floor: MeasuredSpectrum | None,
) -> SpectrumResult:
    prepared = prepared.weighed("L(f)", record_phase_noise)
    warnings = [*prepared.warnings, *spectrum.warnings]
    carrier_hz, fit = prepared.record.carrier_hz, None
    if carrier_hz and not spectrum.is_cross:  # one arm's fit holds that arm's own noise
        fit, problems = fit_if_possible(prepared)
        warnings += problems
    if fit and not fit.adequate:
        cause = (
            "Spurs pull it upwards."
            if spectrum.noise.spurs
            else "There may be flicker noise or drift."
        )
        message = (
            f"The three-term fit does not describe this record. {cause} L(f) does not rest on it."
        )
        warnings.append(Finding("model-mismatch", message))
    if floor:
        warnings += [*floor_warnings(spectrum.noise, floor.noise), *floor.warnings]
    jitter = request.jitter(spectrum, carrier_hz)
    if request.band_hz:
        warnings += _band_warnings(request.band_hz, jitter)
    return SpectrumResult(
        prepared=prepared,
        spectrum=spectrum,
        request=request,
        fit=fit,
        floor=floor.noise if floor else None,
        jitter=jitter,
        checks=request.checks(spectrum),
        warnings=tuple(warnings),
    )


def fit_if_possible(prepared: Prepared) -> tuple[NoiseFit | None, list[Finding]]:
    try:
        return fit_record(prepared.screening).fit, []
    except ValueError as error:
        return None, [Finding("short-record", str(error))]


def _band_warnings(band_hz: tuple[float, float], jitter: Jitter | None) -> list[Finding]:
    asked = " to ".join(with_prefix(edge_hz, "Hz") for edge_hz in band_hz)
    remedy = "A longer run reaches lower, and a capture at a higher sample rate reaches higher."
    if jitter is None:
        return [
            Finding("bandwidth", f"No jitter is given: nothing was measured from {asked}. {remedy}")
        ]
    if jitter.low_hz < _SAME_EDGE * band_hz[0] and _SAME_EDGE * jitter.high_hz > band_hz[1]:
        return []
    covered = " to ".join(with_prefix(hz, "Hz", 3) for hz in (jitter.low_hz, jitter.high_hz))
    return [
        Finding(
            "bandwidth",
            f"The jitter is from {covered} only, and less than that from {asked}. {remedy}",
        )
    ]
