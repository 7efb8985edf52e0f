"""The Kalman tracker of all the links between transmitters and receivers.

Brown, Wang and Dasgupta, equations 8 and 10. Each link has a phase and a frequency of its own, so
nothing is assumed of the channels. It is the process noise that links share, through their nodes.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Flags, Floats, require_non_negative, require_positive, wrap_rad
from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel
from calibration.profile import Profile
from drivers.findings import HasFindings
from hwtrack.arrays.acquisition import LinkStarts, agree_on_turns, borrowed_frequencies
from hwtrack.arrays.covariance.base import alike_as_one, one_if_equal
from hwtrack.arrays.covariance.start import start_covariance
from hwtrack.arrays.grid import LinkGrid
from hwtrack.arrays.magnitudes import Magnitudes
from hwtrack.arrays.oscillators import (
    VarianceCalibration,
    array_noise,
    calibrated,
    oscillators_of,
    scatter_rad2,
)
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.tracking.slots import HELD, is_stray

if TYPE_CHECKING:
    from hwtrack.arrays.gating import LinkGates


class ArrayTracker(LinkGrid, HasFindings):
    """Tracks and predicts every link's phase and frequency, from wrapped phases.

    Args:
        transmitters: One oscillator for each, as a `ClockModel`, a `NoiseModel` or a `Profile`.
            An array too large for the whole of their models says so in `findings`.
        receivers: The same for the receivers.
        r_rad2: The variance of one observation: one number, or (receivers, transmitters).
        carrier_hz: The frequency whose phase is tracked.
        kind: "unified", the default, tracks all links together; "local" each receiver's; and
            "individual" each alone.
        frequency_hz: The links' first frequencies. They must be right to within half the update
            rate, since wrapped phases cannot tell such aliases apart. Default: 0.
        frequency_sd_hz: How well those are known. Default: not at all, short of an alias.
        halve_links: Take a Profile that describes a link as two equal oscillators. Default: False.
        channel: Noise in each link that no other shares, for channels that wander. Default: none.
        magnitude_time_s: The time over which observed magnitudes are averaged. Default: 10.
        robust: Leave out outliers and follow steps, as `Tracker` does. Default: False.
    """

    def __init__(
        self,
        transmitters: Sequence[ClockModel | NoiseModel | Profile],
        receivers: Sequence[ClockModel | NoiseModel | Profile],
        r_rad2: ArrayLike,
        carrier_hz: float,
        *,
        kind: str = "unified",
        frequency_hz: ArrayLike = 0.0,
        frequency_sd_hz: float | None = None,
        halve_links: bool = False,
        channel: ClockModel | None = None,
        magnitude_time_s: float = 10.0,
        robust: bool = False,
    ) -> None:
        require_positive("carrier_hz", carrier_hz)
        require_positive("magnitude_time_s", magnitude_time_s)
        senders = oscillators_of("transmitters", transmitters, halve_links)
        listeners = oscillators_of("receivers", receivers, halve_links)
        noise, self._warnings = array_noise(senders, listeners, carrier_hz, kind, channel)
        self._terms = noise.terms
        self._calibration = VarianceCalibration(senders + listeners, noise, bool(self._warnings))
        self._scatter_rad2 = [scatter_rad2(side, carrier_hz) for side in (senders, listeners)]
        self._revisit_s = 0.0  # about how often a link is observed
        self.kind = kind
        self.shape = noise.shape
        self._covariance = start_covariance(kind, noise)
        self._r_rad2 = one_if_equal(self._r_per_link(r_rad2, True))
        self._state = np.zeros((noise.states, *self.shape))  # rad, rad/s, and further terms
        self._state[1] = math.tau * self._finite_per_link("frequency_hz", frequency_hz)
        self._starts = LinkStarts(self.shape, _angular_variance(frequency_sd_hz))
        self._magnitudes = Magnitudes(self.shape, magnitude_time_s)
        self._gates: LinkGates | None = None
        if robust:
            from hwtrack.arrays import gating

            self._gates = gating.LinkGates(self.shape)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings

    @property
    def stray(self) -> Flags:
        """The links whose last observation a robust tracker took for part of a glitch."""
        return is_stray(self._gates.verdict) if self._gates else np.zeros(self.shape, bool)

    def update(
        self,
        time_s: float,
        phase_rad: ArrayLike,
        *,
        r_rad2: ArrayLike | None = None,
        magnitude: ArrayLike | None = None,
    ) -> Floats:
        """Take one sounding of the links, and return observed minus predicted phase.

        A call that raises leaves the tracker as it was.

        Args:
            time_s: When they were observed; it must follow the last update.
            phase_rad: (receivers, transmitters), wrapped or not. NaN is a missed link.
            r_rad2: Their variance, for this update alone. Default: the tracker's.
            magnitude: The channel's magnitudes, in the same shape. Default: those seen before, or
                1.
        """
        interval_s = self._interval_to(time_s)
        observed_rad = self._checked_phases(phase_rad)
        seen = np.isfinite(observed_rad)
        complete = np.count_nonzero(seen) == seen.size
        if not complete and np.isinf(observed_rad).any():
            raise ValueError("phase_rad holds an infinite value. Mark a missed link with NaN.")
        r = self._r_rad2 if r_rad2 is None else one_if_equal(self._r_per_link(r_rad2, seen))
        if magnitude is not None:
            self._magnitudes.add(time_s, self._per_link("magnitude", magnitude))

        self.time_s = float(time_s)
        if self._terms:
            self._state = self._carried(interval_s)
        else:
            self._state[0] += interval_s * self._state[1]
        if self._gates:
            self._gates.advance(interval_s)
        self._covariance = self._covariance.advanced(interval_s)
        if complete:
            self._revisit_s = interval_s or self._revisit_s
            return self._correct(time_s, observed_rad, r)
        if seen.any():
            self._revisit_s = interval_s / seen.mean() or self._revisit_s
            filled_rad = np.where(seen, observed_rad, self._state[0])
            innovation_rad = self._correct(time_s, filled_rad, np.where(seen, r, np.inf))
            return np.where(seen, innovation_rad, np.nan)
        return np.full(self.shape, np.nan)

    def predict(self, time_s: float) -> ArrayPrediction:
        """The links at any instant from the last update on. The tracker does not change.

        Phase variances are calibrated by those profiles whose forecasts were checked.
        """
        interval_s = self._interval_to(time_s)
        covariance = self._covariance
        if interval_s:
            covariance = covariance.advanced(interval_s, states=2)
        phase_rad, rate = self._carried(interval_s, states=2)
        if self._gates and self._gates.has_doubts:
            phase_rad, rate = self._gates.leaning(interval_s) + np.array([phase_rad, rate])
        blocks = covariance.of_links()
        pending_rad2, pending_frequency = self._starts.pending(time_s)
        # Errors between updates stem from the same state estimate as those at the next one.
        factors = self._calibration.factors(max(interval_s, self._revisit_s))

        sent_rad2, received_rad2 = self._scatter_rad2

        def covariance_rad2(receiver: int) -> Floats:
            stated_rad2 = covariance.of_receiver(receiver)
            own_rad2 = np.diag(pending_rad2[receiver] + sent_rad2)
            return calibrated(stated_rad2, factors, receiver) + own_rad2 + received_rad2[receiver]

        return ArrayPrediction(
            time_s=time_s,
            phase_rad=phase_rad,
            variance_rad2=factors * blocks[0, 0]
            + pending_rad2
            + sent_rad2
            + received_rad2[:, None],
            frequency_hz=rate / math.tau,
            frequency_variance_hz2=(blocks[1, 1] + pending_frequency) / math.tau**2,
            magnitude=self._magnitudes.values.copy(),
            covariance_rad2=covariance_rad2,
        )

    def restart(
        self,
        *,
        transmitter: int | None = None,
        receiver: int | None = None,
        frequency_hz: ArrayLike | None = None,
        frequency_sd_hz: float | None = None,
    ) -> None:
        """Start a node's links afresh, after it has retuned, rebooted or moved.

        Args:
            transmitter: Its index. With `receiver`, one link restarts. Default: every transmitter.
            receiver: Its index. Default: every receiver.
            frequency_hz: One for each restarted link, or each of the array. Default: the last ones.
            frequency_sd_hz: How well those are known. Default: as at the start.
        """
        links = self._links_of(transmitter, receiver)
        variance = _angular_variance(frequency_sd_hz)
        if frequency_hz is not None:
            self._state[1, links] = math.tau * self._frequencies_of(links, frequency_hz)
        self._starts.restart(links, variance)
        self._magnitudes.restart(links)
        if self._gates:
            self._gates.restart(links)

    def _carried(self, interval_s: float, states: int | None = None) -> Floats:
        transition = (
            self._terms.step(interval_s)[0] if self._terms else ClockModel.transition(interval_s)
        )
        return (transition[:states] @ self._state.reshape(len(transition), -1)).reshape(
            -1, *self.shape
        )

    def _correct(self, time_s: float, observed_rad: Floats, r_rad2: float | Floats) -> Floats:
        starting = not self._starts.all_started
        if starting or self._gates:
            seen = np.isfinite(r_rad2, out=np.empty(self.shape, bool))
        if starting:
            self._seed(time_s, observed_rad, seen)
        innovation_rad = wrap_rad(observed_rad - self._state[0])
        if self._gates:
            r_rad2 = self._gated(self._gates, time_s, innovation_rad, r_rad2)
            if np.isinf(r_rad2).all():
                self._gates.follow(time_s, seen, innovation_rad, self._state)
                return innovation_rad
        if np.abs(innovation_rad).max() > math.pi / 2:
            variance_rad2 = self._covariance.of_links()[0, 0] + r_rad2
            weights = self._starts.has_frequency / variance_rad2
            innovation_rad = agree_on_turns(innovation_rad, weights)
        if starting:
            # An error beyond a radian belongs to an absent node, and would only cost digits.
            spread_rad2 = np.minimum(self._covariance.of_links()[0, 0], 1.0) + r_rad2
            typical_rad2 = np.broadcast_to(spread_rad2, self.shape)[
                seen & np.isfinite(r_rad2)
            ].max()
            prior = self._starts.admit(time_s, seen, typical_rad2)
            self._covariance = self._covariance.widened(alike_as_one(prior))
        self._covariance, correction = self._covariance.corrected(innovation_rad, r_rad2)
        self._state += correction
        if self._gates:
            self._gates.follow(time_s, seen, innovation_rad, correction)
        return innovation_rad

    def _gated(
        self, gates: "LinkGates", time_s: float, innovation_rad: Floats, r_rad2: float | Floats
    ) -> float | Floats:
        """Free the links that jumped, and give an infinite r to those that are held back."""
        judged_rad = np.where(
            self._starts.has_frequency & np.isfinite(r_rad2), innovation_rad, np.nan
        )
        jumps, slipped_rad = gates.judge(time_s, judged_rad, self._covariance.of_links(), r_rad2)
        self._state[0] -= slipped_rad
        if jumps is not None:
            self._covariance = self._covariance.widened(jumps)
        held = gates.verdict == HELD
        return np.where(held, np.inf, r_rad2) if held.any() else r_rad2

    def _seed(self, time_s: float, observed_rad: Floats, seen: Flags) -> None:
        """Put starting links near the truth, so that their innovations wrap as they should."""
        np.copyto(self._state[0], observed_rad, where=seen & ~self._starts.has_phase)
        age_s = self._starts.overdue_s(time_s, seen)
        if age_s.any():
            variance = np.where(
                self._starts.has_frequency, self._covariance.of_links()[1, 1], np.inf
            )
            change = borrowed_frequencies(self._state[1], 1 / variance, age_s)
            self._state[:2] += [age_s * change, change]


def _angular_variance(frequency_sd_hz: float | None) -> float | None:
    if frequency_sd_hz is None:
        return None
    require_non_negative("frequency_sd_hz", frequency_sd_hz)
    return (math.tau * frequency_sd_hz) ** 2
