"""A study's parameters as the user sees and changes them."""

import difflib
from typing import Any

import msgspec
from msgspec import inspect

from drivers.settings import Settings, checked
from drivers.units import parse_hertz, parse_seconds


def changed_parameters(kind: type[Settings], assignments: list[str]) -> Settings:
    """The paper's parameters, with each NAME=VALUE applied. Commas separate a list's items."""
    fields = _fields(kind)
    values = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, not '{assignment}'.")
        if name not in fields:
            near = difflib.get_close_matches(name, fields, n=1)
            hint = f"Did you mean {near[0]}?" if near else f"It has {', '.join(fields)}."
            raise ValueError(f"This study has no parameter '{name}'. {hint}")
        is_list = isinstance(fields[name].default, tuple)
        items = [_value(name, item.strip()) for item in (text.split(",") if is_list else [text])]
        values[name] = items if is_list else items[0]
    return checked(values, kind, "--set")


def described_parameters(parameters: Settings) -> list[tuple[str, str, str]]:
    """Each parameter's name, value and meaning."""
    rows = []
    for name, field in _fields(type(parameters)).items():
        schema = getattr(field.type, "extra_json_schema", None) or {}
        rows.append((name, _text(getattr(parameters, name)), schema.get("description", "")))
    return rows


def differences(parameters: Settings) -> list[str]:
    """NAME=VALUE for each parameter that is not the paper's."""
    paper = msgspec.structs.asdict(type(parameters)())
    ours = msgspec.structs.asdict(parameters)
    return [f"{name}={_text(value)}" for name, value in ours.items() if value != paper[name]]


def _fields(kind: type[Settings]) -> dict[str, inspect.Field]:
    struct = inspect.type_info(kind)
    assert isinstance(struct, inspect.StructType)
    return {field.name: field for field in struct.fields}


def _value(name: str, text: str) -> Any:
    if name.endswith("_hz"):
        return parse_hertz(text)
    if name.endswith("_s"):
        return parse_seconds(text)
    for parse in (int, float):
        try:
            return parse(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text, text)


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.7g}" if isinstance(value, float) else str(value)
