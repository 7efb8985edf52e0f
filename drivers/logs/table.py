"""Columns of numbers as a file holds them, before anything is known of their meaning."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import numpy as np

from drivers.findings import Finding
from drivers.logs.headings import Heading, parse_heading
from drivers.logs.log import Values
from drivers.reading.stored import quoted

PREVIEW_ROWS = 200


class Form(Enum):
    """What a cell holds. A date, with or without a time, and a time of day are read as seconds."""

    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()
    EMPTY = auto()


@dataclass(frozen=True, eq=False)
class Column:
    """`index` counts from 0, `name` may be empty, and `preview` holds the first values.

    `cell_unit` is set where each cell carries its own unit; values are then in that one.
    """

    index: int
    name: str
    preview: Values
    form: Form = Form.NUMBER
    cell_unit: str = ""

    @cached_property
    def heading(self) -> Heading:
        return parse_heading(f"{self.name} ({self.cell_unit})" if self.cell_unit else self.name)

    @property
    def finite(self) -> Values:
        return self.preview[np.isfinite(self.preview)]

    @property
    def distinct(self) -> int:
        return len(np.unique(self.finite))

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" {quoted(self.name)}" if self.name else "")


@dataclass
class Table:
    """`remarks` are the lines above the data. `read` gives whole columns of equal length, once.

    A column of text holds indices into `labels`. Reading also finds `repeats`, the rows above
    which the same header comes again, and counts the `unread_lines`. `following` gives the table
    under the next header that differs. Dates whose order stays open leave `sure_of_dates` false.
    """

    format_name: str
    file_name: str
    columns: list[Column]
    read: Callable[[list[Column]], list[Values]]
    remarks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)
    unread_lines: int = 0
    sure_of_dates: bool = True
    following: Callable[[], "Table | None"] = lambda: None

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Finding(code, message))

    def parts(self) -> Iterator["Table"]:
        part: Table | None = self
        while part:
            yield part
            part = part.following()

    def shown(self, column: "Column", value: float) -> str:
        """A cell as the file has it, near enough."""
        return self.labels[int(value)] if column.form is Form.TEXT else f"{value:.15g}"


def table_of_arrays(
    format_name: str, file_name: str, arrays: list[tuple[str, np.ndarray]]
) -> Table:
    """A table of named series that are already in memory."""

    def floats(array: np.ndarray) -> Values:
        with np.errstate(invalid="ignore", over="ignore"):  # signalling NaNs, long doubles
            return array.astype(np.float64)

    columns = [
        Column(index, name, floats(array[:PREVIEW_ROWS]))
        for index, (name, array) in enumerate(arrays)
    ]
    return Table(
        format_name,
        file_name,
        columns,
        lambda wanted: [floats(arrays[column.index][1]) for column in wanted],
    )
