"""Reading an array's configuration, with the files that it names."""

from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec.structs import fields, replace

from drivers.errors import InputError
from drivers.settings import checked, read_toml
from hwtrack.closed_loop.config import VERSION, ArrayConfig, Node
from hwtrack.sources.profiles import load_profile
from hwtrack.tracking.profiled import as_oscillator

_Node = TypeVar("_Node", bound=Node)


def load_array_config(path: str | Path, *, needs_clocks: bool = True) -> ArrayConfig:
    """The array in a TOML file. Paths in it count from the file's folder.

    Args:
        path: The file.
        needs_clocks: Refuse a node with no clock. Default: True; calibrating needs none.
    """
    unknown = {} if needs_clocks else {"clock": {"q1_s": 0.0, "q2_hz": 0.0}}
    return config_from_table(unknown | read_toml(Path(path)), Path(path))


def config_from_table(table: dict[str, Any], path: Path) -> ArrayConfig:
    """The array that `table` describes, as if read from `path`. A mistake is named by its key."""
    version = table.get("version")
    if version is None:
        raise InputError(f"{path}: missing key `version`. Begin the file with version = {VERSION}.")
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"{path}: its `version`, {version}, needs a newer hwtrack.")
    config = checked(table, ArrayConfig, path)
    keys = config.network.keys
    files = tuple(str(path.parent / file) for file in config.payload.paths)
    return replace(
        config,
        payload=replace(config.payload, path=files),
        title=config.title or path.stem,
        network=replace(config.network, keys=keys and str(path.parent / keys)),
        transmitters=tuple(_located(config, node, path) for node in config.transmitters),
        receivers=tuple(_located(config, node, path) for node in config.receivers),
    )


def config_table(config: ArrayConfig) -> dict[str, Any]:
    """The table from which `config_from_table` makes `config`, with no key at its default."""
    return {"version": VERSION, **_stated(config)}


def _stated(value: Any) -> Any:
    if isinstance(value, msgspec.Struct):
        given = (f.name for f in fields(value) if getattr(value, f.name) != f.default)
        return {name: _stated(getattr(value, name)) for name in given}
    if isinstance(value, tuple | list):
        return [_stated(each) for each in value]
    return msgspec.to_builtins(value, enc_hook=float)


def _located(config: ArrayConfig, node: _Node, path: Path) -> _Node:
    if not node.profile:
        return node
    file, where = path.parent / node.profile, f"{path}, at `{config.key_of(node)}.profile`"
    try:
        profile = load_profile(file)
    except OSError as error:
        raise InputError(f"{where}: cannot read {error.filename}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{where}: {error}") from error
    try:
        as_oscillator(profile, config.halve_links, "set halve_links = true")
    except ValueError as error:
        raise InputError(f"{where}: it {error}") from error
    return replace(node, profile=str(file))
