"""Settings that come from TOML files: their checks, and errors that name the key."""

import math
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec

from drivers.errors import InputError

Positive = Annotated[float, msgspec.Meta(gt=0)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Decibels = Annotated[float, msgspec.Meta(ge=-400, le=400)]

_LARGEST_FILE_BYTES = 1 << 20


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a settings file. Unknown keys and infinite numbers are mistakes."""

    def __post_init__(self) -> None:
        for key in self.__struct_fields__:
            value = getattr(self, key)
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError(f"`{key}` must be a finite number")


Kind = TypeVar("Kind")


def read_toml(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        content = file.read(_LARGEST_FILE_BYTES + 1)
    if len(content) > _LARGEST_FILE_BYTES:
        raise InputError(f"{path} is over 1 MiB, which is too large for a settings file.")
    try:
        return tomllib.loads(content.decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error


def checked(table: Any, kind: type[Kind], where: object) -> Kind:
    """`table` as a `kind`, or an error that names `where` it came from and the faulty key."""
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, key = str(error).partition(" - at `$")
        problem = re.sub(r"Object (contains|missing) (\w+) field", r"\2 key", problem)
        problem = problem.replace("required key", "missing key")
        place = f", at `{key.lstrip('.')}" if key else ""
        raise InputError(f"{where}{place}: {problem[0].lower()}{problem[1:]}.") from error
