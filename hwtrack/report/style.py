"""The look that all figures share."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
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
GREY, BLACK = "#777777", "#222222"
WIDE_IN, PAIR_IN = (7.2, 3.0), (7.2, 3.3)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DOTS_PER_INCH = 130


def new_figure(
    rows: int = 1, columns: int = 1, size_in: tuple[float, float] = (7.2, 4.2)
) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row. It needs no screen and leaves pyplot alone."""
    figure = Figure(figsize=size_in, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axis in axes:
        axis.set_prop_cycle(color=COLOURS)
        axis.grid(color="#E4E4E4", linewidth=0.7)
        axis.set_axisbelow(True)
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain_label(text: str) -> str:
    """A user's text as a label: matplotlib would read $…$ as mathematics and hide a leading _."""
    return text.replace("$", r"\$").lstrip("_")


def save_png(figure: Figure, path: Path) -> bytes:
    """Write the figure, and return the file's content."""
    for axes in figure.axes:
        _lighten_log_axis(axes.xaxis)
        _lighten_log_axis(axes.yaxis)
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
    decimal = low > 2e-4 and high < 5e4
    axis.set_major_formatter(lambda value, _: f"{value:g}" if decimal else _power_of_ten(value))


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
