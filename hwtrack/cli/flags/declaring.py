"""Declaring options: quantities with units, and groups that several commands share.

A command's parameter whose type is a dataclass stands for all of that class's fields, each
annotated with its own `typer.Option`.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from drivers.units import parse_hertz, parse_seconds
from hwtrack.cli.flags.quick import quickly_parsed

_FURTHEST = 1e16  # from one hertz or second: optical carriers are within it
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def hertz(*names: str, help: str, signed: bool = False, panel: str | None = None) -> Any:
    """An option that takes 900e6 or 900MHz; positive unless `signed`."""
    parser = _parser(parse_hertz, signed)
    return typer.Option(*names, help=help, metavar="HZ", parser=parser, rich_help_panel=panel)


def seconds(*names: str, help: str, signed: bool = False, panel: str | None = None) -> Any:
    """An option that takes 0.05, 50ms or 10min; positive unless `signed`."""
    parser = _parser(parse_seconds, signed)
    return typer.Option(*names, help=help, metavar="S", parser=parser, rich_help_panel=panel)


def _parser(parse: Callable[[str], float], signed: bool) -> Callable[[str], float]:
    def checked(text: str) -> float:
        try:
            value = parse(str(text))
        except ValueError as error:
            raise typer.BadParameter(str(error)) from error
        if value <= 0 and not signed:
            raise typer.BadParameter(f"it must be positive, not {text}.")
        if value and not 1 / _FURTHEST < abs(value) < _FURTHEST:
            raise typer.BadParameter(f"no clock or radio has {text}. Check its unit.")
        return value

    return checked


def run_with_arguments(command: Callable[..., int | None], name: str, arguments: list[str]) -> int:
    """Parse `arguments` for `command` and call it. It returns its exit status, or None for 0."""
    signature = inspect.signature(command, eval_str=True)
    parameters = flattened(signature)
    parsed = quickly_parsed(parameters, arguments)
    if parsed is None:
        outcome = parsed_by_typer(parameters, arguments, name, command.__doc__)
        if isinstance(outcome, int):
            return outcome
        parsed = outcome
    return command(**_grouped(signature, parsed)) or 0


def parsed_by_typer(
    parameters: list[inspect.Parameter], arguments: list[str], name: str, help: str | None
) -> dict[str, Any] | int:
    """The value of each parameter; or the exit status, after the help or an error is printed."""
    parsed: dict[str, Any] = {}

    def keep(**values: Any) -> None:
        parsed.update(values)

    keep.__doc__ = help
    keep.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    app = typer.Typer(add_completion=False, rich_markup_mode="markdown")
    app.command(context_settings={"help_option_names": ["-h", "--help"]})(keep)
    parser = typer.main.get_command(app)
    for option in parser.get_params(typer.Context(parser, help_option_names=["-h", "--help"])):
        if getattr(option, "is_flag", False):
            option.metavar = " "  # the help would show <bool>, as if the flag took a value
    try:
        parser(arguments, prog_name=name)
    except SystemExit as stop:
        if stop.code or not parsed:  # a usage error, or --help
            return int(stop.code or 0)
    return parsed


def flattened(signature: inspect.Signature) -> list[inspect.Parameter]:
    flat = []
    for parameter in signature.parameters.values():
        if _is_group(parameter):
            flat += flattened(inspect.signature(parameter.annotation, eval_str=True))
        else:
            flat.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))
    return flat


def _grouped(signature: inspect.Signature, values: dict[str, Any]) -> dict[str, Any]:
    arguments = {}
    for name, parameter in signature.parameters.items():
        if _is_group(parameter):
            fields = inspect.signature(parameter.annotation, eval_str=True)
            arguments[name] = parameter.annotation(**_grouped(fields, values))
        else:
            arguments[name] = values[name]
    return arguments


def _is_group(parameter: inspect.Parameter) -> bool:
    return isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)
