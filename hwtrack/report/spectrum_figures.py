"""Figures of phase noise."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import AutoMinorLocator

from calibration.estimates import NoiseFit
from calibration.fitting.model import spectrum_terms
from calibration.record import PhaseRecord
from calibration.stability.spectrum import PhaseNoise
from calibration.stability.spectrum.results import OneSidedLine, Spur
from drivers.units import with_prefix
from hwtrack.analysis.bench.curve import Curve
from hwtrack.report import style
from hwtrack.report.numbers import decibels, line_text
from hwtrack.report.stability_figures import draw_limits
from hwtrack.sources.stored_spectra import MeasuredSpectrum

_MOST_NAMED_LINES = 8
_DASHES = ("--", ":", "-.", (0, (8, 2)))  # once the colours are used up
# A label's size, as shares of the axes.
_CHARACTER_WIDTH, _LINE_HEIGHT = 0.0095, 0.042


def spectrum_figure(
    spectrum: MeasuredSpectrum,
    fit: NoiseFit | None = None,
    record: PhaseRecord | None = None,
    floor: PhaseNoise | None = None,
    mask: Curve | None = None,
    spur_limit_dbc: float | None = None,
    *,
    axis: Any = None,
) -> Figure:
    """L(f) with its bounds and lines, the AM noise, and `fit` if it describes `record`."""
    figure, axis = _new_figure(axis)
    noise, marks = spectrum.noise, set[str]()
    _draw_noise(axis, noise, "Phase noise L(f)", style.BLUE, marks)
    if spectrum.am:
        _draw_noise(axis, spectrum.am, "AM noise", style.ORANGE, marks, minor=True)
    _explain(axis, marks)
    if noise.floor_dbc_hz is not None:
        label = "Floor of the averages so far"
        axis.plot(noise.offset_hz, noise.floor_dbc_hz, color=style.GREY, linewidth=1, label=label)
    _draw_lines(axis, spectrum)
    draw_limits(axis, floor, mask)
    if spur_limit_dbc is not None:
        label = f"Spur limit, {decibels(spur_limit_dbc, 'dBc', 0)}"
        axis.plot(
            noise.offset_hz[[0, -1]],
            [spur_limit_dbc] * 2,
            "--",
            color=style.CRIMSON,
            lw=1,
            label=label,
        )
    bottom, top = axis.get_ylim()
    axis.set_ylim(bottom - 3, top + 0.04 * (top - bottom) + 3)
    if fit and fit.adequate and record is not None:
        _draw_fit(axis, fit, record, noise)
    _name_lines(
        axis, [*noise.spurs, *spectrum.one_sided, *(spectrum.am.spurs if spectrum.am else ())]
    )
    style.add_legend(axis)
    return figure


def spectra_figure(
    spectra: Mapping[str, PhaseNoise | None],
    carriers_hz: Sequence[float | None],
    mask: Curve | None = None,
    *,
    axis: Any = None,
) -> Figure:
    """L(f) of several runs, by name. Where their carriers differ, the legend gives each."""
    figure, axis = _new_figure(axis)
    marks = set[str]()
    carriers = [f" at {with_prefix(hz, 'Hz', 3)}" if hz else "" for hz in carriers_hz]
    runs = zip(style.looks(), spectra.items(), carriers, strict=False)
    for index, ((colour, marker), (name, noise), carrier) in enumerate(runs):
        if noise is None:  # it keeps its colour from the plot of deviations
            continue
        label = style.plain_label(name) + carrier * (len(set(carriers)) > 1)
        _draw_noise(axis, noise, label, colour, marks, minor=True)
        if index >= len(style.COLOURS):
            line = next(line for line in axis.lines[::-1] if line.get_label() == label)
            line.set_linestyle(_DASHES[(index // len(style.COLOURS) - 1) % len(_DASHES)])
        places = np.reshape([(spur.offset_hz, spur.level_dbc) for spur in noise.spurs], (-1, 2))
        axis.plot(*places.T, marker, color=colour, markersize=4)
    _explain(axis, marks)
    if any(noise and noise.spurs for noise in spectra.values()):
        axis.plot([], [], "o", color=style.GREY, markersize=4, label="Spurs (dBc)")
    draw_limits(axis, None, mask)
    style.add_legend(axis)
    return figure


def _new_figure(axis: Any) -> tuple[Figure, Any]:
    figure, axis = style.canvas(axis, style.TALL_IN)
    axis.set(xscale="log", xlabel="Offset from the carrier (Hz)", ylabel="Noise (dBc/Hz)")
    axis.yaxis.set_minor_locator(AutoMinorLocator(2))
    axis.tick_params(axis="y", which="minor", length=0)
    axis.grid(axis="y", which="minor", **style.MINOR_GRID)
    return figure, axis


def _draw_noise(
    axis: Any, noise: PhaseNoise, label: str, colour: str, marks: set[str], minor: bool = False
) -> None:
    """Adds to `marks` the kinds of point that need explaining."""
    at, level = noise.offset_hz, noise.level_dbc_hz
    bounded = noise.upper_bound & ~noise.spoiled
    sound = np.where(bounded | noise.spoiled, np.nan, level)
    look = {"color": colour, "linewidth": 1 if minor else 1.6, "zorder": 2.5 if minor else 3}
    axis.plot(at, sound, label=label, **look)
    alone = ~np.isnan(sound) & np.isnan([np.nan, *sound[:-1]]) & np.isnan([*sound[1:], np.nan])
    axis.plot(at[alone], level[alone], ".", markersize=4, **look)
    if not minor:
        band = {"where": ~np.isnan(sound), "color": colour, "alpha": 0.2, "lw": 0}
        axis.fill_between(at, noise.low_dbc_hz, noise.high_dbc_hz, **band)
    for marker, where in (("v", bounded), ("x", noise.spoiled)):
        if where.any():
            axis.plot(
                at[where],
                level[where],
                marker,
                markersize=2.5 if minor else 4,
                fillstyle="none",
                mew=0.7,
                **look,
            )
            marks.add(marker)


def _explain(axis: Any, marks: set[str]) -> None:
    for marker, label in (("v", "Upper bound"), ("x", "Spoiled, not judged")):
        if marker in marks:
            axis.plot(
                [],
                [],
                marker,
                color=style.BLACK,
                markersize=4,
                fillstyle="none",
                mew=0.7,
                label=label,
            )


def _draw_lines(axis: Any, spectrum: MeasuredSpectrum) -> None:
    curve = Curve.of(spectrum.noise)
    kinds = (
        (spectrum.noise.spurs, "D", style.BLUE, "Spurs (dBc)"),
        (spectrum.am.spurs if spectrum.am else (), "D", style.ORANGE, "AM spurs (dBc)"),
        (spectrum.one_sided, "s", style.PURPLE, "One-sided lines (dBc)"),
    )
    for lines, marker, colour, label in kinds:
        if lines:
            at, level = np.array([(abs(line.offset_hz), line.level_dbc) for line in lines]).T
            axis.vlines(at, curve.between(curve.value, at), level, colour, lw=0.7, alpha=0.6)
            axis.plot(at, level, marker, color=colour, markersize=3.5, label=label)


def _name_lines(axis: Any, lines: list[Spur | OneSidedLine]) -> None:
    """The strongest first, each where it covers no other label and no line's mark."""
    (left, right), (bottom, top) = np.log(axis.get_xlim()), axis.get_ylim()
    lines = sorted(lines, key=lambda line: -line.level_dbc)[:_MOST_NAMED_LINES]
    marks = [
        (
            (math.log(abs(line.offset_hz)) - left) / (right - left),
            (line.level_dbc - bottom) / (top - bottom),
        )
        for line in lines
    ]
    taken = [(x, y, 0.006, 0.006) for x, y in marks]  # middles, and half of each size
    for line, (x, y) in zip(lines, marks, strict=True):
        text = line_text(line.offset_hz, line.level_dbc)
        if isinstance(line, OneSidedLine) and line.is_receivers:
            text = f"{line.name}, {decibels(line.level_dbc, 'dBc', 0)}"
        wide, high = len(text) * _CHARACTER_WIDTH / 2, _LINE_HEIGHT / 2
        above, aside = min(max(x, wide), 1 - wide), wide + 0.012
        for across, up in (
            (above, y + 0.032),
            (x + aside, y),
            (x - aside, y),
            (x + aside, y - 0.03),
            (x - aside, y - 0.03),
            (above, y + 0.075),
        ):
            is_free = wide <= across <= 1 - wide and not any(
                abs(across - other_x) < wide + other_wide and abs(up - other_y) < high + other_high
                for other_x, other_y, other_wide, other_high in taken
            )
            if is_free:
                taken.append((across, up, wide, high))
                place = {"transform": axis.transAxes, "ha": "center", "va": "center", "zorder": 5}
                paper = {"color": "white", "alpha": 0.75, "pad": 0.5, "linewidth": 0}
                axis.text(across, up, text, fontsize="x-small", bbox=paper, **place)
                break


def _draw_fit(axis: Any, fit: NoiseFit, record: PhaseRecord, noise: PhaseNoise) -> None:
    """Over the record's own band. A filtered record's curve is corrected, so the terms are bare."""
    at = noise.offset_hz[noise.offset_hz * record.period_s <= 0.5]
    terms = spectrum_terms(at, record.period_s)
    if averaging_s := record.filter.averaging_s:
        terms = np.array(
            [np.full(len(at), averaging_s), (math.tau * at) ** -2, (math.tau * at) ** -4]
        )
    total = np.array([fit.r_s2.value, fit.q1_s.value, fit.q2_hz.value]) @ terms
    level = 10 * np.log10((total * record.radians_per_second**2).clip(1e-99))
    axis.plot(at, level, "--", color=style.BLACK, linewidth=0.9, label="Three-term fit", zorder=4)
