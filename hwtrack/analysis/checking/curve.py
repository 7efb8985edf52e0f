"""How a tracker's error grows between its updates."""

from dataclasses import dataclass

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.fitting.fit import seconds_per_unit
from calibration.noise.sampled import sampled
from calibration.record import PhaseRecord
from hwtrack.analysis.checking.replays import Replays
from hwtrack.tracking.noise import Noise

_LEADS = 10
_MOST_FORECASTS = 20_000


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """RMS errors against the time since an update, with the meanings of `TrackingRow`'s."""

    ahead_s: Floats
    model_rms_s: Floats
    measured_rms_s: Floats
    phase_rms_s: Floats
    unadapted_rms_s: Floats
    unadapted_phase_rms_s: Floats


class CurveSums:
    """Errors of forecasts that reach a part of the way to the next update."""

    def __init__(self, record: PhaseRecord, stride: int, noise: Noise, forecasts: int) -> None:
        self._record, self._stride, self._noise = record, stride, noise
        self._leads = np.unique(np.ceil(np.linspace(0, stride, _LEADS + 1)[1:]).astype(int))
        self._steps = [noise.next_point(lead * record.period_s) for lead in self._leads]
        self._some = slice(None, None, 1 + forecasts // _MOST_FORECASTS)
        self._squares_s2, self._counts = np.zeros((2, len(self._leads) - 1))

    def add(self, trial: Replays, late: Flags) -> None:
        if self._stride == 1:
            return
        at = tuple(places[self._some] for places in np.nonzero(late[:, 1:]))
        states, origins, record = trial.states[at], trial.index[at], self._record
        for k, lead in enumerate(self._leads[:-1]):
            measured_s = record.phase[origins + lead] * seconds_per_unit(record)
            errors_s = measured_s - states @ self._steps[k][0]
            self._squares_s2[k] += np.nansum(errors_s**2)
            self._counts[k] += np.count_nonzero(~np.isnan(errors_s))

    def ending_at(
        self, measured_s: float, adapted_s: tuple[float, float], unadapted_s: tuple[float, float]
    ) -> ErrorCurve:
        """The stated curves have the steady state's shape, and end at these RMS errors.

        Each pair is against the measured points, and against the true phase.
        """
        noise, period_s = self._noise, self._record.period_s
        stated_s2 = np.ones(1)
        if self._stride > 1:
            step = sampled(noise.model, self._stride * period_s, noise.averaging_s)
            covariance = step.steady_covariance(noise.r_s2)
            stated_s2 = np.array([max(float(r @ covariance @ r), 0) + q for r, q in self._steps])
        shapes = [
            np.sqrt((variance_s2 + 1e-300) / (variance_s2[-1] + 1e-300))
            for variance_s2 in (stated_s2, np.maximum(stated_s2 - noise.r_s2, 0.0))
        ]
        return ErrorCurve(
            self._leads * period_s,
            adapted_s[0] * shapes[0],
            np.append(np.sqrt(self._squares_s2 / np.maximum(self._counts, 1)), measured_s),
            adapted_s[1] * shapes[1],
            unadapted_s[0] * shapes[0],
            unadapted_s[1] * shapes[1],
        )
