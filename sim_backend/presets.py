"""`sim:` sources: the named presets, and TOML files that describe or adjust one."""

from pathlib import Path
from typing import Any

import msgspec

from drivers.errors import InputError
from drivers.settings import checked, read_toml
from sim_backend.link import SimulatedLink
from sim_backend.oscillator import OscillatorSettings
from sim_backend.scenario import Scenario

# Within the ranges of David and Brown's Table 1, which gives q for one oscillator.
N210_OSCILLATOR = OscillatorSettings(q1_s=1e-21, q2_hz=4.5e-18)
_OCXO = OscillatorSettings(q1_s=1e-24, q2_hz=1e-27)


def _n210_bench(carrier_hz: float) -> Scenario:
    """The paper's bench. The radios are 40 kHz apart at 900 MHz, and so 667 Hz at 15 MHz."""
    return Scenario(
        carrier_hz=carrier_hz,
        rate_hz=195_312.5,
        tone_hz=2e3,
        r_rad2=2.5e-8,
        measuring_time_s=0.64e-3,
        transmitter=msgspec.structs.replace(N210_OSCILLATOR, offset_ppm=400 / 9),
        receiver=N210_OSCILLATOR,
    )


PRESETS = {
    "n210-15mhz": _n210_bench(15e6),
    "n210-900mhz": _n210_bench(900e6),
    "ocxo": Scenario(
        carrier_hz=10e6,
        rate_hz=2e3,
        duration_s=3600.0,
        tone_hz=200.0,
        r_rad2=1e-10,
        measuring_time_s=1.0,
        transmitter=msgspec.structs.replace(_OCXO, offset_ppm=0.01),
        receiver=_OCXO,
    ),
}


def open_simulator(
    name_or_toml_path: str | Path,
    *,
    seed: int = 0,
    duration_s: float | None = None,
    rate_hz: float | None = None,
    carrier_hz: float | None = None,
) -> SimulatedLink:
    """A preset or a scenario file as a source. `duration_s` may be infinite."""
    if seed < 0:
        raise InputError(f"The seed must be zero or more, not {seed}.")
    table = _scenario_table(str(name_or_toml_path))
    overrides = {"rate_hz": rate_hz, "carrier_hz": carrier_hz}
    table |= {key: float(value) for key, value in overrides.items() if value is not None}
    scenario = checked(table, Scenario, f"sim:{name_or_toml_path}")
    return SimulatedLink(scenario, seed=seed, duration_s=duration_s)


def _scenario_table(name: str) -> dict[str, Any]:
    if name in PRESETS:
        return msgspec.to_builtins(PRESETS[name])
    presets = ", ".join(PRESETS)
    path = Path(name).expanduser()
    if not path.is_file():
        raise InputError(f"sim:{name} names no preset and no file. The presets are {presets}.")
    table = read_toml(path)
    preset = table.pop("preset", None)
    if preset is None:
        return table
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"sim:{name}, at `preset`: {preset!r} is not one of {presets}.")
    merged = msgspec.to_builtins(PRESETS[preset])
    if "cn0_dbhz" in table:
        del merged["r_rad2"]
    for key, value in table.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both_tables else value
    return merged
