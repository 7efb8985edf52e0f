"""What a program can rely on, as sets of lines. A later release may only add to them.

To pin a release, run this file in its checkout: `python -m tests.released.surface > COMMIT.json`.
"""

import contextlib
import importlib
import inspect
import io
import json
import os
import pkgutil
import re
import tempfile
import typing
from pathlib import Path

import msgspec

import hwtrack
from hwtrack.cli.main import COMMANDS, run

EXAMPLES = Path(hwtrack.__file__).parents[1] / "examples"
_OURS = ("calibration", "drivers", "hwtrack", "sim_backend")
_SIM = "sim:n210-15mhz --duration 4"
_SHAKE = """preset = "ocxo"
[motion]
jerk_m2_s5 = 0
shakes = [{ frequency_hz = 2, amplitude_m_s2 = [3, 0, 0] }]
"""
# In order: later ones read what earlier ones wrote.
COMMAND_LINES = [
    f"extract {_SIM} --seed 1 -o ab.npz",
    f"extract {_SIM} --seed 2 -o bc.npz",
    f"extract {_SIM} --seed 3 -o ca.npz",
    "record sim:n210-15mhz --duration 0.5 -o capture.sigmf-meta",
    "demo --duration 4",
    "characterize ab.npz -o result",
    "characterize ab.npz bc.npz --workers 1 -o both",
    "stability ab.npz --clean --remove-drift --floor bc.npz --mask 10ms:1",
    "spectrum ab.npz --floor bc.npz --mask 10Hz:0",
    "compare ab.npz bc.npz --floor ca.npz --mask 10ms:1",
    "hat ab.npz bc.npz ca.npz",
    "export ab.npz",
    "sensitivity sim:shake.toml --accelerometer sim --duration 10",
    "track ab.npz --update-period 50ms",
    "track ab.npz --profile result",
    "plan n210-900mhz --null-depth 20",
    "array array-n210.toml --simulate --duration 4",
    "array array-consensus.toml",
    "keys -o keys",
    "study unstabilizable",
]


def python_surface():
    """Public names, their arguments, and the members of whatever they are or return."""
    return sorted({line for name in hwtrack.__all__ for line in _of(name, getattr(hwtrack, name))})


def _of(path, thing, within=()):
    yield path
    if inspect.isclass(thing):
        is_error = issubclass(thing, Exception)  # whose arguments are Python's own
        yield from () if is_error else _arguments(path, thing)
        yield from _members(path, thing, within)
    elif callable(thing):
        yield from _arguments(path, thing)
        for kind in _our_classes(_hints(thing).get("return")):
            yield from _members(f"{path}()", kind, within)


def _members(path, kind, within):
    is_public = getattr(hwtrack, kind.__name__, None) is kind
    if kind in within or (is_public and within):
        return
    hints = _hints(kind)
    for name in {*dir(kind), *hints}:
        if name.startswith("_") or hasattr(tuple, name) or hasattr(Exception, name):
            continue
        member = getattr(kind, name, None)
        yield from _of(f"{path}.{name}", member if callable(member) else None, (*within, kind))
        hint = (
            _hints(member.fget).get("return") if isinstance(member, property) else hints.get(name)
        )
        for inner in _our_classes(hint):
            yield from _members(f"{path}.{name}", inner, (*within, kind))


def _hints(thing):
    with contextlib.suppress(NameError, TypeError):
        return typing.get_type_hints(thing)
    return dict.fromkeys(getattr(thing, "__annotations__", ()))


def _our_classes(hint):
    if typing.get_args(hint):
        return [kind for part in typing.get_args(hint) for kind in _our_classes(part)]
    is_ours = inspect.isclass(hint) and hint.__module__.startswith(_OURS)
    return [hint] if is_ours and not issubclass(hint, str | dict | Exception) else []


def _arguments(path, function):
    """Each name, place and default. A new required argument changes the line that lists those."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    yield f"{path}(needs {', '.join(required)})"
    for place, parameter in enumerate(parameters):
        yield f"{path}({parameter.name})"
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{path}({parameter.name} at {place})"
        if isinstance(parameter.default, bool | int | float | str | None):
            yield f"{path}({parameter.name}={parameter.default!r})"


def flag_surface():
    lines = set()
    for name in (name for group in COMMANDS.values() for name in group):
        rows = re.findall(r"^\W{1,7}?(-[\w-]+(?:[ ,]+-[\w-]+)*)", _printed([name, "--help"]), re.M)
        lines |= {f"{name} {flag}" for row in rows for flag in re.findall(r"-[\w-]+", row)}
    return sorted(lines)


def message_surface():
    for module in pkgutil.walk_packages(hwtrack.__path__, "hwtrack."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    kinds = _descendants(msgspec.Struct)
    return sorted(
        line
        for kind in kinds
        if kind.__module__.startswith("hwtrack") and kind.__struct_config__.tag_field == "type"
        for line in _fields(str(kind.__struct_config__.tag), kind)
        if line.islower()  # a base class, which is never sent, is tagged with its own name
    )


def _descendants(kind):
    return [found for child in kind.__subclasses__() for found in (child, *_descendants(child))]


def _fields(path, kind):
    for name, hint in _hints(kind).items():
        if not name.startswith("_"):
            yield f"{path}.{name}"
            for inner in _our_classes(hint):
                yield from _fields(f"{path}.{name}", inner)


def json_surface():
    """Runs each of `COMMAND_LINES` in the present folder."""
    Path("shake.toml").write_text(_SHAKE)
    for example in EXAMPLES.glob("*.toml"):
        Path(example.name).write_bytes(example.read_bytes())
    lines = set()
    for line in COMMAND_LINES:
        result = json.loads(_printed([*line.split(), "--json"]).splitlines()[-1])
        lines |= set(_keys(f"{line.split()[0]} ", result))
    return sorted(lines)


def _keys(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(f"{path}[]", inner)


def _printed(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        status = run(arguments)
    assert status == 0, arguments
    return output.getvalue()


SURFACES = {
    "python": python_surface,
    "flags": flag_surface,
    "messages": message_surface,
    "json": json_surface,
}

if __name__ == "__main__":
    os.environ["COLUMNS"] = "200"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print(json.dumps({name: find() for name, find in SURFACES.items()}, indent=0))
