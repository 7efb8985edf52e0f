"""What commands print. Results go to standard output; progress and warnings to standard error."""

import functools
import logging
import math
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from drivers.json_text import json_bytes

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_BEFORE_UNIT = re.compile(r"(?<=\d) (?=%|[a-zA-Zµ]{1,3}\b)")
_PLAIN_PROGRESS_EVERY_S = 5.0
_BAR_AFTER_S, _MANY_STEPS = 0.5, 1e6


def say(text: str = "") -> None:
    """Print part of the result."""
    print(_harmless(text), flush=True)


def tell(text: str) -> None:
    """Print news that is not the result."""
    print(_harmless(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"Warning: {warning}")


def _harmless(text: str) -> str:
    """Names from files may hold escape sequences, which a terminal would obey."""
    return _CONTROL_CHARACTERS.sub("?", text.encode(errors="replace").decode())


def print_json(result: Any) -> None:
    print(json_bytes(result).decode(), flush=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text: int = 0) -> None:
    """Columns of numbers, aligned right, after `text` columns that are aligned left."""
    lines = [headings, *rows]
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if column < text else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        say(("  " + "  ".join(cells)).rstrip())


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A progress bar, or a line now and then in a log. Call the result with the amount done."""
    if sys.stderr.isatty():
        with _bar(description, total) as report:
            yield report
        return
    told_at = time.monotonic()

    def tell_now_and_then(done: float) -> None:
        nonlocal told_at
        if time.monotonic() - told_at > _PLAIN_PROGRESS_EVERY_S:
            told_at = time.monotonic()
            tell(f"{description}: {done / total:.0%}" if total else f"{description}: {done:.0f}")

    yield tell_now_and_then


@contextmanager
def _bar(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Work in many small steps is often over before a bar could load, so its bar comes later."""
    due_at = time.monotonic() + _BAR_AFTER_S if (total or 0) > _MANY_STEPS else -math.inf
    with ExitStack() as shown:

        @functools.cache
        def show() -> Callable[..., None]:
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            task = shown.enter_context(bar).add_task(escape(_harmless(description)), total=total)
            return functools.partial(bar.update, task)

        def report(done: float) -> None:
            if time.monotonic() > due_at:
                show()(completed=done)

        report(0)
        yield report


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def show_log_messages() -> None:
    """Library code has no terminal; it gives its news to the logger named "hwtrack"."""
    logger = logging.getLogger("hwtrack")
    logger.setLevel(logging.INFO)
    logger.handlers = [_Teller()]


def print_facts(facts: Iterable[tuple[str, str]]) -> None:
    """Labelled lines, wrapped to the terminal."""
    width = min(shutil.get_terminal_size((100, 0)).columns, 100)
    for label, fact in facts:
        indents: dict[str, Any] = {"initial_indent": f"{label:<10}", "subsequent_indent": " " * 10}
        glued = _BEFORE_UNIT.sub("\xa0", fact)
        lines = textwrap.fill(
            glued, width, break_long_words=False, break_on_hyphens=False, **indents
        )
        say(lines.replace("\xa0", " "))
