"""Reading a plainly right command line, which typer would take a tenth of a second over.

Whatever is wrong or unusual is left to typer, which has the help and the messages.
"""

import inspect
import math
import types
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import typer


class Declared:
    """One parameter, from its annotation."""

    def __init__(self, parameter: inspect.Parameter) -> None:
        self.name, self.default = parameter.name, parameter.default
        self.kind, self.info = typing.get_args(parameter.annotation)
        if typing.get_origin(self.kind) in (typing.Union, types.UnionType):
            (self.kind,) = set(typing.get_args(self.kind)) - {type(None)}
        self.is_list = typing.get_origin(self.kind) is list
        if self.is_list:
            (self.kind,) = typing.get_args(self.kind)
        self.is_option = isinstance(self.info, typer.models.OptionInfo)

    @property
    def flags(self) -> list[str]:
        named = [self.info.default, *(self.info.param_decls or ())]
        own = [flag for flag in named if isinstance(flag, str)]
        plain = [flag for flag in own if "/" not in flag]  # not an --on/--off pair
        return plain if own else ["--" + self.name.replace("_", "-")]

    def value(self, text: str) -> Any:
        if self.info.parser:
            return self.info.parser(text)
        if self.kind in (int, float) and text.isascii():
            number, low, high = self.kind(text), self.info.min, self.info.max
            too_far = (low is not None and number < low) or (high is not None and number > high)
            if math.isfinite(number) and not too_far:
                return number
        elif self.kind in (str, Path) and text:
            return self.kind(text)
        elif typing.get_origin(self.kind) is Literal and text in typing.get_args(self.kind):
            return text
        raise ValueError(text)


def quickly_parsed(
    parameters: Sequence[inspect.Parameter], arguments: Sequence[str]
) -> dict[str, Any] | None:
    """The value of each parameter, or None to leave it to typer."""
    try:
        declared = [Declared(parameter) for parameter in parameters]
        values = {each.name: each.default for each in declared} | _given(declared, arguments)
    except (ValueError, LookupError, OverflowError, StopIteration, typer.BadParameter):
        return None
    return None if any(value is inspect.Parameter.empty for value in values.values()) else values


def _given(declared: Sequence[Declared], arguments: Sequence[str]) -> dict[str, Any]:
    options = {flag: each for each in declared if each.is_option for flag in each.flags}
    places = [each for each in declared if not each.is_option]
    given: dict[str, Any] = {}
    words = iter(arguments)
    for word in words:
        if word.startswith("-") and word != "-":
            each = options[word]
            value = True if each.kind is bool else each.value(next(words))
        else:
            each = places[0] if places[0].is_list and len(places) == 1 else places.pop(0)
            value = each.value(word)
        given[each.name] = [*given.get(each.name, ()), value] if each.is_list else value
    return given
