"""What the streaming trackers of one link share: their band, their events and their results."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, require_positive, wrap_rad
from calibration.noise.calibrated import GAUSSIAN_95, TrackingModel
from calibration.phase_filter import PhaseFilter
from calibration.profile import Profile
from hwtrack.tracking import slots
from hwtrack.tracking.bands import Bands
from hwtrack.tracking.events import Event
from hwtrack.tracking.points import Prediction, Update, Updates, checked_points, even_runs
from hwtrack.tracking.profiled import as_link, for_points

_CHUNK_POINTS = 4096
_FIRST_INTERVAL_S = 0.01  # any would do: nothing is known before the first point


class StreamingTracker(ABC):
    """A subclass brings the filter. Its `_follow` takes points that are evenly spaced."""

    _bands: Bands
    _r_rad2: float

    def __init__(
        self, carrier_hz: float, filter: PhaseFilter, calibrated: bool, wrapped: bool
    ) -> None:
        self._carrier_hz = carrier_hz
        self._filter, self._calibrated, self._wrapped = filter, calibrated, bool(wrapped)
        self._unknown_rad2 = slots.ANY_PHASE_RAD2 if wrapped else math.inf
        self._time_s = -math.inf
        self._locked = False
        self._held = (math.nan, math.nan)  # the time and error of the last stray point
        self._rephased_s = math.nan

    @property
    def locked(self) -> bool:
        """Whether the tracker has started, and its recent errors are well below half a turn."""
        return self._locked

    def update(self, time_s: float, phase_rad: float) -> Update:
        """Take the phase measured at `time_s`, which must follow the last. NaN is missing."""
        return self.update_many([time_s], [phase_rad]).last()

    def update_many(self, time_s: ArrayLike, phase_rad: ArrayLike) -> Updates:
        """The same as `update` on each point in turn, and much faster where they are even."""
        times_s, phases_rad = checked_points(time_s, phase_rad, self._time_s)
        edges_s = np.append(self._time_s, times_s)
        if len(times_s) and self._time_s == -math.inf:
            edges_s[0] = times_s[0] - max(_FIRST_INTERVAL_S, self._filter.averaging_s)

        numbers, flags = np.empty((6, len(times_s))), np.empty((2, len(times_s)), bool)
        events: list[Event] = []
        for run, interval_s in even_runs(edges_s):
            for start in range(run.start, run.stop, _CHUNK_POINTS):
                part = slice(start, min(start + _CHUNK_POINTS, run.stop))
                out = self._follow(times_s[part], phases_rad[part], interval_s)
                self._time_s, self._locked = times_s[part][-1], bool(out.locked[-1])
                numbers[:, part] = self._columns(out, phases_rad[part], interval_s)
                flags[:, part] = out.locked, out.stray
                events += self._events(times_s[part], out)
        predicted, variance, band, error, total, unadapted = numbers
        return Updates(
            predicted, variance, band, error, total, flags[0], tuple(events), unadapted, flags[1]
        )

    @abstractmethod
    def _follow(self, time_s: Floats, phase_rad: Floats, interval_s: float) -> slots.Outputs: ...

    def _calibrate_from(self, prior: TrackingModel) -> None:
        self._bands = Bands(prior)
        # The true phase has this too, though the points average it away.
        self._scatter_rad2 = prior.scatter_s2 * (math.tau * self._carrier_hz) ** 2

    def _stated(
        self, ahead_s: float, phase_rad: float, variance_rad2: float, frequency_hz: float
    ) -> Prediction:
        """The model's forecast, calibrated for its horizon."""
        if variance_rad2 == self._unknown_rad2:
            band_rad = math.pi if self._wrapped else math.inf
            return Prediction(phase_rad, variance_rad2, band_rad, frequency_hz)
        factor, sigmas = 1.0, GAUSSIAN_95
        if self._calibrated:
            factor, sigmas = self._bands.at(max(abs(ahead_s), 1e-12))
        variance_rad2 = factor * variance_rad2 + self._scatter_rad2
        return Prediction(phase_rad, variance_rad2, sigmas * math.sqrt(variance_rad2), frequency_hz)

    def _columns(
        self, out: slots.Outputs, phase_rad: Floats, interval_s: float
    ) -> tuple[Floats, ...]:
        """The numbers of `Updates`, each point's calibrated by the errors before it."""
        error_rad = phase_rad - out.predicted
        error_rad = wrap_rad(error_rad) if self._wrapped else error_rad
        variance_rad2 = out.variance
        total_rad2 = unadapted_rad2 = variance_rad2 + self._r_rad2
        sigmas: float | Floats = GAUSSIAN_95
        known = variance_rad2 != self._unknown_rad2
        if self._calibrated:
            scores = np.where(known, error_rad / np.sqrt(total_rad2 + 1e-300), np.nan)
            factor, sigmas = self._bands.learn(interval_s, scores)
            factor = np.where(known, factor, 1.0)
            variance_rad2, total_rad2 = factor * variance_rad2, factor * total_rad2
        variance_rad2 = variance_rad2 + known * self._scatter_rad2
        band_rad = sigmas * np.sqrt(total_rad2)
        return out.predicted, variance_rad2, band_rad, error_rad, total_rad2, unadapted_rad2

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


def link_of_profile(
    profile: Profile, carrier_hz: float | None, filter: PhaseFilter | None, r_rad2: float | None
) -> tuple[TrackingModel, dict[str, Any]]:
    """The model, and a tracker's `carrier_hz`, `filter` and `r_rad2`: given, or the profile's."""
    carrier_hz = profile.carrier_hz if carrier_hz is None else carrier_hz
    if carrier_hz is None:
        raise ValueError("The profile states no carrier frequency, so one must be given.")
    require_positive("carrier_hz", carrier_hz)
    filter = filter or profile.filter
    model = for_points(as_link(profile), carrier_hz, filter).best_model
    if r_rad2 is None:
        r_rad2 = model.r_s2 * (math.tau * carrier_hz) ** 2
    return model, {"carrier_hz": carrier_hz, "filter": filter, "r_rad2": r_rad2}
