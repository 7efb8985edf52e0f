"""The links of an array whose transmitters move, behind `ArrayTracker`'s interface."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats
from calibration.clock import ClockModel
from calibration.profile import Profile
from hwtrack.arrays.magnitudes import Magnitudes
from hwtrack.arrays.oscillators import oscillators_of
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.motion.model import MotionModel
from hwtrack.motion.tracker import AidedTracker
from hwtrack.tracking.slots import ANY_PHASE_RAD2

_AT_REST = MotionModel(sensitivity_s2_m=(0.0,), direction=(0.0,), jerk_m2_s5=0.0)
_UNKNOWN_RAD2 = 1e6
_MAGNITUDE_TIME_S = 10.0


class AidedArrayTracker:
    """One AidedTracker for each link, as in Brown, David and Bidigare.

    `motion` has a model for each transmitter, or None for one at rest. The other arguments are
    ArrayTracker's. All link arrays are (receivers, transmitters).
    """

    kind = "individual"

    def __init__(
        self,
        transmitters: Sequence[ClockModel | Profile],
        receivers: Sequence[ClockModel | Profile],
        r_rad2: ArrayLike,
        carrier_hz: float,
        *,
        motion: Sequence[MotionModel | None],
        frequency_hz: ArrayLike = 0.0,
        frequency_sd_hz: float | None = None,
        halve_links: bool = False,
    ) -> None:
        senders = oscillators_of("transmitters", transmitters, halve_links)
        listeners = oscillators_of("receivers", receivers, halve_links)
        if len(motion) != len(senders):
            raise ValueError(f"motion needs one entry for each of the {len(senders)} transmitters.")
        self.shape = (len(listeners), len(senders))
        self.time_s: float | None = None
        self._r_rad2 = self._per_link("r_rad2", r_rad2)
        self._magnitudes = Magnitudes(self.shape, _MAGNITUDE_TIME_S)
        first_hz = self._per_link("frequency_hz", frequency_hz)
        self._clocks = {
            (m, n): senders[n].clock + listeners[m].clock for m, n in np.ndindex(self.shape)
        }
        self._links = {
            (m, n): AidedTracker(
                clock,
                motion[n] or _AT_REST,
                r_rad2=float(self._r_rad2[m, n]),
                carrier_hz=carrier_hz,
                frequency_hz=float(first_hz[m, n]),
                frequency_sd_hz=frequency_sd_hz,
            )
            for (m, n), clock in self._clocks.items()
        }
        self._observed_s = np.full(self.shape, -math.inf)

    def accelerate(self, transmitter: int, time_s: ArrayLike, acceleration_m_s2: ArrayLike) -> None:
        """Take one transmitter's readings; see `AidedTracker.accelerate`."""
        for link in self._chosen(transmitter, None):
            self._links[link].accelerate(time_s, acceleration_m_s2)

    def update(
        self,
        time_s: float,
        phase_rad: ArrayLike,
        *,
        r_rad2: ArrayLike | None = None,
        magnitude: ArrayLike | None = None,
    ) -> Floats:
        """Take the phases observed at `time_s`, and return observed minus predicted phase."""
        if not math.isfinite(time_s) or (self.time_s is not None and time_s < self.time_s):
            raise ValueError(f"time_s must be finite, and not before the last, {self.time_s}.")
        if np.shape(phase_rad) != self.shape:
            raise ValueError(f"phase_rad must be (receivers, transmitters) = {self.shape}.")
        observed_rad = self._per_link("phase_rad", phase_rad)
        r = self._r_rad2 if r_rad2 is None else self._per_link("r_rad2", r_rad2)
        seen = np.isfinite(observed_rad) & (self._observed_s < time_s)
        if not np.all(np.isfinite(r) & (r > 0), where=seen):
            raise ValueError("r_rad2 must be a positive number for every observed link.")
        if magnitude is not None:
            self._magnitudes.add(time_s, self._per_link("magnitude", magnitude))
        self.time_s = self._observed_s[seen] = float(time_s)
        errors_rad = np.full(self.shape, np.nan)
        for link, tracker in self._links.items():
            if seen[link]:
                tracker.set_noise(self._clocks[link], float(r[link]))
                errors_rad[link] = tracker.update(time_s, float(observed_rad[link])).error_rad
        return errors_rad

    def predict(self, time_s: float) -> ArrayPrediction:
        """The links at any instant from the last update on, with the readings up to it."""
        phase_rad, variance_rad2, frequency_hz, frequency_hz2 = values = np.empty((4, *self.shape))
        for (m, n), tracker in self._links.items():
            link, spread_hz2 = tracker.predict_with_frequency_variance(time_s)
            values[:, m, n] = link.phase_rad, link.variance_rad2, link.frequency_hz, spread_hz2
        variance_rad2[variance_rad2 >= ANY_PHASE_RAD2] = _UNKNOWN_RAD2
        return ArrayPrediction(
            time_s=time_s,
            phase_rad=phase_rad,
            variance_rad2=variance_rad2,
            frequency_hz=frequency_hz,
            frequency_variance_hz2=frequency_hz2,
            magnitude=self._magnitudes.values.copy(),
            covariance_rad2=lambda receiver: np.diag(variance_rad2[receiver]),
        )

    def restart(
        self,
        *,
        transmitter: int | None = None,
        receiver: int | None = None,
        frequency_hz: ArrayLike | None = None,
        frequency_sd_hz: float | None = None,
    ) -> None:
        """Start a node's links afresh; see `ArrayTracker.restart`."""
        links = self._chosen(transmitter, receiver)
        chosen = np.zeros(self.shape, bool)
        chosen[tuple(np.transpose(links))] = True
        first_hz: Sequence[float | None] = [None] * len(links)
        if frequency_hz is not None:
            given_hz = np.asarray(frequency_hz, dtype=np.float64)
            given_hz = given_hz[chosen] if given_hz.shape == self.shape else given_hz
            first_hz = np.broadcast_to(given_hz, len(links)).tolist()
        for link, link_hz in zip(links, first_hz, strict=True):
            self._links[link].restart(link_hz, frequency_sd_hz)
        self._magnitudes.restart(chosen)

    def _chosen(self, transmitter: int | None, receiver: int | None) -> list[tuple[int, int]]:
        links = [
            (m, n) for m, n in self._links if receiver in (None, m) and transmitter in (None, n)
        ]
        if not links:
            raise ValueError(f"There is no such node: (receivers, transmitters) is {self.shape}.")
        return links

    def _per_link(self, name: str, values: ArrayLike) -> Floats:
        try:
            return np.broadcast_to(np.array(values, dtype=float), self.shape)
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"{name} must be one real number, or (receivers, transmitters) = {self.shape}."
            ) from error
