"""`sim:` sources: the named presets, and TOML files that describe or adjust one."""

from pathlib import Path
from typing import Any

import msgspec

from drivers.errors import InputError
from drivers.settings import checked, read_toml
from sim_backend.faults import settings as faults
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


def _with_faults(bench: Scenario) -> Scenario:
    """Uncalibrated SBX boards, just switched on, beside a thermostat, on a busy computer."""
    pedestal = faults.Pedestal(level_dbc_hz=-88.0, bandwidth_hz=50e3)
    return msgspec.structs.replace(
        bench,
        amplitude=0.25,
        transmitter=msgspec.structs.replace(
            bench.transmitter,
            frequency_steps=faults.FrequencySteps(interval_s=10.0, step_ppm=0.005),
            warm_up=faults.WarmUpFault(offset_ppm=0.2, time_constant_s=120.0),
        ),
        receiver=msgspec.structs.replace(
            bench.receiver,
            temperature=faults.TemperatureCycle(period_s=600.0, swing_k=1.5, ppm_per_k=0.05),
            noise_changes=(faults.NoiseChange(start_s=20.0, end_s=40.0, factor=5.0),),
        ),
        transmit_faults=faults.TransmitFaults(
            iq_gain_db=0.15,
            iq_phase_deg=-1.5,
            lo_leakage_dbfs=-45.0,
            pedestal=pedestal,
            spurs=(faults.SynthesizerSpur(offset_hz=6105.0, level_dbc=-55.0),),
            mains=faults.Mains(phase_dbc=(-55.0, -60.0, -65.0), amplitude_dbc=(-70.0, -55.0)),
        ),
        receive_faults=faults.ReceiveFaults(
            iq_gain_db=-0.2,
            iq_phase_deg=1.0,
            lo_leakage_dbfs=-40.0,
            pedestal=pedestal,
            dc_notch_hz=15.2,
            gain_steps=faults.GainSteps(interval_s=5.0, step_db=1.0, turn_deg=0.3),
            noise_changes=(faults.NoiseChange(start_s=45.0, end_s=55.0, factor=2.0),),
            unmarked_losses=faults.UnmarkedLosses(interval_s=20.0, samples=363),
        ),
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
    "n210-faulty": _with_faults(_n210_bench(900e6)),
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
    scenario = load_scenario(name_or_toml_path, rate_hz=rate_hz, carrier_hz=carrier_hz)
    return SimulatedLink(scenario, seed=seed, duration_s=duration_s)


def load_scenario(name_or_toml_path: str | Path, **overrides: float | None) -> Scenario:
    table = _scenario_table(str(name_or_toml_path))
    table |= {key: float(value) for key, value in overrides.items() if value is not None}
    return checked(table, Scenario, f"sim:{name_or_toml_path}")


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
    return _adjusted(merged, table)


def _adjusted(preset: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null, so `false` takes a key out of the preset."""
    merged = dict(preset)
    for key, value in changes.items():
        if value is False and key in merged:
            del merged[key]
        elif isinstance(value, dict) and isinstance(merged.get(key), dict):
            merged[key] = _adjusted(merged[key], value)
        else:
            merged[key] = value
    return merged
