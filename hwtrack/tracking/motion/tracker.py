"""The tracker of one link whose transmitter moves and carries an accelerometer."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, as_series, require_non_negative
from calibration.clock import ClockModel
from calibration.motion import LIGHT_M_S, unit_vector
from calibration.noise.calibrated import TrackingModel
from calibration.noise.model import NoiseModel
from calibration.noise.sampled import sampled
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.profile import Profile
from hwtrack.tracking import slots
from hwtrack.tracking.kalman import KalmanFilter, factored
from hwtrack.tracking.link_filter import carried_over
from hwtrack.tracking.motion import kernels
from hwtrack.tracking.motion.contest import Contest
from hwtrack.tracking.motion.model import MotionModel
from hwtrack.tracking.noise import Noise, further_terms
from hwtrack.tracking.points import Prediction, checked_points
from hwtrack.tracking.streaming import StreamingTracker, link_of_profile

_SAME_INSTANT_S = 1e-9
_LEAST_R_RAD2 = 1e-24
_LARGEST_READING_M_S2 = 1e5  # more is a logger's fault, and would ruin the state for good
_SETTLING_POINTS = 3  # which only find phase, frequency and gravity, and calibrate nothing
_COUPLING_MEMORY_S = 1e6  # a coupling wanders by its first doubt in this time
_MISSING = np.array([math.nan])
_NO_TERMS = kernels.TermStep(np.empty((0, 0)), np.empty((0, 0)), np.empty(0))


class AidedTracker(StreamingTracker):
    """`Tracker`, with `accelerate` for readings. With none it infers acceleration from phase.

    Args:
        clock: The link's noise at rest: both oscillators together.
        motion: How the node moves. A robust tracker raises its jerk when readings demand that.
        r_rad2: The variance of one point's white noise.
        carrier_hz: The frequency whose phase is tracked.
        filter: Whether points are averages. Default: they are instants.
        robust: Leave out outliers, follow steps at once, and report both. Set the sensor aside
            while predictions are better without it. Default: False.
        calibrated: Scale the variance and band to past errors. Default: False.
        wrapped: Points are known only within a turn. With False their whole cycles count too, as
            in a record's `phase_rad`. Default: True.
        frequency_hz: The first frequency offset. For wrapped points it must be right to within
            half their rate. Default: 0.
        frequency_sd_hz: How well that is known. Default: not at all.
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
        super().__init__(carrier_hz, filter, calibrated, wrapped)
        self._motion, self._robust = motion, bool(robust)
        self._noise = Noise.in_radians(clock, r_rad2, carrier_hz, INSTANTS)
        mean, variance = motion.prior()
        coupling_sd = self._noise.scale * motion.coupling_sd()
        state = np.append(np.zeros(self._noise.states + len(coupling_sd)), mean)
        diagonal = np.concatenate([self._noise.stationary, coupling_sd**2, variance])
        memory = slots.fresh_memory(kernels.SLOTS)
        memory[[kernels.TIME_S, kernels.READ_S]] = -math.inf
        at_rest_m_s2 = math.nan if motion.gravity_m_s2 is None else motion.gravity_m_s2
        memory[kernels.REFERENCE :][: motion.axes] = at_rest_m_s2
        self._kalman = kernels.AidedFilter(state, np.eye(len(state)), diagonal, memory)
        self._unaided: kernels.AidedFilter | None = None  # a rival, from the first reading on
        self._contest = Contest()
        self._reading_s, self._readings = np.empty(0), np.empty((0, motion.axes))
        self._last_reading_s = -math.inf
        self._ahead: tuple[kernels.AidedFilter, int] | None = None  # past this many readings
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
        wrapped: bool = True,
    ) -> "AidedTracker":
        """A robust, calibrated tracker with the profile's whole model, and an accelerometer.

        Args:
            profile: Of the link at rest.
            motion: How the node moves, and how well its sensor measures that.
            carrier_hz: The frequency whose phase is tracked. Default: the profile's.
            filter: The averaging behind each point. Default: the profile's.
            r_rad2: One point's variance. Default: the profile's, scaled as thermal noise is.
            robust: Leave out outliers and follow steps. Default: True.
            calibrated: Scale the stated variance by the errors seen. Default: True.
            wrapped: Phase is known only to within whole turns. Default: True.
        """
        model, points = link_of_profile(profile, carrier_hz, filter, r_rad2)
        points |= {"robust": robust, "calibrated": calibrated, "wrapped": wrapped}
        tracker = cls(model.noise, motion, **points)
        tracker._calibrate_from(model)
        return tracker

    @property
    def offset_m_s2(self) -> Floats:
        """The sensor's bias plus gravity. Phase reveals only its part along the line of sight."""
        return self._kalman.state[-self._motion.axes :].copy()

    @property
    def coupling(self) -> tuple[Floats, Floats]:
        """The direction and γ in s²/m, as learnt so far. The sensor's gain and lag are in them."""
        motion = self._motion
        direction, sensitivity = unit_vector(motion.direction), np.array(motion.sensitivity_s2_m)
        if not motion.learn:
            return direction, sensitivity
        errors = self._kalman.state[self._noise.states :].reshape(4, -1) / self._noise.scale
        return direction + LIGHT_M_S * errors[0], sensitivity + errors[1]

    @property
    def unaided_share(self) -> float:
        """Of the points since the first reading, those for which the sensor was set aside."""
        return self._contest.unaided_share

    def set_noise(self, clock: ClockModel | NoiseModel, r_rad2: float) -> None:
        """Use another model from now on. The state carries on; calibration starts anew."""
        noise, axes = Noise.in_radians(clock, r_rad2, self._carrier_hz, INSTANTS), self._motion.axes
        if noise.layout != self._noise.layout:
            self._kalman = _carried_over(self._kalman, self._noise, noise)
            self._unaided = self._unaided and _carried_over(self._unaided, self._noise, noise)
        self._noise, self._ahead = noise, None
        rates, inputs, strengths, row = _dynamics(self._motion, noise.model, noise.scale)
        # A point that is a mean differs from the phase at its centre by this much white FM.
        self._r_rad2 = max(r_rad2 + strengths[0] * self._filter.averaging_s / 12, _LEAST_R_RAD2)
        self._model = kernels.AidedModel(
            rates,
            inputs,
            strengths,
            row,
            axes,
            float(self._r_rad2),
            float(self._motion.noise_m_s2**2),
            self._unknown_rad2,
            _SETTLING_POINTS * bool(self._calibrated),
            self._robust,
            axes * self._motion.learn,
            noise.scale**2 * self._motion.unexplained_q2_hz * self._motion.learn,
        )
        self._calibrate_from(TrackingModel(noise.model, noise.r_s2))

    def mark_break(self) -> None:
        """Say that the next point's phase has a new origin, as after a restart of the radio."""
        for kalman in self._filters():
            kalman.memory[[slots.COUNT, slots.DOUBTS, kernels.LOCKED]] = 0
        self._locked, self._ahead = False, None

    def restart(
        self, frequency_hz: float | None = None, frequency_sd_hz: float | None = None
    ) -> None:
        """A break after which the frequency is new too. What is known of the sensor is kept.

        Args:
            frequency_hz: The new frequency. Default: the last one.
            frequency_sd_hz: How well it is known. Default: as at the start.
        """
        require_non_negative("The size of frequency_hz", abs(frequency_hz or 0.0))
        require_non_negative("frequency_sd_hz", frequency_sd_hz or 0.0)
        first_rad_s = math.nan if frequency_hz is None else math.tau * frequency_hz
        variance = kernels.ANY_FREQUENCY_RAD2_S2
        if frequency_sd_hz is not None:
            variance = (math.tau * frequency_sd_hz) ** 2
        for kalman in self._filters():
            kalman.memory[[kernels.FIRST_RAD_S, kernels.FIRST_VARIANCE]] = first_rad_s, variance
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
        if (self._robust or self._motion.learn) and len(times_s) and self._unaided is None:
            self._unaided = self._kalman.copy()
        self._last_reading_s = times_s[-1] if len(times_s) else self._last_reading_s
        self._reading_s = np.append(self._reading_s, times_s)
        self._readings = np.concatenate([self._readings, readings.reshape(-1, axes)])

    def predict(self, time_s: float) -> Prediction:
        """The phase at any time from the last point on, with the readings up to that time."""
        return self.predict_with_frequency_variance(time_s)[0]

    def predict_with_frequency_variance(self, time_s: float) -> tuple[Prediction, float]:
        """`predict`, and the variance of its frequency in Hz²."""
        last_s = self._time_s
        if not (math.isfinite(time_s) and time_s >= last_s):
            raise ValueError(f"time_s must be finite, and not before the last point at {last_s}.")
        if self._unaided and not self._contest.is_aided:
            passed, due = self._unaided, len(self._reading_s)
        else:
            passed, due = self._past_readings(time_s)
        ahead, ahead_s = passed.copy(), float(time_s - last_s) if last_s > -math.inf else 0.0
        out = self._run(ahead, due, np.array([float(time_s)]), _MISSING, ahead_s)[0]
        row = np.zeros(len(ahead.state))
        row[: self._noise.states] = self._noise.model.dynamics.rates[0] / math.tau
        phase_rad, variance_rad2 = float(out.predicted[0]), float(out.variance[0])
        stated = self._stated(ahead_s, phase_rad, variance_rad2, float(row @ ahead.state))
        return stated, float((row @ ahead.unit) ** 2 @ ahead.diagonal)

    def _filters(self) -> list[kernels.AidedFilter]:
        return [self._kalman, self._unaided] if self._unaided else [self._kalman]

    def _past_readings(self, time_s: float) -> tuple[kernels.AidedFilter, int]:
        """Predictions mostly move forward, so the readings that one has passed are not redone."""
        due = int(np.searchsorted(self._reading_s, time_s + _SAME_INSTANT_S))
        if self._ahead is None or self._ahead[1] > due:
            self._ahead = self._kalman.copy(), 0
        passed, used = self._ahead
        if due > used:
            self._run(passed, used, self._reading_s[due - 1 : due], _MISSING, 0.0)
            self._ahead = passed, due
        return passed, due

    def _follow(self, time_s: Floats, phase_rad: Floats, interval_s: float) -> slots.Outputs:
        self._ahead = None
        if not self._unaided:
            return self._follow_aided(time_s, phase_rad, interval_s)
        out, done, contest = slots.Outputs.empty(len(time_s)), 0, self._contest
        while done < len(time_s):
            part = slice(done, done + contest.points_to_review(interval_s))
            points = time_s[part], phase_rad[part], interval_s
            aided = self._follow_aided(*points)
            unaided = self._run(self._unaided, len(self._reading_s), *points)[0]
            out.put(part, aided if contest.is_aided else unaided)
            known = np.maximum(aided.variance, unaided.variance) < self._unknown_rad2
            squares = np.array([aided.jump**2, unaided.jump**2, aided.variance + self._r_rad2])
            if contest.review(squares[:, known], len(known), interval_s):
                self._kalman = self._unaided.copy()
            done = part.stop
        return out

    def _follow_aided(self, time_s: Floats, phase_rad: Floats, interval_s: float) -> slots.Outputs:
        out, used = self._run(self._kalman, 0, time_s, phase_rad, interval_s)
        self._reading_s, self._readings = self._reading_s[used:], self._readings[used:]
        return out

    def _run(
        self,
        kalman: kernels.AidedFilter,
        first: int,
        time_s: Floats,
        phase_rad: Floats,
        interval_s: float,
    ) -> tuple[slots.Outputs, int]:
        """The results for the points, and how many readings from `first` on they used."""
        readings = self._reading_s[first:], self._readings[first:]
        before = np.searchsorted(readings[0], time_s + _SAME_INSTANT_S)
        step = _term_step(self._noise.model, self._noise.scale, len(kalman.state), interval_s)
        # Copies are writable, whatever the caller's are, so one compiled form serves all.
        points, out = (time_s.copy(), phase_rad.copy()), slots.Outputs.empty(len(time_s))
        kernels.run(self._model, kalman, step, interval_s, *readings, *points, before, out)
        return out, int(before[-1])


def _dynamics(
    motion: MotionModel, model: NoiseModel, scale: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """The motion's, with room for further terms and couplings; and the row that gives phase."""
    rates, inputs, strengths = motion.dynamics(model.clock, scale)
    observation = model.dynamics.observation
    walks = (scale * motion.coupling_sd()) ** 2 / _COUPLING_MEMORY_S
    further = np.append(np.zeros(len(observation) - 2), walks)
    room = [2] * len(further)
    rates, inputs = (np.insert(np.insert(m, room, 0, 0), room, 0, 1) for m in (rates, inputs))
    learnt = len(observation) + np.arange(len(walks))
    inputs[learnt, learnt] = 1.0
    row = np.pad(observation, (0, len(rates) - len(observation)))
    return rates, inputs, np.insert(strengths, room, further), row


def _carried_over(kalman: kernels.AidedFilter, old: Noise, new: Noise) -> kernels.AidedFilter:
    state, unit, diagonal, memory = kalman
    before = KalmanFilter(state, (unit * diagonal) @ unit.T)
    after = carried_over(before, old, new, len(state) - old.states)
    return kernels.AidedFilter(after.state, after.unit, after.diagonal, memory)


@functools.lru_cache(maxsize=256)
def _term_step(model: NoiseModel, scale: float, size: int, interval_s: float) -> kernels.TermStep:
    terms = further_terms(model)
    if terms is None or not interval_s:
        return _NO_TERMS
    step = sampled(terms, interval_s)
    count, transition = len(step.transition), np.eye(size)
    transition[:count, 2:count] = step.transition[:, 2:]
    noise = np.pad(step.noise * scale**2, (0, size - count))
    return kernels.TermStep(transition, *factored(noise))
