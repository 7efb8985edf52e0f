"""The look that all figures share."""

import io
import math
import re
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.ticker import LogFormatter, LogLocator, MaxNLocator, NullLocator

from calibration.arrays import Floats
from drivers.atomic import write_atomically
from drivers.units import prefix_for

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
CRIMSON = "#A50026"  # for limits, apart from every curve
GREY, DARK_GREY, BLACK = "#777777", "#555555", "#222222"
WIDE_IN, PAIR_IN, TALL_IN = (7.2, 3.0), (7.2, 3.3), (7.2, 4.3)
MINOR_GRID: dict[str, Any] = {"color": "#F0F0F0", "linewidth": 0.5}
_MARKERS = "os^Dv"
_LONGEST_LABEL, _LEGEND_CHARACTERS, _LEGEND_ROW_IN = 80, 104, 0.19
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DOTS_PER_INCH = 130
_MOST_RULED_DECADES = 10


class _OwnFigure(Figure):
    """One whose size and margins are ours to change."""


def new_figure(
    rows: int = 1, columns: int = 1, size_in: tuple[float, float] = (7.2, 4.2)
) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row. It needs no screen and leaves pyplot alone."""
    figure = _OwnFigure(figsize=size_in, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axis in axes:
        axis.set_prop_cycle(color=COLOURS)
        axis.grid(color="#DADADA", linewidth=0.7)
        axis.set_axisbelow(True)
        axis.spines[["top", "right"]].set_visible(False)
        axis.spines[:].set_in_layout(False)  # labels lie further out, and measuring ticks is slow
    return figure, axes


def canvas(axis: Any, size_in: tuple[float, float]) -> tuple[Figure, Any]:
    """The caller's own axes with a grid, or else new ones, with their figure."""
    if axis is None:
        figure, (axis,) = new_figure(size_in=size_in)
        return figure, axis
    axis.grid(color="#DADADA", linewidth=0.7)
    axis.grid(which="minor", **MINOR_GRID)
    axis.set_axisbelow(True)
    return axis.figure, axis


def plain_label(text: str) -> str:
    """A user's text as a label: matplotlib would read $…$ as mathematics and hide a leading _."""
    printable = "".join(character if character.isprintable() else "?" for character in text)
    if len(printable) > _LONGEST_LABEL:
        printable = f"{printable[:20]}…{printable[21 - _LONGEST_LABEL :]}"
    return re.sub("^_", "\u200b_", printable.replace("$", r"\$"))


def looks() -> Iterator[tuple[str, str]]:
    """A colour and a marker for each of many curves."""
    return zip(cycle(COLOURS), cycle(_MARKERS))


def add_legend(axis: Any) -> None:
    """Under the axes, in as many columns as fit; but inside them in a figure of the caller's."""
    figure, labels = axis.figure, axis.get_legend_handles_labels()[1]
    if not isinstance(figure, _OwnFigure):
        for text in axis.legend(fontsize="x-small").get_texts():
            _make_drawable(text)
        return
    columns = max(1, min(4, _LEGEND_CHARACTERS // (max(map(len, labels)) + 9)))
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_IN * math.ceil(len(labels) / columns))
    figure.legend(loc="outside lower center", ncols=columns, fontsize="small", frameon=False)


def save_png(figure: Figure, path: Path) -> bytes:
    """Write the figure, and return the file's content."""
    for axes in figure.axes:
        _lighten_log_axis(axes.xaxis)
        _lighten_log_axis(axes.yaxis)
    for text in [*figure.texts, *(text for key in figure.legends for text in key.get_texts())]:
        _make_drawable(text)
    figure.set_dpi(_DOTS_PER_INCH)
    buffer = io.BytesIO()
    # savefig would lay the figure out and draw it twice.
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    write_atomically(path, buffer.getvalue())
    return buffer.getvalue()


def _lighten_log_axis(axis: Any) -> None:
    """Typeset labels and dozens of minor ticks take most of a logarithmic plot's drawing time."""
    if not isinstance(axis.get_major_formatter(), LogFormatter):
        return
    low, high = sorted(axis.get_view_interval())
    if high < 2 * low:
        axis.set_major_locator(MaxNLocator(5))
    elif high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_minor_locator(NullLocator())
    _draw_minor_grid(axis, low, high)
    decimal = low > 2e-4 and high < 5e4
    axis.set_major_formatter(lambda value, _: f"{value:g}" if decimal else _power_of_ten(value))


def _draw_minor_grid(axis: Any, low: float, high: float) -> None:
    decades = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    multiples = range(1, 10) if len(decades) <= _MOST_RULED_DECADES else [1]
    places = [at for at in np.outer(10.0**decades, multiples).flat if low < at < high]
    axes, order = axis.axes, 1 if axis.axis_name == "x" else -1
    rules = [[(at, 0)[::order], (at, 1)[::order]] for at in places]
    transform = axes.get_xaxis_transform() if order == 1 else axes.get_yaxis_transform()
    lines = LineCollection(rules, transform=transform, zorder=0, **MINOR_GRID)
    axes.add_collection(lines, autolim=False)


def _make_drawable(text: Any) -> None:
    """A name in another script takes an installed font that has it, or else shows its codes."""
    lacking = _lacking(text.get_text(), findfont(text.get_fontproperties()))
    families = list(text.get_fontfamily())
    for font in fontManager.ttflist if lacking else ():
        if "Last Resort" not in font.name and (font.style, font.weight) == ("normal", 400):
            left = _lacking("".join(lacking), font.fname)
            families += [font.name] * (left != lacking)
            lacking = left
            text.set_fontweight("normal")
    text.set_fontfamily(families)
    text.set_text(text.get_text().translate({ord(each): f"[{ord(each):X}]" for each in lacking}))


def _lacking(text: str, font_path: str) -> set[str]:
    unusual = {character for character in text if not character.isascii()}
    return {each for each in unusual if not get_font(font_path).get_char_index(ord(each))}


def _power_of_ten(value: float) -> str:
    digits, exponent = f"{value:.3e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(digits) == 1 else f"{float(digits):g}×{power}"


def prefixed_unit(values: Floats, unit: str, larger: bool = True) -> tuple[float, str]:
    """A divisor and the unit that suit `values`, such as (1e-9, "ns"). `larger` allows k and M."""
    largest = float(np.nanmax(np.abs(values), initial=0.0))
    if not largest or (largest >= 1 and not larger):
        return 1.0, unit
    exponent, prefix = prefix_for(largest)
    return 10.0**exponent, prefix + unit
