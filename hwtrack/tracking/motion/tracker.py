"""The tracker of one link whose transmitter moves and carries an accelerometer."""

import math

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, as_series, require_non_negative, require_positive
from calibration.clock import ClockModel
from calibration.noise.calibrated import GAUSSIAN_95
from calibration.noise.model import NoiseModel
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.profile import Profile
from hwtrack.tracking.events import Event
from hwtrack.tracking.motion import kernels
from hwtrack.tracking.motion.model import MotionModel
from hwtrack.tracking.points import Prediction, Update, Updates, checked_points
from hwtrack.tracking.tracker import points_of_profile

_SAME_INSTANT_S = 1e-9
_LEAST_R_RAD2 = 1e-24
_LARGEST_READING_M_S2 = 1e5  # more is a logger's fault, and would ruin the state for good


class AidedTracker:
    """`Tracker`, with `accelerate` for readings. With none it infers acceleration from phase.

    With `robust` it leaves out outliers, follows steps, and raises the jerk when readings demand
    it. With `calibrated` it scales its variance to its recent errors. `frequency_hz` must be right
    to within half the rate of the first points, unless phase is not `wrapped`.
    """

    def __init__(
        self,
        clock: ClockModel | NoiseModel,
        motion: MotionModel,
        *,
        r_rad2: float,
        carrier_hz: float,
        filter: PhaseFilter = INSTANTS,
        robust: bool = False,
        calibrated: bool = False,
        wrapped: bool = True,
        frequency_hz: float = 0.0,
        frequency_sd_hz: float | None = None,
    ) -> None:
        require_positive("carrier_hz", carrier_hz)
        self._motion, self._carrier_hz, self._averaging_s = motion, carrier_hz, filter.averaging_s
        self._behaviour = (bool(wrapped), bool(robust), bool(calibrated))
        mean, variance = motion.prior()
        state, diagonal = np.append([0.0, 0.0], mean), np.append([0.0, 0.0], variance)
        self._filter = kernels.Filter(state, np.eye(len(state)), diagonal, np.zeros(kernels.SLOTS))
        self._filter.memory[kernels.TIME_S] = -math.inf
        self._reading_s, self._readings = np.empty(0), np.empty((0, motion.axes))
        self._last_reading_s = -math.inf
        self._ahead: tuple[kernels.Filter, int] | None = None  # past this many queued readings
        self._strays: list[tuple[float, float]] = []  # the times and errors of the latest two
        self.set_noise(clock, r_rad2)
        self.restart(frequency_hz, frequency_sd_hz)

    @classmethod
    def from_profile(
        cls,
        profile: Profile,
        motion: MotionModel,
        carrier_hz: float | None = None,
        *,
        filter: PhaseFilter | None = None,
        r_rad2: float | None = None,
        robust: bool = True,
        calibrated: bool = True,
    ) -> "AidedTracker":
        """A tracker with the three-term fit of a profile that was measured at rest."""
        share = 2 / profile.oscillators
        clock, r_s2 = profile.clock.scaled(share), share * profile.fit.r_s2.value
        points = points_of_profile(profile, r_s2, carrier_hz, filter, r_rad2)
        return cls(clock, motion, **points, robust=robust, calibrated=calibrated)

    @property
    def locked(self) -> bool:
        """Whether the tracker has started, and its recent errors are well below half a turn."""
        return bool(self._filter.memory[kernels.LOCKED])

    @property
    def offset_m_s2(self) -> Floats:
        """The sensor's bias plus gravity. Phase reveals only its part along the line of sight."""
        return self._filter.state[2 + self._motion.axes :].copy()

    def set_noise(self, clock: ClockModel | NoiseModel, r_rad2: float) -> None:
        """Use another clock (of a NoiseModel, its `clock` alone). The state carries on."""
        require_non_negative("r_rad2", r_rad2)
        dynamics = self._motion.dynamics(NoiseModel.of(clock).clock, math.tau * self._carrier_hz)
        # A point that is a mean differs from the phase at its centre by this much white FM.
        r_rad2 = max(r_rad2 + dynamics[2][0] * self._averaging_s / 12, _LEAST_R_RAD2)
        reading_variance = float(self._motion.noise_m_s2**2)
        self._model = kernels.Model(*dynamics, float(r_rad2), reading_variance, *self._behaviour)
        self._ahead = None

    def mark_break(self) -> None:
        """Say that the next point's phase has a new origin, as after a restart of the radio."""
        self._filter.memory[[kernels.POINTS, kernels.STRAYS, kernels.LOCKED]] = 0
        self._ahead = None

    def restart(
        self, frequency_hz: float | None = None, frequency_sd_hz: float | None = None
    ) -> None:
        """A break after which the frequency is new too. What is known of the sensor is kept."""
        require_non_negative("The size of frequency_hz", abs(frequency_hz or 0.0))
        require_non_negative("frequency_sd_hz", frequency_sd_hz or 0.0)
        memory = self._filter.memory
        memory[kernels.FIRST_RAD_S] = math.nan if frequency_hz is None else math.tau * frequency_hz
        memory[kernels.FIRST_VARIANCE] = kernels.ANY_FREQUENCY_RAD2_S2
        if frequency_sd_hz is not None:
            memory[kernels.FIRST_VARIANCE] = (math.tau * frequency_sd_hz) ** 2
        self.mark_break()

    def accelerate(self, time_s: ArrayLike, acceleration_m_s2: ArrayLike) -> None:
        """Take one reading or many, with one column for each axis. NaN is a missing value.

        Readings wait in a queue until a point or a prediction reaches their time, so they may be
        given early, and phase may come late.
        """
        times_s, axes = as_series("time_s", np.atleast_1d(time_s)), self._motion.axes
        readings = np.asarray(acceleration_m_s2, dtype=np.float64)
        if readings.size != len(times_s) * axes or readings.shape[1:] not in ((), (axes,)):
            raise ValueError(
                f"The readings must have shape ({len(times_s)}, {axes}): one row for each time "
                f"and one column for each axis of the motion model, not {readings.shape}."
            )
        checked_points(times_s, times_s, self._last_reading_s)
        readings = np.where(np.abs(readings) < _LARGEST_READING_M_S2, readings, np.nan)
        self._last_reading_s = times_s[-1] if len(times_s) else self._last_reading_s
        self._reading_s = np.append(self._reading_s, times_s)
        self._readings = np.concatenate([self._readings, readings.reshape(-1, axes)])

    def update(self, time_s: float, phase_rad: float) -> Update:
        """Take one point. NaN is a missing one."""
        return self.update_many([time_s], [phase_rad]).last()

    def update_many(self, time_s: ArrayLike, phase_rad: ArrayLike) -> Updates:
        """The same as `update` on each point in turn."""
        last_s = self._filter.memory[kernels.TIME_S]
        times_s, phases_rad = checked_points(time_s, phase_rad, last_s)
        out, used = self._run(self._filter, 0, times_s, phases_rad)
        self._reading_s, self._readings = self._reading_s[used:], self._readings[used:]
        self._ahead = None
        variance_rad2, factor = out[kernels.VARIANCE], out[kernels.FACTOR]
        error_variance_rad2 = factor * (variance_rad2 + self._model.r_rad2)
        return Updates(
            predicted_rad=out[kernels.PREDICTED],
            variance_rad2=factor * variance_rad2,
            band95_rad=GAUSSIAN_95 * np.sqrt(error_variance_rad2),
            error_rad=out[kernels.ERROR],
            error_variance_rad2=error_variance_rad2,
            locked=out[kernels.IS_LOCKED] > 0,
            events=self._events(times_s, out),
        )

    def predict(self, time_s: float) -> Prediction:
        """The phase at any time from the last point on, with the readings up to that time."""
        return self.predict_with_frequency_variance(time_s)[0]

    def predict_with_frequency_variance(self, time_s: float) -> tuple[Prediction, float]:
        """`predict`, and the variance of its frequency in Hz²."""
        last_s = self._filter.memory[kernels.TIME_S]
        if not (math.isfinite(time_s) and time_s >= last_s):
            raise ValueError(f"time_s must be finite, and not before the last point at {last_s}.")
        # Predictions mostly move forward, so the readings that one has passed are not redone.
        due = int(np.searchsorted(self._reading_s, time_s + _SAME_INSTANT_S))
        if self._ahead is None or self._ahead[1] > due:
            self._ahead = self._filter.copy(), 0
        passed, used = self._ahead
        if due > used:
            self._run(passed, used, self._reading_s[due - 1 : due], np.array([math.nan]))
            self._ahead = passed, due
        ahead = passed.copy()
        out = self._run(ahead, due, np.array([float(time_s)]), np.array([math.nan]))[0][:, 0]
        variance_rad2 = float(out[kernels.FACTOR] * out[kernels.VARIANCE])
        phase_rad, frequency_hz = float(ahead.state[0]), float(ahead.state[1]) / math.tau
        band_rad = GAUSSIAN_95 * math.sqrt(variance_rad2)
        frequency_hz2 = float(ahead.unit[1] ** 2 @ ahead.diagonal) / math.tau**2
        return Prediction(phase_rad, variance_rad2, band_rad, frequency_hz), frequency_hz2

    def _run(
        self, kalman: kernels.Filter, first: int, time_s: Floats, phase_rad: Floats
    ) -> tuple[Floats, int]:
        """The results for the points, and how many readings from `first` on they used."""
        reading_s, readings = self._reading_s[first:], self._readings[first:]
        before = np.searchsorted(reading_s, time_s + _SAME_INSTANT_S)
        # Copies are writable, whatever the caller's are, so one compiled form serves all.
        points = time_s.copy(), phase_rad.copy()
        out = kernels.run(self._model, kalman, reading_s, readings, *points, before)
        return out, int(before[-1]) if len(before) else 0

    def _events(self, time_s: Floats, out: Floats) -> tuple[Event, ...]:
        events = []
        for k in np.flatnonzero(out[kernels.VERDICT]):
            verdict, error_rad = out[kernels.VERDICT, k], float(out[kernels.ERROR, k])
            if verdict == kernels.STRAY:
                self._strays = [*self._strays[-1:], (float(time_s[k]), error_rad)]
            elif verdict == kernels.AFTER_OUTLIER:
                events.append(Event("outlier", *self._strays[-1], "rad"))
            elif verdict == kernels.AFTER_PHASE_STEP:
                events.append(Event("phase step", *self._strays[0], "rad"))
            else:
                step_hz = error_rad / (math.tau * float(time_s[k] - self._strays[-1][0]))
                events.append(Event("frequency step", self._strays[0][0], step_hz, "Hz"))
        return tuple(events)
