"""The streaming tracker of one link."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, wrap_rad
from calibration.clock import ClockModel
from calibration.noise.calibrated import GAUSSIAN_95, TrackingModel
from calibration.noise.model import NoiseModel
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.profile import Profile
from hwtrack.tracking import slots
from hwtrack.tracking.bands import Bands
from hwtrack.tracking.events import Event
from hwtrack.tracking.link_filter import LinkFilter, Noise
from hwtrack.tracking.points import Prediction, Update, Updates, checked_points, even_runs
from hwtrack.tracking.probes import Probes

_CHUNK_POINTS = 4096
_FIRST_INTERVAL_S = 0.01  # any would do: nothing is known before the first point


class Tracker:
    """Follows wrapped phase that comes at any times, and predicts it.

    By default it is the plain Kalman filter, started from its first two points; their spacing
    must be under half a period of the frequency offset. With `robust` it leaves out outliers,
    follows steps at once, and reports both. With `calibrated` it scales its variance and band
    to its past errors at each horizon. `filter` says whether points are averages.
    """

    def __init__(
        self,
        clock: ClockModel | NoiseModel,
        *,
        r_rad2: float,
        carrier_hz: float,
        filter: PhaseFilter = INSTANTS,
        robust: bool = False,
        calibrated: bool = False,
    ) -> None:
        self._carrier_hz, self._filter, self._calibrated = carrier_hz, filter, calibrated
        noise = Noise.in_radians(clock, r_rad2, carrier_hz, filter)
        self._follower = LinkFilter(noise, wrapped=True, robust=robust)
        self._calibrate_from(TrackingModel(noise.model, noise.r_s2))
        self._time_s = -math.inf
        self._locked = self._broken = False
        self._held = (math.nan, math.nan)  # the time and error of the last stray point
        self._rephased_s = math.nan

    @classmethod
    def from_profile(
        cls,
        profile: Profile,
        carrier_hz: float | None = None,
        *,
        filter: PhaseFilter | None = None,
        r_rad2: float | None = None,
        robust: bool = True,
        calibrated: bool = True,
    ) -> "Tracker":
        """A tracker with the profile's best model, starting from its calibration.

        The profile of one oscillator stands for a link of two such. With a `filter` that averages
        for another time than the profile's, r is scaled as thermal noise is, unless it is given.
        """
        best = profile.best_model.scaled(2 / profile.oscillators)
        points = points_of_profile(profile, best.r_s2, carrier_hz, filter, r_rad2)
        tracker = cls(best.noise, **points, robust=robust, calibrated=calibrated)
        tracker._calibrate_from(best)
        return tracker

    @property
    def locked(self) -> bool:
        """Whether the tracker has started, and its recent errors are well below half a turn."""
        return self._locked

    def set_noise(self, clock: ClockModel | NoiseModel, r_rad2: float) -> None:
        """Use another model from now on. Phase and frequency carry on; calibration starts anew."""
        noise = Noise.in_radians(clock, r_rad2, self._carrier_hz, self._filter)
        self._follower.swap(noise)
        self._calibrate_from(TrackingModel(noise.model, noise.r_s2))

    def mark_break(self) -> None:
        """Say that the next point's phase has a new origin, as after a restart of the radio."""
        self._broken = True
        self._probes.forget()

    def update(self, time_s: float, phase_rad: float) -> Update:
        """Take one point. NaN is a missing one."""
        return self.update_many([time_s], [phase_rad]).last()

    def update_many(self, time_s: ArrayLike, phase_rad: ArrayLike) -> Updates:
        """The same as `update` on each point in turn, and much faster where they are even."""
        times_s, phases_rad = checked_points(time_s, phase_rad, self._time_s)
        edges_s = np.append(self._time_s, times_s)
        if len(times_s) and self._time_s == -math.inf:
            edges_s[0] = times_s[0] - max(_FIRST_INTERVAL_S, self._filter.averaging_s)

        numbers, locked = np.empty((5, len(times_s))), np.empty(len(times_s), bool)
        events: list[Event] = []
        for run, interval_s in even_runs(edges_s):
            for start in range(run.start, run.stop, _CHUNK_POINTS):
                part = slice(start, min(start + _CHUNK_POINTS, run.stop))
                out = self._follow(times_s[part], phases_rad[part], interval_s)
                numbers[:, part] = self._columns(out, phases_rad[part], interval_s)
                locked[part] = out.locked
                events += self._events(times_s[part], out)
        predicted, variance, band, error, error_variance = numbers
        return Updates(predicted, variance, band, error, error_variance, locked, tuple(events))

    def predict(self, time_s: float) -> Prediction:
        """The phase at any time, from the points so far. It changes nothing."""
        if not math.isfinite(time_s):
            raise ValueError(f"time_s must be finite, not {time_s}.")
        noise, state = self._follower.noise, self._follower.state
        if self._broken or not self._follower.started:
            return Prediction(float(state[0]), slots.ANY_PHASE_RAD2, math.pi, 0.0)
        ahead_s = time_s - self._time_s
        row, noise_rad2 = noise.ahead(ahead_s)
        factor, sigmas = 1.0, GAUSSIAN_95
        if self._calibrated:
            factor, sigmas = self._bands.at(max(abs(ahead_s), 1e-12))
        variance_rad2 = factor * (self._follower.filter.variance(row) + noise_rad2)
        rate = noise.model.dynamics.rates[0] @ state[: noise.clock_states]
        if noise.model.drifts:
            rate += state[2] * (ahead_s - noise.averaging_s / 2)
        band_rad = sigmas * math.sqrt(variance_rad2)
        return Prediction(float(row @ state), variance_rad2, band_rad, float(rate) / math.tau)

    def _calibrate_from(self, prior: TrackingModel) -> None:
        self._bands = Bands(prior)
        self._probes = Probes(self._follower.noise, self._bands)

    def _follow(self, time_s: Floats, phase_rad: Floats, interval_s: float) -> slots.Outputs:
        breaks = np.zeros(len(time_s) if self._broken else 0, bool)
        breaks[:1] = True
        out = self._follower.run(
            phase_rad, interval_s, breaks, "filter" if self._calibrated else None
        )
        self._time_s, self._locked, self._broken = time_s[-1], bool(out.locked[-1]), False
        if self._calibrated:
            usable = (out.verdict == slots.USED) & out.locked
            self._probes.add(time_s, np.where(usable, phase_rad, np.nan), out.history)
        return out

    def _columns(
        self, out: slots.Outputs, phase_rad: Floats, interval_s: float
    ) -> tuple[Floats, ...]:
        """The numbers of `Updates`, each point's calibrated by the errors before it."""
        error_rad = wrap_rad(phase_rad - out.predicted)
        variance_rad2, total_rad2 = out.variance, out.variance + self._follower.noise.r
        sigmas: float | Floats = GAUSSIAN_95
        if self._calibrated:
            known = variance_rad2 != slots.ANY_PHASE_RAD2
            scores = np.where(known, error_rad / np.sqrt(total_rad2 + 1e-300), np.nan)
            factor, sigmas = self._bands.learn(interval_s, scores)
            factor = np.where(known, factor, 1.0)
            variance_rad2, total_rad2 = factor * variance_rad2, factor * total_rad2
        return out.predicted, variance_rad2, sigmas * np.sqrt(total_rad2), error_rad, total_rad2

    def _events(self, time_s: Floats, out: slots.Outputs) -> list[Event]:
        events = []
        for k in np.flatnonzero(out.verdict >= slots.HELD):
            verdict, (held_s, held_rad) = out.verdict[k], self._held
            if verdict == slots.HELD:
                self._held = float(time_s[k]), float(out.jump[k])
            elif verdict == slots.AFTER_OUTLIER:
                events.append(Event("outlier", held_s, held_rad, "rad"))
            elif verdict == slots.AFTER_PHASE_STEP:
                events.append(Event("phase step", held_s, held_rad, "rad"))
            elif verdict == slots.RETUNED:
                step_hz = out.jump[k] / (math.tau * (time_s[k] - self._rephased_s))
                events.append(Event("frequency step", held_s, float(step_hz), "Hz"))
            else:
                self._rephased_s = time_s[k]
        return events


def points_of_profile(
    profile: Profile,
    r_s2: float,
    carrier_hz: float | None,
    filter: PhaseFilter | None,
    r_rad2: float | None,
) -> dict[str, Any]:
    """A tracker's `carrier_hz`, `filter` and `r_rad2`: those that are given, or the profile's."""
    carrier_hz = profile.carrier_hz if carrier_hz is None else carrier_hz
    if carrier_hz is None:
        raise ValueError("The profile states no carrier frequency, so one must be given.")
    filter = filter or profile.filter
    if r_rad2 is None:
        r_rad2 = r_s2 * (math.tau * (profile.carrier_hz or carrier_hz)) ** 2
        if filter.averaging_s and profile.filter.averaging_s:
            r_rad2 *= profile.filter.averaging_s / filter.averaging_s
    return {"carrier_hz": carrier_hz, "filter": filter, "r_rad2": r_rad2}
