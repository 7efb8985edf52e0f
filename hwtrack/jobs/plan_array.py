"""The forecast for the very array that a configuration describes."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.findings import Finding, findings_json
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.loading import load_array_config
from hwtrack.closed_loop.planning import forecast_array
from hwtrack.closed_loop.running.world import true_channel
from hwtrack.results import Result


@dataclass(frozen=True, kw_only=True)
class ArrayPlan(Result):
    """In the terms of `ArrayResult`. `age_s` is the weights' mean age on the air."""

    forecast_beam_db: float | None
    ideal_beam_db: float | None
    forecast_null_db: float | None
    forecast_null_all_db: float | None
    on_air: float
    age_s: float | None
    sounding_snr_db: float | None
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name != "warnings"}
        return {"array": figures} | findings_json(self.warnings)


def plan_array(config: ArrayConfig | str | Path) -> ArrayPlan:
    """Forecast what `run_array` would measure, on the links and noise of its [simulation] table.

    Args:
        config: A configuration, or its file.
    """
    config = config if isinstance(config, ArrayConfig) else load_array_config(config)
    if config.moves:
        raise InputError("A moving array has no such plan. Run it with `hwtrack array --simulate`.")
    gain_db = np.array(config.gains_db)
    air = config.simulation
    found = forecast_array(config, true_channel(config) * 10 ** (gain_db / 20), air.noise_dbfs_hz)
    warnings = [*found.warnings]
    if found.beam is None:
        message = (
            "Every prediction would be too uncertain to send on. Shorten `update_period_s` or "
            "`lead_s`."
        )
        warnings.append(Finding("no-beam", message))
    if config.has_radios and not air.channel and not config.nodes[0].simulated.place:
        message = (
            "The links' gains and phases are those that [simulation] draws, so the beam and the "
            "soundings' SNR may not be the radios'. `hwtrack calibrate` measures them."
        )
        warnings.append(Finding("guessed", message))
    if air.taps or air.fading or air.wander_deg > config.channel_wander_deg:
        message = (
            "The plan leaves out echoes, fading and unforeseen wander, so the real null will be "
            "shallower. Run `hwtrack array --simulate` to see them."
        )
        warnings.append(Finding("model-simplified", message))
    return ArrayPlan(
        forecast_beam_db=_db(found.beam),
        ideal_beam_db=_db(found.ideal_beam),
        forecast_null_db=_db(found.null),
        forecast_null_all_db=_db(found.null_all),
        on_air=found.on_air,
        age_s=found.age_s,
        sounding_snr_db=_db(found.sounding_snr),
        warnings=tuple(warnings),
    )


def _db(ratio: float | None) -> float | None:
    return 10 * math.log10(ratio) if ratio else None
