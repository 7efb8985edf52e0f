"""Errors that name Python's arguments.

An error is worded once, for the command line. Each flag is an argument's name less its unit, so
the public functions can restate it.
"""

import functools
import inspect
import os
import re
from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any

from drivers.units import parse_hertz, parse_seconds

# The mathematics knows no flags, and its functions are passed around and compared.
_WORDED_WITH_FLAGS = tuple(
    f"hwtrack.{layer}."
    for layer in ("notebook", "jobs", "analysis", "closed_loop", "consensus", "sources", "report")
)
_FLAG = re.compile(r"(?<![\w`'\"/.-])(?:--([a-z][a-z0-9-]*)|-(o)\b)(?: (-?\d[\w.+-]*\w|\d))?")
_UNITS = "(_(hz|s|db|dbhz|dbc|deg|m_s2))?"
_OTHER_NAMES = {"o": "(output|folder|path)", "stop": "duration", "latency": "latenc(y|ie)"}
_PARSERS = {"_hz": parse_hertz, "_s": parse_seconds}


def in_python_terms(public: Any, name: str) -> Any:
    """`public`, whose errors name its arguments where they named flags."""
    if not (inspect.isfunction(public) and public.__module__.startswith(_WORDED_WITH_FLAGS)):
        return public

    takes_record = next(iter(inspect.signature(public).parameters), "") == "record"

    @functools.wraps(public)
    def restating(*arguments: Any, **keywords: Any) -> Any:
        if takes_record and arguments and isinstance(arguments[0], str | os.PathLike):
            raise ValueError(f"{name} takes a record, and not its name. Read it with load_record.")
        try:
            return public(*arguments, **keywords)
        except (ValueError, RuntimeError) as error:
            if len(error.args) == 1 and isinstance(error.args[0], str):
                error.args = (restated(error.args[0], _argument_names(public)),)
            raise

    # Pickle finds a function by these, as Dask and multiprocessing need.
    restating.__module__, restating.__qualname__ = "hwtrack", name
    return restating


def restated(message: str, names: Collection[str]) -> str:
    """`message` with `rate_hz` for --rate, and `carrier_hz=10000000` for --carrier 10MHz."""

    def argument(flag: re.Match[str]) -> str:
        stem, value = (flag[1] or flag[2]).replace("-", "_"), flag[3]
        spelling = re.compile(f"({stem}|{_OTHER_NAMES.get(stem, stem)})s?{_UNITS}")
        name = next((name for name in names if spelling.fullmatch(name)), stem)
        return f"`{name}`" if value is None else f"`{name}={_literal(name, value)}`"

    return _FLAG.sub(argument, message)


def _literal(name: str, text: str) -> str:
    parse = next((parse for unit, parse in _PARSERS.items() if name.endswith(unit)), float)
    try:
        return f"{parse(text):.12g}"
    except ValueError:
        return f'"{text}"'


def _argument_names(function: Callable[..., Any]) -> list[str]:
    from hwtrack.sources.options import SourceOptions
    from hwtrack.sources.radio_bench import BenchSettings

    options = [field.name for group in (SourceOptions, BenchSettings) for field in fields(group)]
    return [*inspect.signature(function).parameters, *options]
