"""The report of one characterization: the answer first, then the evidence."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from drivers.atomic import write_atomically
from drivers.units import counted, with_prefix
from hwtrack import __version__
from hwtrack.analysis.bench.measuring import record_deviation
from hwtrack.analysis.characterization import Characterization
from hwtrack.report import page, verdict
from hwtrack.report.facts import record_facts
from hwtrack.report.record_figures import frequency_figure, phase_figure
from hwtrack.report.stability_figures import deviation_figure
from hwtrack.report.style import save_png
from hwtrack.report.tables import deviation_table
from hwtrack.report.tracking_figures import beam_figure, null_figure, tracking_figure
from hwtrack.tracking.events import Event

_FIGURES = ("phase", "frequency", "deviation", "tracking", "beam", "null")
_MOST_EVENTS = 200
Embed = Callable[[str, Figure, str], str]


def write_report(
    result: Characterization, folder: str | Path, per_oscillator: bool = False
) -> Path:
    """Write report.html, and each of its figures as a PNG beside it."""
    unused = set(_FIGURES)

    def embed(name: str, figure: Figure, caption: str) -> str:
        unused.remove(name)
        return page.figure(save_png(figure, Path(folder, f"{name}.png")), caption)

    parts = [
        *_answer(result, per_oscillator),
        *_record(result, embed),
        *_stability(result, embed),
        *_tracking(result, embed),
        *_provenance(result),
    ]
    path = Path(folder, "report.html")
    write_atomically(path, page.page("Oscillator report", result.record.origin.source, parts))
    for name in unused:  # an earlier run's figure would be taken for this run's
        Path(folder, f"{name}.png").unlink(missing_ok=True)
    return path


def _answer(result: Characterization, per_oscillator: bool) -> list[str]:
    answer = page.box(
        [
            page.paragraph(
                "Both oscillators together, with 68 % intervals.", lead="Noise of the link."
            ),
            page.table([], verdict.parameters(result, per_oscillator), text=3),
            page.paragraph(verdict.trust(result), lead="Can it be trusted?"),
            page.paragraph(verdict.updating(result), lead="How often to update?"),
            page.paragraph(verdict.tracker(result), lead="Does the tracker know its error?"),
        ]
    )
    if not result.warnings:
        return [answer]
    warnings = [page.paragraph("", lead="Warnings"), page.bullets(result.warnings)]
    return [answer, page.box(warnings, caution=True)]


def _record(result: Characterization, embed: Embed) -> list[str]:
    record, events = result.record, result.events
    caption = "The record as measured, less its trend."
    if events:  # a single outlier would set the scale, and flatten all else
        record = replace(
            record, phase=np.where(np.isnan(result.fitted.phase), np.nan, record.phase)
        )
        caption += " Outliers are marked, but not drawn."
    parts = [
        page.heading("Phase and frequency"),
        embed("phase", phase_figure(record, events), caption),
        embed("frequency", frequency_figure(record), "How the frequency wanders about its mean."),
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


def _stability(result: Characterization, embed: Embed) -> list[str]:
    drawn = record_deviation(result.fitted) if result.events else result.deviation
    richer = result.tracking.model if result.tracking.model_name != "three-term" else None
    figure = deviation_figure(drawn, result.fit, result.record, result.floor, richer=richer)
    without = " without its events" if result.events else ""
    caption = f"The deviation of the record{without}, with 68 % bounds and the three fitted terms."
    if richer:
        caption += " The tracker's richer model is fitted to the first half alone."
    return [
        page.heading("Stability"),
        embed("deviation", figure, caption),
        page.folded("The deviation as measured", page.table(*deviation_table(result.deviation))),
    ]


def _tracking(result: Characterization, embed: Embed) -> list[str]:
    rows, carrier_hz = result.tracking.rows, result.record.carrier_hz
    if not rows:
        return []
    caption = (
        "The tracker is fitted to the first half of the record, and given one phase point every "
        "T0 of the second. The error that it stated beforehand, against the error that it made."
    )
    parts = [
        page.heading("Tracking"),
        embed("tracking", tracking_figure(rows, carrier_hz), caption),
        page.table(*verdict.tracking_table(rows, carrier_hz)),
    ]
    if carrier_hz and result.advice:
        count = result.advice.transmitters
        beam = (
            f"The gain over incoherent transmission of {count} transmitters whose links err like "
            "this one, independently."
        )
        null = "The power left in a null, against incoherent transmission, for the same errors."
        parts += [
            page.heading("Beam and null"),
            embed("beam", beam_figure(rows, carrier_hz, count), beam),
            embed("null", null_figure(rows, carrier_hz), null),
        ]
    return parts


def _provenance(result: Characterization) -> list[str]:
    settings = ", ".join(
        f"{name} = {value}" for name, value in result.record.origin.settings.items()
    )
    facts = [
        *record_facts(result.record),
        *([("Settings", settings)] if settings else []),
        ("Analysis", f"hwtrack {__version__}, {result.fit.method} fit"),
    ]
    return [page.heading("How it was measured"), page.table([], facts, text=2)]
