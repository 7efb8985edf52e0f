"""One link's Kalman filter at rest: how loud its soundings must be, and whose error it carries."""

import math

import numpy as np

from calibration.arrays import Floats
from calibration.clock import ClockModel, process_noise
from calibration.profile import Profile
from hwtrack.closed_loop.config import ArrayConfig, Node
from hwtrack.tracking.profiled import as_oscillator

_DOUBLINGS = 24
_TOLERATED_RISE = 1.05  # of the prediction's variance: 0.2 dB of null
_NULL_WORTH = 5.0  # a dB of the payload's null, in dB over all samples
# Below this a pulse no longer holds its lock through a fade, or tells its time and size well.
_LEAST_SNR = 1e3
# No trade leaves a pulse's frequency vaguer than this, or a slip by the frame rate would last long.
_SLIP_SD_ALIASES = 0.3


def strengths_rad2(config: ArrayConfig, node: Node) -> Floats:
    """A node's (q1, q2), times (2π·carrier)²."""
    known = config.oscillator_of(node)
    clock = as_oscillator(known).clock if isinstance(known, Profile) else known
    return np.array([clock.q1_s, clock.q2_hz]) * (math.tau * config.carrier_hz) ** 2


class SoundingTrade:
    """Louder soundings deepen the payload's nulls, but reach the nulls' receivers themselves."""

    def __init__(self, config: ArrayConfig) -> None:
        link = 2 * np.mean([strengths_rad2(config, node) for node in config.transmitters], axis=0)
        link[0] += math.radians(config.channel_wander_deg) ** 2
        snr, layout = np.geomspace(_LEAST_SNR, 1e12, 91), config.frame
        age_s = config.planned_lead_s + config.network.delay_s + config.update_period_s / 2
        filters = SteadyFilters(link[:, None], 1 / (2 * snr), config.update_period_s)
        variance_rad2 = filters.variance_rad2(age_s)
        count = np.argmax(variance_rad2 <= _TOLERATED_RISE * variance_rad2[-1]) + 1
        slip_snr = (layout.period_s / (math.tau * layout.pulse_width_s * _SLIP_SD_ALIASES)) ** 2
        first = min(np.searchsorted(snr, slip_snr), count - 1)
        # Half of a link's variance is the receiver's, which costs a null nothing.
        self._snr, self._null = snr[first:count], variance_rad2[first:count] / 2
        self._most_power = config.amplitude**2
        sharing = layout.slots if config.power_limit == "total" else 1
        self._leak = sharing * layout.pulse_energy_s / (layout.period_s * self._most_power)

    def amplitude(self, unit_snr: float) -> float:
        """The best, for a transmitter whose weakest link has `unit_snr` at an amplitude of 1."""
        power = self._snr / unit_snr
        cost = _NULL_WORTH * np.log(self._null) + np.log(self._null + self._leak * power)
        return math.sqrt(min(power[np.argmin(cost)], self._most_power))


class SteadyFilters:
    """Two-state filters side by side. `strengths` is (2, filters), in rad², as is `r_rad2`."""

    def __init__(self, strengths: Floats, r_rad2: Floats, period_s: float) -> None:
        self._strengths = np.broadcast_to(strengths, (2, len(r_rad2)))
        self._period_s = period_s
        self._transition = transition = ClockModel.transition(period_s)
        # The doubling algorithm: each round takes the Riccati recursion twice as far.
        step = np.broadcast_to(transition.T, (len(r_rad2), 2, 2))
        information = np.diag([1.0, 0.0]) / r_rad2[:, None, None]
        prior = self._noise(self._strengths)
        for _ in range(_DOUBLINGS):
            damping = np.linalg.inv(np.eye(2) + information @ prior)
            step, information, prior = (
                step @ damping @ step,
                information + step @ damping @ information @ step.mT,
                prior + step.mT @ prior @ damping @ step,
            )
        gain = prior[:, :, :1] / (prior[:, :1, :1] + r_rad2[:, None, None])
        self._kept = np.eye(2) - gain * [1.0, 0.0]
        self._posterior = self._kept @ prior
        self._part: tuple[Floats, Floats] | None = None

    def variance_rad2(self, age_s: float) -> Floats:
        return _ahead(self._posterior, self._strengths, age_s)

    def part_rad2(self, strengths: Floats, ages_s: Floats) -> Floats:
        """(ages, filters): the variance that is owed to one clock of the link, of `strengths`."""
        strengths = np.broadcast_to(strengths, self._strengths.shape)
        if not (self._part and np.array_equal(self._part[0], strengths)):
            step = self._kept @ self._transition
            posterior = self._kept @ self._noise(strengths) @ self._kept.mT
            for _ in range(_DOUBLINGS):
                posterior, step = posterior + step @ posterior @ step.mT, step @ step
            self._part = strengths, posterior
        return np.array([_ahead(self._part[1], strengths, age_s) for age_s in ages_s])

    def _noise(self, strengths: Floats) -> Floats:
        return process_noise(strengths, self._period_s).transpose(2, 0, 1)


def _ahead(posterior: Floats, strengths: Floats, age_s: float) -> Floats:
    row = np.array([1.0, age_s])
    return posterior @ row @ row + process_noise(strengths, age_s)[0, 0]
