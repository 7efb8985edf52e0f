"""Measure radio oscillators, track their phase, and steer coherent arrays.

Each public name loads on first use, so that importing the package is quick.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "ClockModel": "calibration.clock",
    "Estimate": "calibration.estimates",
    "NoiseFit": "calibration.estimates",
    "PhaseFilter": "calibration.phase_filter",
    "PhaseRecord": "calibration.record",
    "Profile": "calibration.profile",
    "SourceOptions": "hwtrack.sources",
    "load_record": "hwtrack.sources",
    "save_record": "hwtrack.extraction.records.storage",
    "characterize": "hwtrack.characterization.analysis",
    "write_report": "hwtrack.report.document",
    "save_profile": "hwtrack.profiles",
    "load_profile": "hwtrack.profiles",
    "NoiseModel": "calibration.noise.model",
    "Periodic": "calibration.noise.model",
    "flicker_frequency": "calibration.noise.model",
    "flicker_phase": "calibration.noise.model",
    "Deviation": "calibration.stability.deviation",
    "phase_noise": "calibration.stability.spectrum",
    "three_cornered_hat": "hwtrack.bench.hat",
    "clean": "hwtrack.cleaning.events",
    "unwrap_phase": "hwtrack.cleaning.unwrap",
    "check_tracking": "hwtrack.tracking.check",
    "deviation": "calibration.stability.deviation",
    "fit_noise": "calibration.fitting.fit",
    "track": "hwtrack.tracking.replay",
    "Tracker": "hwtrack.tracking.tracker",
    "ArrayTracker": "hwtrack.arrays.tracker",
    "ArrayPrediction": "hwtrack.arrays.prediction",
    "Steering": "hwtrack.arrays.precoders",
    "beamform": "hwtrack.arrays.precoders",
    "zero_force": "hwtrack.arrays.precoders",
    "least_leakage": "hwtrack.arrays.precoders",
    "strong_riccati": "hwtrack.arrays.riccati",
    "array_steady_state": "hwtrack.arrays.steady",
    "large_array_covariance": "hwtrack.arrays.steady",
    "load_array_config": "hwtrack.loop.loading",
    "run_array": "hwtrack.loop.run",
    "ArrayResult": "hwtrack.loop.score",
    "AidedTracker": "hwtrack.motion.tracker",
    "AidedArrayTracker": "hwtrack.motion.array",
    "MotionModel": "hwtrack.motion.model",
    "AccelerationLog": "hwtrack.motion.log",
    "read_acceleration": "hwtrack.motion.log",
    "estimate_sensitivity": "hwtrack.motion.sensitivity",
    "BenchSettings": "hwtrack.radio_bench",
    "ToneSettings": "drivers.usrp.settings",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hwtrack' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _refuse_hidden_packages() -> None:
    """Our internal packages have common names, which a user's own file may take first."""
    root = Path(__file__).resolve().parent.parent
    for package in ("calibration", "drivers", "sim_backend"):
        spec = importlib.util.find_spec(package)
        if spec and spec.origin and Path(spec.origin).resolve().parent != root / package:
            raise ImportError(
                f"{spec.origin} hides hwtrack's own package '{package}'. "
                "Rename it, or run from another folder."
            )


_refuse_hidden_packages()
