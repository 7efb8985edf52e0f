"""From wrapped observations to innovations: starting links, and choosing among turns of 2π."""

import numpy as np

from calibration.arrays import Flags, Floats, wrap_rad
from hwtrack.arrays.covariance import graph

# The variance, in rad² or (rad/s)², that is reported for what has not been observed yet.
UNKNOWN = 1e6
# A prior this much wider than the other errors has no say, yet leaves ten digits to work with.
_DIFFUSE = 1e6
# With this standard deviation, one guess in ten thousand is over half a turn off.
_TRUSTED_RAD = 0.8


class LinkStarts:
    """Which links still lack their first observation, for phase, or their second, for frequency.

    A link's prior enters the covariance only with the observation that needs it. That is the same
    filter as with a prior from the outset, but no huge variance waits among the small ones.
    """

    def __init__(self, shape: tuple[int, int], frequency_variance: float | None) -> None:
        self.all_started = False
        self._shortest_age_s = np.inf
        self._frequency_variance = np.full(shape, np.nan)
        self._first_time_s = np.full(shape, np.nan)
        self.has_frequency = np.zeros(shape, dtype=bool)
        self._nothing = np.zeros(shape)
        self.restart(np.ones(shape, dtype=bool), frequency_variance)

    def restart(self, links: Flags, frequency_variance: float | None) -> None:
        self.all_started = False
        self._frequency_variance[links] = frequency_variance  # None is stored as NaN
        self._first_time_s[links] = np.nan
        self.has_frequency[links] = False

    @property
    def has_phase(self) -> Flags:
        return ~np.isnan(self._first_time_s)

    def admit(self, time_s: float, seen: Flags, typical_rad2: float) -> Floats:
        """Note the links that are `seen`, and return the prior that is now due, in blocks."""
        diffuse_rad2 = _DIFFUSE * typical_rad2
        first, second = seen & ~self.has_phase, seen & self._awaits_frequency(time_s)
        age_s = np.where(second, time_s - self._first_time_s, 1.0)
        given = self._frequency_variance
        variance = second * np.where(np.isnan(given), diffuse_rad2 / age_s**2, given)
        cross = variance * age_s
        self._first_time_s[first] = time_s
        self._shortest_age_s = age_s.min(where=second, initial=self._shortest_age_s)
        self.has_frequency |= second
        self.all_started = bool(self.has_frequency.all())
        return np.array([[first * diffuse_rad2 + cross * age_s, cross], [cross, variance]])

    def overdue_s(self, time_s: float, seen: Flags) -> Floats:
        """The ages of links with no frequency, seen again later than others were; elsewhere 0."""
        age_s = time_s - self._first_time_s
        unknown = seen & ~self.has_frequency & np.isnan(self._frequency_variance)
        return np.where(unknown & (age_s > 1.5 * self._shortest_age_s), age_s, 0.0)

    def pending(self, time_s: float) -> tuple[Floats, Floats]:
        """The phase and frequency variance that the covariance does not hold yet."""
        if self.all_started:
            return self._nothing, self._nothing
        frequency = ~self.has_frequency * np.nan_to_num(self._frequency_variance, nan=UNKNOWN)
        phase = np.where(self.has_phase, frequency * (time_s - self._first_time_s) ** 2, UNKNOWN)
        return phase, frequency

    def _awaits_frequency(self, time_s: float) -> Flags:
        return ~self.has_frequency & (self._first_time_s < time_s)


def borrowed_frequencies(frequency: Floats, weights: Floats, age_s: Floats) -> Floats:
    """How to change the frequencies of overdue links, so that they agree with their nodes'.

    Over a long gap, a link alone would pick the wrong alias. Its frequency prior is diffuse, so
    this settles the turn and nothing else. `weights` are the known frequencies' precisions.
    """
    information = graph.laplacian(weights)
    ridge = 1e-9 * (information.max() or 1e-9) * np.eye(len(information))
    covariance = np.linalg.inv(information + ridge).astype(float)
    transmitters = frequency.shape[1]
    fitted = graph.to_links(covariance @ graph.to_nodes(weights * frequency), transmitters)
    trusted = graph.link_diagonal(covariance, transmitters) * age_s**2 < _TRUSTED_RAD**2
    return np.where(trusted & (age_s > 0), fitted - frequency, 0.0)


def agree_on_turns(innovation_rad: Floats, weights: Floats) -> Floats:
    """Add whole turns to wrapped innovations, so that the links of each node agree.

    A node that is half a turn off gives innovations near both π and -π, which would average to
    nothing. Circular means have no such seam. Links of zero weight are left as they are.
    """
    phasors = weights * np.exp(1j * innovation_rad)
    of_receivers = np.ones(len(phasors), dtype=complex)
    for _ in range(3):
        of_transmitters = np.exp(1j * np.angle(of_receivers.conj() @ phasors))
        of_receivers = np.exp(1j * np.angle(phasors @ of_transmitters.conj()))
    # Only sums matter. Centring the best known transmitters on zero keeps them off the seam.
    centre = np.exp(1j * np.angle(weights.sum(axis=0) @ of_transmitters))
    fit_rad = np.angle(of_transmitters / centre) + np.angle(of_receivers * centre)[:, None]
    return np.where(weights > 0, fit_rad + wrap_rad(innovation_rad - fit_rad), innovation_rad)
