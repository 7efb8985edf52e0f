"""What a SoapySDR worker is told to open."""

import dataclasses

from drivers.errors import InputError
from drivers.radio.wire import Header
from drivers.usrp.arguments import device_arguments, joined, key_value_pairs
from drivers.usrp.settings import RadioSettings

_EXAMPLE = "soapy:driver=rtlsdr"


def soapy_request(device_args: str, receive: RadioSettings | None, references: Header) -> Header:
    """Without a `driver`, every SoapySDR module would search, and some search the network."""
    arguments = key_value_pairs(device_args.removeprefix("soapy:"), _EXAMPLE)
    driver = arguments.pop("driver", "")
    if not driver:
        raise InputError(
            f"A SoapySDR radio needs its driver, as in {_EXAMPLE}; others are hackrf, plutosdr, "
            "airspy and lime. `hwtrack doctor soapy: --discover` lists the radios that it finds."
        )
    if driver == "uhd":
        arguments = device_arguments(joined(arguments))
    return references | {
        "command": "open",
        "arguments": {"driver": driver} | arguments,
        "settings": {"rx": dataclasses.asdict(receive)} if receive else {},
    }
