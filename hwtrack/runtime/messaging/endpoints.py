"""Which addresses stay on this computer."""

import ipaddress
import re

DEFAULT_PORT = "5570"

_TCP = re.compile(r"tcp://(\[[0-9a-fA-F:.]+\]|[^:/;\s]+):(\d{1,5}|\*)")


def is_local(endpoint: str) -> bool:
    """Whether only this computer can reach `endpoint`. Names other than localhost do not count."""
    if endpoint.startswith("ipc://") and len(endpoint) > len("ipc://"):
        return True
    found = _TCP.fullmatch(endpoint)
    if not found or (found[2] != "*" and int(found[2]) > 65535):
        raise ValueError(
            f"'{endpoint}' is not a ZeroMQ endpoint. Write tcp://127.0.0.1:PORT or ipc://PATH."
        )
    try:
        return ipaddress.ip_address(found[1].strip("[]")).is_loopback
    except ValueError:
        return found[1] == "localhost"


def checked_endpoint(endpoint: str, *, has_keys: bool) -> str:
    """`endpoint` as ZeroMQ takes it. A bare port number stands for that port on loopback."""
    if endpoint.isdecimal():
        endpoint = f"tcp://127.0.0.1:{endpoint}"
    if not is_local(endpoint) and not has_keys:
        raise ValueError(
            f"{endpoint} is not a loopback address, so its messages need keys. "
            "Make them with `hwtrack keys`, and name their folder with --keys."
        )
    return endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:")
