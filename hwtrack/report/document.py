"""The report of one characterization: the answer first, then the evidence."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from drivers.atomic import write_atomically
from drivers.units import counted, with_prefix
from hwtrack import __version__
from hwtrack.analysis.bench.mask import Verdict, overall_verdict
from hwtrack.analysis.bench.measuring import record_deviation
from hwtrack.analysis.characterization import Characterization
from hwtrack.analysis.inspection import Inspection, inspect
from hwtrack.report import page, summary, verdict
from hwtrack.report.facts import record_facts, spectrum_facts
from hwtrack.report.headings import PER_HERTZ, PlotHeading
from hwtrack.report.record_figures import frequency_figure, phase_figure
from hwtrack.report.spectrum_figures import spectrum_figure
from hwtrack.report.stability_figures import deviation_figure
from hwtrack.report.tables import deviation_table, spur_table
from hwtrack.report.tracking_figures import beam_figure, null_figure, tracking_figure
from hwtrack.tracking.events import Event

_TITLES = {
    "deviation": "Allan deviation",
    "spectrum": "Phase noise",
    "phase": "Phase",
    "frequency": "Frequency",
    "tracking": "Prediction error",
    "beam": "Beam gain",
    "null": "Null depth",
}
_MOST_EVENTS = 200


@dataclass
class _Gallery:
    """Saves each figure under its heading, and embeds it."""

    folder: Path
    heading: PlotHeading
    unused: set[str] = field(default_factory=lambda: set(_TITLES))

    def embed(
        self,
        name: str,
        figure: Figure,
        caption: str,
        outcome: Verdict | None = None,
        bandwidth: str | None = None,
    ) -> str:
        self.unused.remove(name)
        path = self.folder / f"{name}.png"
        return page.figure(
            self.heading.save(figure, path, _TITLES[name], outcome, bandwidth), caption
        )


def write_report(
    result: Characterization | Inspection, folder: str | Path, per_oscillator: bool = False
) -> Path:
    """Write report.html, and each of its figures as a PNG beside it.

    Args:
        result: From `characterize`, or with a verdict from `inspect_unit`.
        folder: Where to write.
        per_oscillator: Also give q1 and q2 halved, for two like oscillators. Default: no.
    """
    unit = result if isinstance(result, Inspection) else inspect(result)
    result = unit.result
    gallery = _Gallery(Path(folder), PlotHeading.of(result.record, unit.name))
    parts = [
        *_opening(unit),
        *_stability(unit, gallery),
        *_spectrum(unit, gallery),
        *_model(result, per_oscillator),
        *_tracking(result, gallery),
        *_record(result, gallery),
        *_provenance(unit),
    ]
    path = Path(folder, "report.html")
    write_atomically(path, page.page("Oscillator report", unit.name, parts))
    for name in gallery.unused:  # an earlier run's figure would be taken for this run's
        Path(folder, f"{name}.png").unlink(missing_ok=True)
    return path


def _opening(unit: Inspection) -> list[str]:
    parts, result = [], unit.result
    if unit.verdict:
        checks = [
            (summary.CHECK_NAMES[key], page.badge(check.verdict), summary.sentence(check.reason))
            for key, check in unit.checks.items()
        ]
        table = page.table([], checks, text=3)
        parts.append(page.banner(unit.verdict, summary.verdict_sentence(unit), [table]))
    spots = [summary.round_deviation_table(unit), summary.decade_table(unit)]
    parts += [
        page.table([], summary.unit_facts(unit), text=2),
        page.beside(page.table(headings, rows) for headings, rows in spots if rows),
        page.box(
            [
                page.paragraph(verdict.updating(result), lead="How often to update?"),
                page.paragraph(verdict.tracker(result), lead="Does the tracker know its error?"),
            ]
        ),
    ]
    if unit.warnings:
        warnings = [page.paragraph("", lead="Findings"), page.bullets(unit.warnings)]
        parts.append(page.box(warnings, caution=True))
    return parts


def _model(result: Characterization, per_oscillator: bool) -> list[str]:
    return [
        page.heading("Noise of the link"),
        page.paragraph("Both oscillators together, with 68 % intervals."),
        page.table([], verdict.parameters(result, per_oscillator), text=3),
        page.paragraph(verdict.trust(result), lead="Can it be trusted?"),
        page.paragraph(verdict.three_terms(result), lead="Three terms alone."),
        page.folded("As h coefficients", page.table([], verdict.h_coefficients(result), text=3)),
    ]


def _record(result: Characterization, gallery: _Gallery) -> list[str]:
    record, events = result.record, result.events
    caption = "The record as measured, less its trend."
    if events:  # a single outlier would set the scale, and flatten all else
        record = replace(
            record, phase=np.where(np.isnan(result.fitted.phase), np.nan, record.phase)
        )
        caption += " Outliers are marked, but not drawn."
    wander = "How the frequency wanders about its mean."
    parts = [
        page.heading("Phase and frequency"),
        gallery.embed("phase", phase_figure(record, events), caption),
        gallery.embed("frequency", frequency_figure(record), wander),
    ]
    if events:
        rows = [(event.kind, f"{event.time_s:.6g} s", _size(event)) for event in events]
        shown = f" (the first {_MOST_EVENTS})" if len(rows) > _MOST_EVENTS else ""
        table = page.table(["Event", "Time", "Size"], rows[:_MOST_EVENTS], text=1)
        parts.append(
            page.folded(f"{counted(len(rows), 'event')}, left out of the fit{shown}", table)
        )
    return parts


def _size(event: Event) -> str:
    return with_prefix(event.size, event.unit, 3)


def _verdict_on(unit: Inspection, *keys: str) -> Verdict | None:
    return overall_verdict(check for key, check in unit.checks.items() if key in keys)


def _stability(unit: Inspection, gallery: _Gallery) -> list[str]:
    result, mask = unit.result, unit.specification.deviation_mask
    drawn = unit.deviation if mask else result.deviation
    cleaned = record_deviation(result.fitted) if result.events else None
    sentences = ["The deviation as measured, with 68 % bounds.", *drawn.notes]
    if cleaned:
        sentences.append("The fits leave out the events" + "; the mask does not" * bool(mask) + ".")
    caption = " ".join(sentences)
    figure = deviation_figure(
        drawn, result.fit, result.record, result.floor, mask, result.model, cleaned=cleaned
    )
    return [
        page.heading("Stability"),
        gallery.embed("deviation", figure, caption, _verdict_on(unit, "deviation")),
        page.folded("The deviation as measured", page.table(*deviation_table(result.deviation))),
    ]


def _spectrum(unit: Inspection, gallery: _Gallery) -> list[str]:
    spectrum, limits = unit.spectrum, unit.specification
    if spectrum is None:
        return []
    figure = spectrum_figure(
        spectrum, mask=limits.phase_noise_mask, spur_limit_dbc=limits.spur_limit_dbc
    )
    caption = "L(f) without its spurs, with 68 % bounds."
    if not limits.limits_the_spectrum:  # or else they are among the findings
        caption = " ".join([caption, *spectrum.warnings])
    outcome = _verdict_on(unit, "phase_noise", "spurs")
    parts = [
        page.heading("Phase noise"),
        gallery.embed("spectrum", figure, caption, outcome, PER_HERTZ),
    ]
    headings, rows = spur_table(spectrum)
    if rows:
        parts.append(
            page.folded(f"Spurs and other lines: {len(rows)}", page.table(headings, rows, 1))
        )
    return parts


def _tracking(result: Characterization, gallery: _Gallery) -> list[str]:
    rows, carrier_hz = result.tracking.rows, result.record.carrier_hz
    if not rows:
        return []
    parts = [
        page.heading("Tracking"),
        gallery.embed("tracking", tracking_figure(rows, carrier_hz), verdict.TRACKING_CAPTION),
        page.table(*verdict.tracking_table(rows, carrier_hz), cards=True),
    ]
    if carrier_hz and result.advice:
        count, scatter_rad2 = result.advice.transmitters, result.advice.scatter_rad2
        beam = (
            f"The gain over incoherent transmission of {count} transmitters whose links err like "
            "this one, independently."
        )
        null = "The power left in a null, against incoherent transmission, for the same errors."
        parts += [
            page.heading("Beam and null"),
            gallery.embed("beam", beam_figure(rows, carrier_hz, count, scatter_rad2), beam),
            gallery.embed("null", null_figure(rows, carrier_hz, scatter_rad2), null),
        ]
    return parts


def _provenance(unit: Inspection) -> list[str]:
    result = unit.result
    settings = ", ".join(
        f"{name} = {f'{value:.12g}' if isinstance(value, float) else value}"
        for name, value in result.record.origin.settings.items()
        if value != ""
    )
    facts = [
        *record_facts(result.described),
        *(spectrum_facts(unit.spectrum) if unit.spectrum else []),
        *([("Settings", settings)] if settings else []),
        ("Analysis", f"hwtrack {__version__}, {result.fit.method} fit"),
    ]
    return [page.heading("How it was measured"), page.table([], facts, text=2)]
