"""The one page and the one table of a batch of units."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibration.estimates import Estimate
from calibration.stability.deviation import Deviation
from calibration.stability.spectrum import PhaseNoise
from drivers.atomic import write_atomically
from drivers.units import counted, with_prefix
from hwtrack.analysis.bench.mask import Verdict
from hwtrack.analysis.bench.specification import Specification
from hwtrack.analysis.inspection import Inspection
from hwtrack.report import page, summary
from hwtrack.report.headings import PER_HERTZ, PlotHeading
from hwtrack.report.numbers import date_text, decibels
from hwtrack.report.spectrum_figures import spectra_figure
from hwtrack.report.stability_figures import overlay_figure
from hwtrack.report.tables import Table, save_csv
from hwtrack.report.verdict import estimate_text

_MOST_DRAWN = 30
_SHOWN_TAUS_S, _SHOWN_OFFSETS_HZ = (1, 0.1, 0.01, 10, 100, 1000), (1000, 100, 10, 1, 0.1, 0.01)


@dataclass(frozen=True)
class UnitFigures:
    """What the summary needs of one unit; `result` is its JSON."""

    result: dict[str, Any]
    row: dict[str, Any]
    deviation: Deviation
    noise: PhaseNoise | None
    carrier_hz: float | None
    heading: PlotHeading

    @classmethod
    def of(cls, unit: Inspection, files: dict[str, str]) -> "UnitFigures":
        record, noise = unit.result.record, unit.spectrum.noise if unit.spectrum else None
        result, heading = unit.to_json() | {"files": files}, PlotHeading.of(record)
        return cls(result, unit.rows()[0], unit.deviation, noise, record.carrier_hz, heading)


@dataclass(frozen=True)
class BatchUnit:
    """`folder` is inside the batch's own. `error` says why nothing was `measured`."""

    name: str
    source: str
    folder: str
    measured: UnitFigures | None
    error: str | None = None

    @property
    def row(self) -> dict[str, Any]:
        row = self.measured.row if self.measured else {"name": self.name, "verdict": "error"}
        report = f"{self.folder}/report.html" if self.measured else None
        return row | {"source": self.source, "report": report, "error": self.error}


def unit_rows(units: Sequence[BatchUnit]) -> list[dict[str, Any]]:
    """Each with every key that any has, in order."""
    keys: list[str] = []
    for unit in units:
        place = 0
        for key in unit.row:
            if key not in keys:
                keys.insert(place, key)
            place = keys.index(key) + 1
    return [{key: unit.row.get(key) for key in keys} for unit in units]


def verdict_table(units: Sequence[BatchUnit]) -> Table:
    """The columns that some unit fills, with one tau and one offset. The CSV file has them all."""
    rows = unit_rows(units)

    def fullest(pattern: str, places: Sequence[float]) -> float:
        return max(places, key=lambda at: sum(bool(row.get(pattern.format(at))) for row in rows))

    def cells(key: str, text: Any = str) -> list[str]:
        return ["" if row.get(key) is None else text(row[key]) for row in rows]

    tau_s = fullest("oadev_{}_s", _SHOWN_TAUS_S)
    offset_hz = fullest("dbc_hz_at_{}_hz", _SHOWN_OFFSETS_HZ)
    columns = {
        "Unit": cells("name"),
        "Verdict": cells("verdict", str.upper),
        "Unmet": [_unmet(row) for row in rows],
        "Error (ppm)": cells("frequency_error_ppm", summary.ppm_text),
        f"ADEV, {with_prefix(tau_s, 's')}": cells(f"oadev_{tau_s}_s", "{:.2e}".format),
        f"dBc/Hz, {with_prefix(offset_hz, 'Hz')}": cells(f"dbc_hz_at_{offset_hz}_hz", decibels),
        "Findings": cells("findings", lambda codes: codes.replace(" ", ", ") or "none"),
    }
    columns = {heading: column for heading, column in columns.items() if any(column)}
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def _unmet(row: dict[str, Any]) -> str:
    names = summary.CHECK_NAMES.items()
    return ", ".join(name for key, name in names if row.get(f"{key}_verdict") not in (None, "pass"))


def fit_ranges(units: Sequence[BatchUnit], per_oscillator: bool) -> Table:
    """A row for each unit, then the least and greatest values, as in David and Brown's Table 1."""
    fits = {unit.name: unit.measured.result["fit"] for unit in units if unit.measured}
    share, each = (0.5, ", each") if per_oscillator else (1.0, "")
    r_key, r_unit = (
        ("r_rad2", "rad²") if all("r_rad2" in f for f in fits.values()) else ("r_s2", "s²")
    )
    columns = [
        [Estimate(**fit[key]).scaled(scale) for fit in fits.values()]
        for key, scale in ((r_key, 1.0), ("q1_s", share), ("q2_hz", share))
    ]
    rows = [
        [name, *map(estimate_text, estimates), "yes" if fit["adequate"] else "no"]
        for (name, fit), *estimates in zip(fits.items(), *columns, strict=True)
    ]
    for name, extreme in (("Least", min), ("Greatest", max)):
        extremes = (extreme(column, key=lambda term: term.value_or_bound) for column in columns)
        rows.append([name, *map(estimate_text, extremes), ""])
    return ["Capture", f"r ({r_unit})", f"q1 (s{each})", f"q2 (Hz{each})", "Adequate"], rows


def tally(units: Sequence[BatchUnit], specification: Specification) -> tuple[Verdict | None, str]:
    """The batch's verdict, which is None without limits, and the count of each kind."""
    counts = Counter(unit.row["verdict"] for unit in units)
    if not counts.keys() - {None, "error"}:
        return None, ""
    words = {
        "pass": "passed",
        "fail": "failed",
        "incomplete": "incomplete",
        "error": "not measured",
    }
    listed = ", ".join(f"{counts[key]} {word}" for key, word in words.items() if counts[key])
    against = f" against {specification.title}" if specification.title else ""
    short_of_a_pass: Verdict = "fail" if counts["fail"] else "incomplete"
    verdict = "pass" if counts["pass"] == len(units) else short_of_a_pass
    return verdict, f"Of {counted(len(units), 'unit')}{against}: {listed}."


def write_summary(
    units: Sequence[BatchUnit], specification: Specification, folder: Path, per_oscillator: bool
) -> dict[str, str]:
    """Returns the files' names, by their JSON keys. At least one unit was measured."""
    files = {"report": folder / "report.html", "table": folder / "units.csv"}
    save_csv(unit_rows(units), files["table"])
    verdict, counts = tally(units, specification)
    headings, rows = verdict_table(units)
    for unit, row in zip(units, rows, strict=True):
        if unit.measured:
            row[0] = page.link(unit.name, unit.row["report"])
        if unit.row["verdict"]:
            row[1] = page.badge(unit.row["verdict"])
    problems = [f"{unit.name}: {unit.error}" for unit in units if unit.error]
    whose = "for each of two like oscillators" if per_oscillator else "for the whole link"
    parts = [
        *([page.banner(verdict, counts)] if verdict else []),
        *([page.paragraph(specification.note, lead="Note.")] if specification.note else []),
        page.table(
            headings, rows, text=1 + ("Verdict" in headings) + ("Unmet" in headings), cards=True
        ),
        page.paragraph("Each name leads to the unit's own report, and units.csv has every figure."),
        *([page.box([page.bullets(problems)], caution=True)] if problems else []),
        *_figures(units, specification, folder),
        page.heading("Three-term fits"),
        page.paragraph(f"q1 and q2 are {whose}."),
        page.table(*fit_ranges(units, per_oscillator), text=1, cards=True),
    ]
    subtitle = f"{counted(len(units), 'unit')}, analysed {date_text()}"
    write_atomically(files["report"], page.page("Oscillator summary", subtitle, parts))
    return {key: str(path) for key, path in files.items()}


def _figures(units: Sequence[BatchUnit], specification: Specification, folder: Path) -> list[str]:
    runs = {unit.name: unit.measured for unit in units if unit.measured}
    note = ""
    if len(runs) > _MOST_DRAWN:
        failing_first = sorted(runs, key=lambda name: runs[name].row["verdict"] == "pass")
        runs = {name: runs[name] for name in failing_first[:_MOST_DRAWN]}
        note = f" Only {_MOST_DRAWN} units are drawn, and first those that did not pass."
    heading = PlotHeading.shared_by([run.heading for run in runs.values()])

    def labelled(name: str, *keys: str) -> str:
        found = {runs[name].row.get(f"{key}_verdict") for key in keys}
        return name + next(
            (f" ({each})" for each in ("fail", "incomplete", "pass") if each in found), ""
        )

    deviations = {labelled(name, "deviation"): run.deviation for name, run in runs.items()}
    figure = overlay_figure(deviations, mask=specification.deviation_mask)
    png = heading.save(figure, folder / "deviations.png", "Allan deviation")
    parts = [page.figure(png, f"Deviations as measured, with 68 % bounds.{note}")]
    if any(run.noise for run in runs.values()):
        spectra = {labelled(name, "phase_noise", "spurs"): run.noise for name, run in runs.items()}
        carriers_hz = [run.carrier_hz for run in runs.values()]
        figure = spectra_figure(spectra, carriers_hz, specification.phase_noise_mask)
        png = heading.save(figure, folder / "spectra.png", "Phase noise L(f)", None, PER_HERTZ)
        parts.append(page.figure(png, f"Phase noise, and spurs.{note}"))
    return parts
