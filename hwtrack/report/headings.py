"""What a plot says about itself, so that it can be sent on its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from calibration.record import PhaseRecord
from drivers.times import duration_text
from drivers.units import with_prefix
from hwtrack.analysis.bench.mask import Verdict
from hwtrack.analysis.bench.naming import unit_name
from hwtrack.analysis.bench.splicing import finest
from hwtrack.report import style
from hwtrack.report.facts import bandwidth_text
from hwtrack.report.numbers import date_text

_HEIGHT_IN, _MARGIN_IN, _TITLE_LINE_IN = 0.52, 0.08, 0.25
_LONGEST_TITLE = 60
PER_HERTZ = "noise in a bandwidth of 1 Hz"
_VERDICT_COLOURS = {"pass": "#007A59", "fail": "#B83D00", "incomplete": "#8A5F00"}


@dataclass(frozen=True)
class PlotHeading:
    """`name` is that of what was measured. `conditions` and `bandwidth` are phrases."""

    name: str
    conditions: tuple[str, ...]
    bandwidth: str = ""

    @classmethod
    def of(cls, record: PhaseRecord, name: str | None = None) -> "PlotHeading":
        carrier_hz = record.nominal_hz or record.carrier_hz
        carrier = [f"carrier {with_prefix(carrier_hz, 'Hz', 7)}"] if carrier_hz else []
        if record.epoch_utc_s is None:
            date = f"analysed {date_text()}"
        else:
            date = f"measured {date_text(record.epoch_utc_s + record.start_s)}"
        length = f"{duration_text(len(record) * record.period_s)} of data"
        name = unit_name(record) if name is None else name
        return cls(
            name, (*carrier, length, date), bandwidth_text(finest(record).noise_bandwidth_hz)
        )

    @classmethod
    def shared_by(cls, headings: Sequence["PlotHeading"], name: str = "") -> "PlotHeading":
        """What holds for all of several runs."""
        shared = [
            phrase
            for phrase in headings[0].conditions
            if all(phrase in each.conditions for each in headings) and "analysed" not in phrase
        ]
        if not any(phrase.startswith("measured") for phrase in shared):
            shared.append(f"analysed {date_text()}")
        bandwidths = {each.bandwidth for each in headings}
        bandwidth = bandwidths.pop() if len(bandwidths) == 1 else "noise bandwidths differ"
        return cls(name, tuple(shared), bandwidth)

    def save(
        self,
        figure: Figure,
        path: Path,
        title: str,
        verdict: Verdict | None = None,
        bandwidth: str | None = None,
    ) -> bytes:
        """Write `figure` under this heading, and return the file's content.

        `bandwidth` takes the place of the record's own.
        """
        width_in, height_in = figure.get_size_inches() + (0, _HEIGHT_IN)  # noqa: RUF005
        figure.set_size_inches(width_in, height_in)
        below = 1 - _HEIGHT_IN / height_in
        figure.set_layout_engine(ConstrainedLayoutEngine(rect=(0, 0, 1, below)))
        left, top = _MARGIN_IN / width_in, 1 - _MARGIN_IN / height_in
        room = _LONGEST_TITLE - len(title) - len(verdict or "")
        name = self.name if len(self.name) <= room else f"…{self.name[1 - room :]}"
        named = f"{style.plain_label(name)}: {title}" if name else title
        figure.text(left, top, named, va="top", fontsize="large", fontweight="bold")
        phrases = [*self.conditions, self.bandwidth if bandwidth is None else bandwidth]
        details = ", ".join(filter(None, phrases))
        figure.text(
            left,
            top - _TITLE_LINE_IN / height_in,
            details[0].upper() + details[1:],
            va="top",
            fontsize="small" if len(details) < 105 else "x-small",
            color=style.DARK_GREY,
        )
        if verdict:
            badge = {"boxstyle": "round,pad=0.25", "color": _VERDICT_COLOURS[verdict]}
            place = {"va": "top", "ha": "right", "fontweight": "bold", "color": "white"}
            figure.text(1 - 1.5 * left, top, verdict.upper(), place, bbox=badge)
        return style.save_png(figure, path)
