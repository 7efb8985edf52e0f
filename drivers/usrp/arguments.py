"""UHD device arguments, completed so that opening a radio never broadcasts."""

import re

from drivers.errors import InputError

_DEFAULT_TYPE = "usrp2"  # the USRP2, N200 and N210
_TYPES_OFF_THE_NETWORK = ("b100", "b200", "usrp1")
_EXAMPLE = "uhd:addr=192.168.10.2"


def device_arguments(text: str) -> dict[str, str]:
    """The pairs in `text`, with a `type`. A bare address stands for `addr=`."""
    arguments: dict[str, str] = {}
    for pair in filter(None, map(str.strip, text.removeprefix("uhd:").split(","))):
        key, has_value, value = (part.strip() for part in pair.partition("="))
        if not has_value and re.fullmatch(r"\d+(\.\d+){3}", key):
            key, value = "addr", key
        if not key or key in arguments or "=" in value:
            raise InputError(f"'{pair}' in '{text}' is malformed or repeated. Write {_EXAMPLE}.")
        arguments[key] = value
    arguments.setdefault("type", _DEFAULT_TYPE)
    if arguments["type"] not in _TYPES_OFF_THE_NETWORK and not _names_every_address(arguments):
        raise InputError(
            f"'{text}' does not give each radio's address, and without one UHD would broadcast. "
            f"Write {_EXAMPLE}, or addr0=...,addr1=... for several. "
            "`hwtrack doctor --discover` lists the radios on your networks."
        )
    return arguments


def addresses(arguments: dict[str, str]) -> list[str]:
    return [value for key, value in sorted(arguments.items()) if re.fullmatch(r"addr\d*", key)]


def joined(arguments: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def _names_every_address(arguments: dict[str, str]) -> bool:
    """UHD takes any key that ends in a number as a further radio, and searches for it."""
    numbers = [int(found[0]) for key in arguments if (found := re.search(r"\d+$", key))]
    if not numbers:
        return bool(arguments.get("addr"))
    return "addr" not in arguments and all(
        arguments.get(f"addr{number}") for number in range(max(numbers) + 1)
    )
