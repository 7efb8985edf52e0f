"""Every file that a command line names is an input, but for its outputs."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from drivers.outputs import guarded
from hwtrack.sources.input_files import input_files

_OUTPUT_PARAMETERS = ("output", "record")


def guarding_inputs(name: str, command: Callable[..., int | None]) -> Callable[..., int | None]:
    """`command`, under the rules of `drivers.outputs`."""

    @functools.wraps(command)
    def guarded_command(**arguments: Any) -> int | None:
        files = [path for text in _texts(arguments) for path in input_files(text)]
        with guarded(name, files):
            return command(**arguments)

    return guarded_command


def _texts(value: Any) -> Iterator[str]:
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        value = [inner for name, inner in value.items() if name not in _OUTPUT_PARAMETERS]
    if isinstance(value, list | tuple):
        for inner in value:
            yield from _texts(inner)
    elif isinstance(value, str | Path):
        yield str(value)
