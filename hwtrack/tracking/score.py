"""Scoring forecasts: the errors that a tracker stated beforehand, against those that it made.

The adapted band steers itself to 95 % whatever the model, so it is no evidence about the model.
The unadapted figures are what the model alone foresaw, and only they are judged.
"""

import math

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.noise.calibrated import GAUSSIAN_95
from drivers.findings import Finding
from drivers.units import with_prefix

# A model is called wrong only beyond these, which change a null by about 2 dB, and beyond chance.
_RMS_TOLERANCE, _LEAST_COVERAGE = 1.25, 0.90
_CHANCE_SIGMAS = 3.0


class Score:
    """Running sums over forecasts one update ahead, in any one unit.

    `replays` passes over the same data share their errors, and count as one for chance.
    """

    def __init__(self, replays: int = 1) -> None:
        self._replays = replays
        self._forecasts = self.glitches = self._covered = self._covered_unadapted = 0
        self._squares = self._quiet_squares = self._quiet_scores = 0.0
        self._stated = self._unadapted = self._bands = 0.0

    def add(
        self, error: Floats, stray: Flags, *, unadapted: Floats, stated: Floats, band95: Floats
    ) -> None:
        """`unadapted` is the model's variance of each error, and `stated` the adapted one.

        `stray` marks those that the gate took for part of a glitch.
        """
        squares, quiet = error * error, ~stray
        self._forecasts += len(error)
        self.glitches += int(np.count_nonzero(stray))
        self._covered += int(np.count_nonzero(np.abs(error) <= band95))
        self._covered_unadapted += int(np.count_nonzero(squares <= GAUSSIAN_95**2 * unadapted))
        self._squares += float(squares.sum())
        self._quiet_squares += float(squares @ quiet)
        self._quiet_scores += float(squares / (unadapted + 1e-300) @ quiet)
        self._stated += float(stated.sum())
        self._unadapted += float(unadapted.sum())
        self._bands += float(band95.sum())

    @property
    def updates(self) -> int:
        """The forecasts of one replay."""
        return math.ceil(self._forecasts / self._replays)

    @property
    def coverage95(self) -> float:
        return self._covered / self._forecasts

    @property
    def unadapted_coverage95(self) -> float:
        return self._covered_unadapted / self._forecasts

    @property
    def coverage_sd(self) -> float:
        """The sampling error of a true 95 % band's coverage."""
        return math.sqrt(0.95 * 0.05 / self.updates)

    @property
    def rms_ratio(self) -> float:
        """The errors over those that the model foresaw, without the glitches."""
        return math.sqrt(self._quiet_scores / self._quiet)

    @property
    def rms_ratio_sd(self) -> float:
        """The sampling error of that ratio, for a true model."""
        return 1 / math.sqrt(2 * self.updates)

    def sizes(self) -> dict[str, float]:
        """In the errors' unit. `model_rms` and the mean half-width `band95` are adapted."""
        return {
            "model_rms": math.sqrt(self._stated / self._forecasts),
            "measured_rms": math.sqrt(self._squares / self._forecasts),
            "quiet_rms": math.sqrt(self._quiet_squares / self._quiet),
            "unadapted_rms": math.sqrt(self._unadapted / self._forecasts),
            "band95": self._bands / self._forecasts,
        }

    def shares(self) -> dict[str, float]:
        """The figures that have no unit, by their JSON keys."""
        names = "coverage95", "unadapted_coverage95", "coverage_sd", "rms_ratio", "rms_ratio_sd"
        return {name: getattr(self, name) for name in (*names, "updates", "glitches")}

    @property
    def fits_model(self) -> bool:
        """Whether the errors are those that the model foresaw, in size and in their tails."""
        if not self._quiet_squares:  # with no noise at all, there is nothing to foresee
            return True
        # The model was itself fitted to about as many errors.
        chance = _CHANCE_SIGMAS * math.sqrt(2)
        return (
            abs(math.log(self.rms_ratio)) <= math.log(_RMS_TOLERANCE) + chance * self.rms_ratio_sd
            and self.unadapted_coverage95 >= _LEAST_COVERAGE - chance * self.coverage_sd
        )

    def findings(self, update_period_s: float, remedy: str) -> list[Finding]:
        if self.fits_model:
            return []
        message = (
            f"With updates every {with_prefix(update_period_s, 's')}, the errors are "
            f"{self.rms_ratio:.3g} times those that the noise model foresaw, and its own 95 % band "
            f"held {100 * self.unadapted_coverage95:.1f} ± {100 * self.coverage_sd:.1f} % of them. "
            f"Forecasts from this model do not hold. {remedy}"
        )
        return [Finding("model-mismatch", message)]

    @property
    def _quiet(self) -> int:
        return max(self._forecasts - self.glitches, 1)
