"""Phase noise L(f), half the one-sided density of phase: of a record, or of a stream."""

from calibration.stability.spectrum.record import phase_noise
from calibration.stability.spectrum.results import PhaseNoise, Spur

__all__ = ["PhaseNoise", "Spur", "phase_noise"]
