"""How a result shows itself at a prompt and in a notebook: briefly, whatever its size."""

import dataclasses
import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

_LONGEST_VALUE = 90
_LONGEST_REPR = 800
_ROWS_AT_EACH_END = 12
# Findings are stored, and are the same as a command's, so they keep its words.
_FLAGS_IN_PYTHON = (
    "<p>Here a flag is the argument of that name, with its unit: "
    "<code>--rate</code> is <code>rate_hz</code>.</p>"
)


class Shown:
    """Gives a dataclass a short repr, and an HTML one with its `findings` and `rows()`."""

    def __init_subclass__(cls) -> None:
        # @dataclass writes a repr of every array, unless the class itself has one.
        if "__repr__" not in vars(cls):
            cls.__repr__ = Shown.__repr__  # type: ignore[method-assign]

    def _facts(self) -> Mapping[str, object]:
        """What to show, by the name of its attribute. Override it to choose."""
        names = [field.name for field in dataclasses.fields(self) if field.repr]  # type: ignore[arg-type]
        shown = [name for name in names if name != "warnings" and not name.startswith("_")]
        return {name: value for name in shown if (value := getattr(self, name)) is not None}

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={brief(value)}" for name, value in self._facts().items())
        if len(facts) > _LONGEST_REPR:
            facts = facts[:_LONGEST_REPR].rpartition(", ")[0] + ", …"
        codes = [*dict.fromkeys(finding["code"] for finding in getattr(self, "findings", ()))]
        return f"<{type(self).__name__} {facts}{f', findings={codes}' * bool(codes)}>"

    def _repr_html_(self) -> str:
        parts = [f"<strong>{type(self).__name__}</strong>"]
        if findings := getattr(self, "findings", ()):
            parts.append(_table(("finding", ""), (each.values() for each in findings), "left"))
            if any(" --" in each["message"] for each in findings):
                parts.append(_FLAGS_IN_PYTHON)
        facts = ((name, brief(value)) for name, value in self._facts().items())
        parts.append(_table((), facts, "left"))
        if rows := hasattr(self, "rows") and self.rows():
            cells = [[_cell(row.get(name)) for name in rows[0]] for row in rows]
            if len(cells) > 3 * _ROWS_AT_EACH_END:
                cells[_ROWS_AT_EACH_END:-_ROWS_AT_EACH_END] = [["…"] * len(rows[0])]
            parts.append(_table(list(rows[0]), cells, "right"))
        return f"<div>{''.join(parts)}</div>"


def rows_of(result: object, names: Sequence[str]) -> list[dict[str, Any]]:
    """The arrays of these names as rows, with None for NaN."""
    columns = (getattr(result, name).tolist() for name in names)
    return [
        {name: None if math.isnan(cell) else cell for name, cell in zip(names, row, strict=True)}
        for row in zip(*columns, strict=True)
    ]


def brief(value: object) -> str:
    """One short line about any value."""
    if isinstance(value, np.ndarray) and value.size > 4:
        return f"[{' × '.join(map(str, value.shape))} values]"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        # A carrier needs all its digits, and a deviation few.
        return f"{value:.13g}" if 1e4 <= abs(value) < 1e16 else f"{value:.4g}"
    if type(value).__format__ is not object.__format__ and dataclasses.is_dataclass(value):
        return format(value, ".4g")
    if isinstance(value, list | tuple | dict):
        instead = f"[{len(value)} items]"
        text = instead if len(value) > 8 else _listed(value)
    elif dataclasses.is_dataclass(value):
        instead = f"<{type(value).__name__}>"
        text = repr(value)
    else:
        text = repr(value)
        instead = text[: _LONGEST_VALUE - 1] + "…"
    return text if len(text) <= _LONGEST_VALUE else instead


def _listed(items: Sequence[Any] | Mapping[Any, Any]) -> str:
    if isinstance(items, Mapping):
        return "{" + ", ".join(f"{key}: {brief(item)}" for key, item in items.items()) + "}"
    return "[" + ", ".join(map(brief, items)) + "]"


def _cell(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else brief(value)


def _table(headings: Sequence[str], rows: Iterable[Iterable[object]], align: str) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        opening = f'<{tag} style="text-align:{align}">'
        return f"<tr>{''.join(f'{opening}{html.escape(str(c))}</{tag}>' for c in cells)}</tr>"

    lines = [line("th", headings)] * bool(headings) + [line("td", row) for row in rows]
    return f"<table>{''.join(lines)}</table>"
