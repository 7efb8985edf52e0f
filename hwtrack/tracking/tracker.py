"""The streaming tracker of one link."""

import math

import numpy as np

from calibration.arrays import Floats
from calibration.clock import ClockModel
from calibration.noise.calibrated import TrackingModel
from calibration.noise.model import NoiseModel
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.profile import Profile
from hwtrack.tracking import slots
from hwtrack.tracking.link_filter import LinkFilter
from hwtrack.tracking.noise import Noise
from hwtrack.tracking.points import Prediction
from hwtrack.tracking.probes import Probes
from hwtrack.tracking.streaming import StreamingTracker, link_of_profile


class Tracker(StreamingTracker):
    """Follows phase that comes at any times, and predicts it.

    By default it is the plain Kalman filter, started from its first two points. If they are
    wrapped, their spacing must be under half a period of the frequency offset.

    Args:
        clock: The link's noise: both oscillators together.
        r_rad2: The variance of one point's white noise.
        carrier_hz: The frequency whose phase is tracked.
        filter: Whether points are averages. Default: they are instants.
        robust: Leave out outliers, follow steps at once, and report both. Default: False.
        calibrated: Scale the variance and band to past errors. Default: False.
        wrapped: Points are known only within a turn. With False their whole cycles count too, as
            in a record's `phase_rad`. Default: True.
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
        wrapped: bool = True,
    ) -> None:
        super().__init__(carrier_hz, filter, calibrated, wrapped)
        self._broken = False
        noise = Noise.in_radians(clock, r_rad2, carrier_hz, filter)
        self._link = LinkFilter(noise, wrapped=self._wrapped, robust=robust)
        self.set_noise(clock, r_rad2)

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
        wrapped: bool = True,
    ) -> "Tracker":
        """A robust, calibrated tracker with the profile's whole model.

        Args:
            profile: Of a link, or of one oscillator, which stands for a link of two such.
            carrier_hz: The frequency whose phase is tracked. Default: the profile's.
            filter: The averaging behind each point. Default: the profile's.
            r_rad2: One point's variance. Default: the profile's, scaled as thermal noise is.
            robust: Leave out outliers and follow steps. Default: True.
            calibrated: Scale the stated variance by the errors seen. Default: True.
            wrapped: Phase is known only to within whole turns. Default: True.
        """
        model, points = link_of_profile(profile, carrier_hz, filter, r_rad2)
        tracker = cls(model.noise, **points, robust=robust, calibrated=calibrated, wrapped=wrapped)
        tracker._calibrate_from(model)
        return tracker

    def set_noise(self, clock: ClockModel | NoiseModel, r_rad2: float) -> None:
        """Use another model from now on. Phase and frequency carry on; calibration starts anew."""
        noise = Noise.in_radians(clock, r_rad2, self._carrier_hz, self._filter)
        self._link.swap(noise)
        self._r_rad2 = noise.r
        self._calibrate_from(TrackingModel(noise.model, noise.r_s2))

    def mark_break(self) -> None:
        """Say that the next point's phase has a new origin, as after a restart of the radio."""
        self._broken = True
        self._probes.forget()

    def predict(self, time_s: float) -> Prediction:
        """The phase at any time, from the points so far. It changes nothing."""
        if not math.isfinite(time_s):
            raise ValueError(f"time_s must be finite, not {time_s}.")
        noise, state, ahead_s = self._link.noise, self._link.state, time_s - self._time_s
        if self._broken or not self._link.started:
            return self._stated(ahead_s, float(state[0]), self._unknown_rad2, 0.0)
        row, noise_rad2 = noise.ahead(ahead_s)
        rate = noise.model.dynamics.rates[0] @ state[: noise.clock_states]
        if noise.model.drifts:
            rate += state[2] * (ahead_s - noise.averaging_s / 2)
        variance_rad2 = self._link.filter.variance(row) + noise_rad2
        return self._stated(ahead_s, float(row @ state), variance_rad2, float(rate) / math.tau)

    def _calibrate_from(self, prior: TrackingModel) -> None:
        super()._calibrate_from(prior)
        self._probes = Probes(self._link.noise, self._bands, self._wrapped)

    def _follow(self, time_s: Floats, phase_rad: Floats, interval_s: float) -> slots.Outputs:
        breaks = np.zeros(len(time_s) if self._broken else 0, bool)
        breaks[:1], self._broken = True, False
        out = self._link.run(phase_rad, interval_s, breaks, "filter" if self._calibrated else None)
        if self._calibrated:
            usable = (out.verdict == slots.USED) & out.locked
            self._probes.add(time_s, np.where(usable, phase_rad, np.nan), out.history)
        return out
