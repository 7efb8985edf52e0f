"""UHD device arguments, completed so that opening a radio never broadcasts."""

import re

from drivers.errors import InputError

_N210, _X310 = "usrp2", "x300"
_TYPES_OFF_THE_NETWORK = ("b100", "b200", "usrp1")
_NAMING_KEYS = ("serial", "name", "resource")
_EXAMPLE = "uhd:addr=192.168.10.2"


def key_value_pairs(text: str, example: str) -> dict[str, str]:
    """The comma-separated pairs in `text`. A bare address stands for `addr=`."""
    arguments: dict[str, str] = {}
    for pair in filter(None, map(str.strip, text.split(","))):
        key, has_value, value = (part.strip() for part in pair.partition("="))
        if not has_value and re.fullmatch(r"\d+(\.\d+){3}", key):
            key, value = "addr", key
        if not key or key in arguments or "=" in value:
            raise InputError(f"'{pair}' in '{text}' is malformed or repeated. Write {example}.")
        arguments[key] = value
    return arguments


def device_arguments(text: str) -> dict[str, str]:
    """The pairs in `text`, with a `type` wherever the rest implies one."""
    arguments = key_value_pairs(text.removeprefix("uhd:"), _EXAMPLE)
    if _numbered(arguments, "resource"):  # PCI Express
        arguments.setdefault("type", _X310)
    if arguments.get("type") not in _TYPES_OFF_THE_NETWORK and not _places_every_radio(arguments):
        raise InputError(
            f"'{text}' does not give each radio's address, and without one UHD would broadcast. "
            f"Write {_EXAMPLE}, or addr0=...,addr1=... for several, or uhd:type=b200 for one on "
            "USB. `hwtrack doctor --discover` lists the radios on your networks."
        )
    if all(address.startswith("127.") for address in addresses(arguments)):  # software radios
        arguments.setdefault("type", _N210)
    return arguments


def candidate_types(arguments: dict[str, str]) -> list[str]:
    """An X310 comes with the same address as an N210, so both are asked for there."""
    return [arguments["type"]] if "type" in arguments else [_N210, _X310]


def addresses(arguments: dict[str, str]) -> list[str]:
    return _numbered(arguments, "addr")


def search_hints(arguments: dict[str, str]) -> list[dict[str, str]]:
    """What finds each radio of a group by itself."""
    placed = [{key: value} for key in ("addr", "resource") for value in _numbered(arguments, key)]
    return placed or [{key: arguments[key] for key in _NAMING_KEYS if key in arguments}]


def typed_one_by_one(arguments: dict[str, str]) -> dict[str, str]:
    """A group's `type` as `type0`, `type1` and so on."""
    rest = dict(arguments)
    if device_type := rest.pop("type", None):
        rest |= {f"type{number}": device_type for number in range(len(search_hints(rest)))}
    return rest


def joined(arguments: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def is_same_radio(first_text: str, second_text: str) -> bool:
    """Raises InputError where two names on USB may or may not mean one radio."""
    first, second = device_arguments(first_text), device_arguments(second_text)
    if addresses(first) or addresses(second):
        return addresses(first) == addresses(second)
    if first["type"] != second["type"]:
        return False
    hints = search_hints(first), search_hints(second)
    if hints[0] == hints[1] or hints[0][0].keys() & hints[1][0].keys():
        return all(hints[1][0].get(key, value) == value for key, value in hints[0][0].items())
    raise InputError(
        f"'{first_text}' and '{second_text}' may be one radio or two. Give both a serial=."
    )


def _numbered(arguments: dict[str, str], name: str) -> list[str]:
    return [value for key, value in sorted(arguments.items()) if re.fullmatch(rf"{name}\d*", key)]


def _places_every_radio(arguments: dict[str, str]) -> bool:
    """UHD takes any key that ends in a number as a further radio, and searches for it."""
    numbers = [int(found[0]) for key in arguments if (found := re.search(r"\d+$", key))]
    keys = ("addr", "resource") if arguments.get("type") == _X310 else ("addr",)
    if not numbers:
        return any(map(arguments.get, keys))
    return "addr" not in arguments and all(
        any(arguments.get(f"{key}{number}") for key in keys) for number in range(max(numbers) + 1)
    )
