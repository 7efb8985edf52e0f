"""A random bench for each seed. Every fourth is clean, and every third is made with plain numpy."""

import math
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from sim_backend.scenario import Scenario

FAULTS = (
    "IQ imbalance",
    "LO leakage",
    "DC notch",
    "mains",
    "synthesizer spurs",
    "PLL pedestal",
    "gain steps",
    "TCXO steps",
    "warm-up",
    "temperature",
    "changing noise",
    "unmarked losses",
)
_CHANCE_OF_EACH = 1 / 3
_AMPLITUDE = 0.1
# A record lasts this many of its clean clock's update periods, and each has this many samples.
_UPDATES, _SAMPLES_PER_UPDATE = 600, 1000

Table = dict[str, Any]


@dataclass(frozen=True)
class Mixture:
    seed: int
    faults: tuple[str, ...]
    scenario: Scenario

    @property
    def plain(self) -> bool:
        return self.seed % 3 == 0


def draw_mixture(seed: int) -> Mixture:
    draw = _Draw(np.random.default_rng([seed, 12]))
    faults: tuple[str, ...] = ()
    while seed % 4 != 3 and not faults:
        faults = tuple(name for name in FAULTS if draw.random.random() < _CHANCE_OF_EACH)
    table = draw.clean()
    for name in faults:
        for key, keys in draw.fault(name, table).items():
            table[key] = table.get(key, {}) | keys
    return Mixture(seed, faults, msgspec.convert(table, Scenario))


@dataclass(frozen=True)
class _Draw:
    random: np.random.Generator

    def even(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def decades(self, low: float, high: float) -> float:
        return math.exp(self.even(math.log(low), math.log(high)))

    def signed(self, low: float, high: float) -> float:
        return math.copysign(self.decades(low, high), self.even(-1, 1))

    def clean(self) -> Table:
        carrier_hz = round(self.decades(10e6, 2.4e9), -5)
        clock = {"q1_s": self.decades(2e-22, 5e-21), "q2_hz": self.decades(5e-19, 1.5e-17)}
        # About where either noise alone leaves a null of 20 dB.
        allowed_s2 = 0.01 / (math.tau * carrier_hz) ** 2 / 2
        update_s = min(allowed_s2 / clock["q1_s"], (allowed_s2 / 0.62 / clock["q2_hz"]) ** (1 / 3))
        rate_hz = max(round(_SAMPLES_PER_UPDATE / update_s, -2), 1000.0)
        apart_hz = self.even(-0.15, 0.15) * rate_hz
        return {
            "carrier_hz": carrier_hz,
            "rate_hz": rate_hz,
            "duration_s": round(_UPDATES * update_s, 1),
            "tone_hz": self.signed(0.01, 0.2) * rate_hz,
            "amplitude": _AMPLITUDE,
            "cn0_dbhz": self.even(40, 90),
            "transmitter": clock | {"offset_ppm": apart_hz / carrier_hz * 1e6},
            "receiver": clock,
        }

    def fault(self, name: str, clean: Table) -> dict[str, Table]:
        """The keys that this fault adds to each table of a scenario."""
        rate_hz, duration_s = clean["rate_hz"], clean["duration_s"]
        interval_s = duration_s / self.decades(2, 40)
        if name in ("IQ imbalance", "LO leakage"):
            return {side: self._mixer(name) for side in ("transmit_faults", "receive_faults")}
        if name in ("mains", "synthesizer spurs", "PLL pedestal"):
            return {"transmit_faults": self._modulation(name, rate_hz)}
        if name in ("TCXO steps", "warm-up", "temperature"):
            return {"transmitter": self._wander(name, interval_s)}
        if name == "changing noise":
            return self._noise_change(duration_s)
        return {"receive_faults": self._receiver(name, interval_s)}

    def _mixer(self, name: str) -> Table:
        if name == "LO leakage":
            return {"lo_leakage_dbfs": 20 * math.log10(_AMPLITUDE) + self.even(-50, -15)}
        return {"iq_gain_db": self.signed(0.02, 0.5), "iq_phase_deg": self.signed(0.2, 4)}

    def _modulation(self, name: str, rate_hz: float) -> Table:
        if name == "mains":
            level_dbc = self.even(-70, -35)
            phase_dbc = [level_dbc, level_dbc - self.even(0, 15), level_dbc - self.even(5, 20)]
            ripple_dbc = [self.even(-80, -50), self.even(-70, -35)]
            frequency_hz = float(self.random.choice([50, 60]))
            mains = {"phase_dbc": phase_dbc, "amplitude_dbc": ripple_dbc}
            return {"mains": mains | {"frequency_hz": frequency_hz}}
        if name == "synthesizer spurs":
            spurs = [
                {"offset_hz": self.decades(20, 0.45 * rate_hz), "level_dbc": self.even(-70, -35)}
                for _ in range(self.random.integers(1, 4))
            ]
            return {"spurs": spurs}
        bandwidth_hz, rms_rad = self.even(0.05, 0.4) * rate_hz, math.radians(self.decades(0.3, 4))
        level_dbc_hz = 10 * math.log10(rms_rad**2 / (2.2 * bandwidth_hz))
        return {"pedestal": {"level_dbc_hz": level_dbc_hz, "bandwidth_hz": bandwidth_hz}}

    def _wander(self, name: str, interval_s: float) -> Table:
        if name == "TCXO steps":
            step_ppm = self.decades(0.001, 0.02)
            return {"frequency_steps": {"interval_s": interval_s, "step_ppm": step_ppm}}
        if name == "warm-up":
            offset_ppm, tau_s = self.signed(0.02, 0.5), self.decades(10, 300)
            return {"warm_up": {"offset_ppm": offset_ppm, "time_constant_s": tau_s}}
        cycle = {"period_s": self.decades(60, 1200), "swing_k": self.decades(0.3, 3)}
        return {"temperature": cycle | {"ppm_per_k": self.signed(0.01, 0.1)}}

    def _noise_change(self, duration_s: float) -> dict[str, Table]:
        length_s = self.even(0.25, 0.6) * duration_s
        start_s = float(np.clip(self.even(-0.2, 0.8) * duration_s, 0, duration_s - length_s))
        change = {"start_s": start_s, "end_s": start_s + length_s, "factor": self.decades(2, 20)}
        noisy = ("transmitter", "receiver") if self.even(0, 1) < 0.7 else ("receive_faults",)
        return {table: {"noise_changes": [change]} for table in noisy}

    def _receiver(self, name: str, interval_s: float) -> Table:
        if name == "DC notch":
            return {"dc_notch_hz": 15.2}
        if name == "gain steps":
            step_db = self.decades(0.5, 3)
            step = {"step_db": step_db, "turn_deg": step_db * self.signed(0.1, 1)}
            return {"gain_steps": step | {"interval_s": interval_s}}
        samples = int(self.random.choice([1, 363, 363, 2 * 363, 1024, 4096]))
        return {"unmarked_losses": {"interval_s": 2 * interval_s, "samples": samples}}
