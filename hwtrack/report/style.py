"""The look that all figures share."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from drivers.atomic import write_atomically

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
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 3})
    write_atomically(path, buffer.getvalue())
    return buffer.getvalue()
