"""The links of an array whose transmitters move, behind `ArrayTracker`'s interface."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Flags, Floats
from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel
from calibration.profile import Profile
from drivers.findings import Finding, HasFindings
from hwtrack.arrays.acquisition import UNKNOWN
from hwtrack.arrays.grid import LinkGrid
from hwtrack.arrays.magnitudes import Magnitudes
from hwtrack.arrays.oscillators import oscillators_of, scatter_rad2
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.tracking.motion.contest import HARMFUL_SHARE
from hwtrack.tracking.motion.model import MotionModel
from hwtrack.tracking.motion.tracker import AidedTracker
from hwtrack.tracking.slots import ANY_PHASE_RAD2

_AT_REST = MotionModel(sensitivity_s2_m=(0.0,), direction=(0.0,), jerk_m2_s5=0.0)
_MAGNITUDE_TIME_S = 10.0


class AidedArrayTracker(LinkGrid, HasFindings):
    """One AidedTracker for each link, as in Brown, David and Bidigare.

    Args:
        transmitters: One oscillator for each, as a `ClockModel`, a `NoiseModel` or a `Profile`.
        receivers: The same for the receivers.
        r_rad2: The variance of one observation: one number, or (receivers, transmitters).
        carrier_hz: The frequency whose phase is tracked.
        motion: For each transmitter a model, a model for each receiver, or None if it is at rest.
        frequency_hz: The links' first frequencies, to within half the update rate. Default: 0.
        frequency_sd_hz: How well those are known. Default: not at all, short of an alias.
        halve_links: Take a link's profile as two equal oscillators. Default: False.
        robust: Leave out outliers and follow steps. Default: False.
    """

    kind = "individual"

    def __init__(
        self,
        transmitters: Sequence[ClockModel | NoiseModel | Profile],
        receivers: Sequence[ClockModel | NoiseModel | Profile],
        r_rad2: ArrayLike,
        carrier_hz: float,
        *,
        motion: Sequence[MotionModel | Sequence[MotionModel] | None],
        frequency_hz: ArrayLike = 0.0,
        frequency_sd_hz: float | None = None,
        halve_links: bool = False,
        robust: bool = False,
    ) -> None:
        senders = oscillators_of("transmitters", transmitters, halve_links)
        listeners = oscillators_of("receivers", receivers, halve_links)
        if len(motion) != len(senders):
            raise ValueError(f"motion needs one entry for each of the {len(senders)} transmitters.")
        self.shape = (len(listeners), len(senders))
        models = [_per_receiver(model or _AT_REST, len(listeners)) for model in motion]
        self._r_rad2 = self._r_per_link(r_rad2, True)
        self._magnitudes = Magnitudes(self.shape, _MAGNITUDE_TIME_S)
        first_hz = self._finite_per_link("frequency_hz", frequency_hz)
        self._clocks = {
            (m, n): senders[n].noise + listeners[m].noise for m, n in np.ndindex(self.shape)
        }
        self._links = {
            (m, n): AidedTracker(
                clock,
                models[n][m],
                r_rad2=float(self._r_rad2[m, n]),
                carrier_hz=carrier_hz,
                frequency_hz=float(first_hz[m, n]),
                frequency_sd_hz=frequency_sd_hz,
                robust=robust,
            )
            for (m, n), clock in self._clocks.items()
        }
        sent_rad2, received_rad2 = (scatter_rad2(side, carrier_hz) for side in (senders, listeners))
        self._scatter_rad2 = sent_rad2 + received_rad2[:, None]
        self._observed_s = np.full(self.shape, -math.inf)

    @property
    def warnings(self) -> tuple[str, ...]:
        """A finding for each transmitter whose sensor has mostly been of no use."""
        shares = [tracker.unaided_share for tracker in self._links.values()]
        is_harmful = np.reshape(shares, self.shape).mean(axis=0) > HARMFUL_SHARE
        return tuple(
            Finding(
                "accelerometer",
                f"The accelerometer of transmitters[{column}] does not explain its phase, and is "
                "mostly left out, so the nulls are those of a node without one. Check its "
                "mounting, unit and timing.",
            )
            for column in np.flatnonzero(is_harmful)
        )

    def accelerate(self, transmitter: int, time_s: ArrayLike, acceleration_m_s2: ArrayLike) -> None:
        """Take one transmitter's readings; see `AidedTracker.accelerate`."""
        for tracker in self._trackers_of(self._links_of(transmitter, None)):
            tracker.accelerate(time_s, acceleration_m_s2)

    def update(
        self,
        time_s: float,
        phase_rad: ArrayLike,
        *,
        r_rad2: ArrayLike | None = None,
        magnitude: ArrayLike | None = None,
    ) -> Floats:
        """Take one sounding of the links, and return observed minus predicted phase.

        Args:
            time_s: When they were observed; it must follow the last update.
            phase_rad: (receivers, transmitters), wrapped or not. NaN is a missed link.
            r_rad2: Their variance, for this update alone. Default: the tracker's.
            magnitude: The channel's magnitudes, in the same shape. Default: those seen before, or
                1.
        """
        self._interval_to(time_s)
        observed_rad = self._checked_phases(phase_rad)
        seen = np.isfinite(observed_rad) & (self._observed_s < time_s)
        r = self._r_rad2 if r_rad2 is None else self._r_per_link(r_rad2, seen)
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
        self._interval_to(time_s)
        phase_rad, variance_rad2, frequency_hz, frequency_hz2 = values = np.empty((4, *self.shape))
        for (m, n), tracker in self._links.items():
            link, spread_hz2 = tracker.predict_with_frequency_variance(time_s)
            values[:, m, n] = link.phase_rad, link.variance_rad2, link.frequency_hz, spread_hz2
        variance_rad2[variance_rad2 >= ANY_PHASE_RAD2] = UNKNOWN
        variance_rad2 += self._scatter_rad2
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
        """Start a node's links afresh, after it has retuned or rebooted.

        Args:
            transmitter: Its index. With `receiver`, one link restarts. Default: every transmitter.
            receiver: Its index. Default: every receiver.
            frequency_hz: One for each restarted link, or each of the array. Default: the last ones.
            frequency_sd_hz: How well those are known. Default: as at the start.
        """
        links = self._links_of(transmitter, receiver)
        trackers = self._trackers_of(links)
        first_hz = [None] * len(trackers)
        if frequency_hz is not None:
            first_hz = self._frequencies_of(links, frequency_hz).tolist()
        for tracker, link_hz in zip(trackers, first_hz, strict=True):
            tracker.restart(link_hz, frequency_sd_hz)
        self._magnitudes.restart(links)

    def _trackers_of(self, links: Flags) -> list[AidedTracker]:
        return [tracker for link, tracker in self._links.items() if links[link]]


def _per_receiver(motion: MotionModel | Sequence[MotionModel], count: int) -> list[MotionModel]:
    models = [motion] * count if isinstance(motion, MotionModel) else list(motion)
    if len(models) != count:
        raise ValueError(f"A list in motion needs one model for each of the {count} receivers.")
    return models
