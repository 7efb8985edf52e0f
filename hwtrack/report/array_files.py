"""The report of an array's run or of its replay, and its figures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calibration.estimates import Estimate
from drivers.atomic import write_atomically
from drivers.units import counted, with_prefix
from hwtrack.closed_loop.recorded.history import ArrayHistory
from hwtrack.closed_loop.recorded.replaying import ArrayReplay
from hwtrack.closed_loop.recorded.timeline import figures_of
from hwtrack.report import page, style
from hwtrack.report.numbers import date_text, decibels
from hwtrack.report.tables import save_csv

_MOST_LINKS_DRAWN, _MOST_EVENTS = 12, 200
_FAINT = "#AAAAAA"
_MEANS = {
    "beam_db": "Beam",
    "null_db": "Null",
    "null_all_db": "Null, with soundings",
    "evm_db": "EVM",
}
_REPLAY = (
    "These are scores on the recorded soundings, not measured power. Between soundings, the "
    "channel is a reference tracker's prediction plus its share of the next measured error. "
    "Fading, echoes, distortion and late samples are not seen."
)


def power_figure(
    shown: ArrayHistory | ArrayReplay, roles: tuple[str, ...] = ("beam", "null"), axis: Any = None
) -> Figure:
    """Beam and null against time, with their forecasts."""
    figure, axis = style.canvas(axis, style.WIDE_IN)
    line, is_replay = shown.timeline, isinstance(shown, ArrayReplay)
    for role in roles:
        colour, dark = (style.BLUE, style.BLACK) if role == "beam" else (style.RED, style.DARK_GREY)
        curves = [
            (line, f"{role}_db", "replayed" if is_replay else "measured", colour, "-"),
            (line, f"forecast_{role}_db", "forecast", dark, "--"),
        ]
        if isinstance(shown, ArrayReplay):
            curves.insert(0, (shown.recorded.timeline, f"{role}_db", "measured", _FAINT, "-"))
        for source, key, label, tone, dashes in curves:
            if key in source.series:
                axis.plot(
                    source.time_s,
                    source.series[key],
                    dashes,
                    color=tone,
                    linewidth=1.1,
                    label=f"{role.capitalize()}, {label}",
                )
    axis.set_ylabel("Against incoherent (dB)")
    axis.ticklabel_format(useOffset=False)
    return _against_time(figure, axis, shown)


def _against_time(figure: Figure, axis: Any, shown: ArrayHistory | ArrayReplay) -> Figure:
    end_s = max(shown.timeline.time_s, default=1.0)
    axis.axvspan(
        0, min(shown.timeline.scored_s, end_s), color="#EEEEEE", zorder=0, label="Not scored"
    )
    axis.set(xlabel="Time (s)", xlim=(0, end_s))
    style.add_legend(axis)
    return figure


def _link_figure(history: ArrayHistory) -> Figure:
    figure, axis = style.canvas(None, style.WIDE_IN)
    config, time_s = history.run.config, history.timeline.time_s
    links = [*np.ndindex(history.error_deg2.shape[1:])]
    for number, (row, column) in enumerate(links):
        name = style.plain_label(
            f"{config.transmitters[column].name} to {config.receivers[row].name}"
        )
        look = {"label": name, "linestyle": "-" if number < len(style.COLOURS) else ":"}
        look = look if len(links) <= _MOST_LINKS_DRAWN else {"color": style.SKY}
        axis.plot(time_s, np.sqrt(history.error_deg2[:, row, column]), linewidth=0.8, **look)
    stated = np.ma.masked_invalid(history.stated_deg2).mean(axis=(1, 2))
    axis.plot(
        time_s, np.sqrt(stated.filled(np.nan)), "--", color=style.BLACK, label="Stated, all links"
    )
    axis.set(ylabel="RMS error (°)", ylim=(0, 4 * max(link["rms_deg"] for link in history.links())))
    return _against_time(figure, axis, history)


def _on_air_figure(shown: ArrayHistory | ArrayReplay) -> Figure:
    figure, axis = style.canvas(None, (7.2, 1.8))
    axis.plot(
        shown.timeline.time_s,
        100 * shown.timeline.series["on_air"].clip(0, 1),
        label="Payload on air",
    )
    axis.set(ylabel="On air (%)", ylim=(-3, 103))
    return _against_time(figure, axis, shown)


def _means(shown: ArrayHistory | ArrayReplay) -> str:
    figures, intervals = figures_of(shown.result), shown.intervals
    columns = {"Measured": (figures, intervals, ""), "Forecast": (figures, intervals, "forecast_")}
    if isinstance(shown, ArrayReplay):
        measured = figures_of(shown.recorded.result), shown.recorded.intervals, ""
        columns = {
            "Replayed": columns["Measured"],
            "Its forecast": columns["Forecast"],
            "Run, measured": measured,
        }
    receivers = {f"receivers_db.{name}": f"At {name}" for name in shown.result.receivers_db}
    names = _MEANS | (receivers if len(receivers) > 2 else {}) | {"on_air": "On air"}
    rows = [
        [name, *(mean_text(prefix + key, *known) for *known, prefix in columns.values())]  # type: ignore[arg-type]
        for key, name in names.items()
        if key in figures
    ]
    return page.table(["", *columns], rows, text=1, cards=True)


def mean_text(key: str, figures: Mapping[str, float], intervals: Mapping[str, Estimate]) -> str:
    if key not in figures:
        return ""
    scale, unit, digits = (1, "dB", 2) if "_db" in key else (100, "%", 1)
    spread = (
        f" ± {scale * (intervals[key].high - figures[key]):.{digits}f}" if key in intervals else ""
    )
    return f"{decibels(scale * figures[key], digits=digits)}{spread} {unit}"


def _link_table(history: ArrayHistory) -> str:
    rows = [
        [
            f"{link['transmitter']} to {link['receiver']}",
            f"{link['rms_deg']:.2f}"
            + (f" ± {link['high_deg'] - link['rms_deg']:.2f}" if link["high_deg"] else ""),
            f"{link['stated_deg']:.2f}",
        ]
        for link in history.links()
    ]
    return page.table(["Link", "RMS error (°)", "Stated (°)"], rows, text=1)


def _conditions(history: ArrayHistory, algorithms: Mapping[str, str]) -> str:
    config, header = history.run.config, history.run.header
    named = {"tracker": config.tracker, "precoder": config.precoder, **header.plugins}
    rows = [
        [
            "Nodes",
            f"{counted(len(config.transmitters), 'transmitter')}, "
            f"{counted(len(config.receivers), 'receiver')}",
        ],
        ["Radios", "as configured" if header.seed is None else f"simulated, seed {header.seed}"],
        ["Carrier", with_prefix(config.carrier_hz, "Hz", 7)],
        ["Update period", with_prefix(config.update_period_s, "s")],
        ["Payload", config.payload.kind],
        *([f"Recorded {role}", name] for role, name in named.items()),
        *([f"Replayed {role}", name] for role, name in algorithms.items()),
        ["Scored", f"{history.result.measured_s:.1f} s of {header.duration_s:.1f} s"],
        ["Software", header.software],
    ]
    return page.table([], rows, text=2)


def write_array_report(shown: ArrayHistory | ArrayReplay, folder: str | Path) -> dict[str, str]:
    """Write report.html, its figures and timeline.csv, and return their paths.

    Args:
        shown: From `load_array_run` or `replay_array`.
        folder: Where to write them.
    """
    folder, is_replay = Path(folder), isinstance(shown, ArrayReplay)
    history = shown.recorded if isinstance(shown, ArrayReplay) else shown
    files = {"report": str(folder / "report.html")}

    def picture(name: str, figure: Figure, caption: str) -> str:
        files[name] = str(folder / f"{name}.png")
        return page.figure(style.save_png(figure, Path(files[name])), caption)

    notes = "Powers are against the same transmitters sending incoherently. Intervals are 68.3 %."
    if ideal := mean_text("ideal_beam_db", figures_of(shown.result), shown.intervals):
        notes += f" Zero forcing with no phase error would give a beam of {ideal}."
    parts = [page.box([_means(shown), page.paragraph(f"{notes} {_REPLAY * is_replay}")])]
    if shown.warnings:
        parts.append(page.box([page.bullets(shown.warnings)], caution=True))
    if shown.result.beam_db is not None and (rows := shown.rows()):
        save_csv(rows, folder / "timeline.csv")
        files["timeline"] = str(folder / "timeline.csv")
        parts.append(page.heading("Against time"))
        for role in ("beam", "null"):
            if f"{role}_db" in shown.timeline.series:
                parts.append(
                    picture(
                        role, power_figure(shown, (role,)), f"Mean power at the {role}'s receivers."
                    )
                )
        parts.append(
            picture(
                "on-air",
                _on_air_figure(shown),
                "The share of time with a payload. Soundings and muting take the rest.",
            )
        )
    if history.links() and not is_replay:
        caption = "Each sounding less its prediction. It includes the sounding's own noise."
        parts += [
            page.heading("Links"),
            picture("links", _link_figure(history), caption),
            _link_table(history),
        ]
    parts += [
        page.heading("The run"),
        _conditions(history, shown.algorithms if isinstance(shown, ArrayReplay) else {}),
    ]
    if events := history.run.events():
        listed = [[f"{each.time_s:.2f} s", each.node, each.what] for each in events[:_MOST_EVENTS]]
        title = counted(len(events), "event") + f", of which the first {_MOST_EVENTS}" * (
            len(events) > _MOST_EVENTS
        )
        parts.append(page.folded(title, page.table(["Time", "Node", "Event"], listed, text=3)))
    subtitle = (
        f"{'Replay of an array' if is_replay else 'Array'} run, "
        f"{date_text(history.run.header.started_utc_s)}"
    )
    write_atomically(
        Path(files["report"]), page.page(history.run.config.title, subtitle, parts).encode()
    )
    return files
