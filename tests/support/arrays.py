"""A simulated array, and the textbook filter that the array trackers must equal."""

import math

import numpy as np
from scipy.linalg import block_diag

from calibration.clock import ClockModel
from calibration.estimates import Estimate, NoiseFit
from calibration.noise.calibrated import Horizon, TrackingModel
from calibration.noise.model import NoiseModel
from calibration.profile import Profile

CARRIER_HZ = 900e6
PERIOD_S = 0.25
R_RAD2 = math.radians(10) ** 2
OCXO = ClockModel(2.31e-21, 6.80e-23)


def unequal_clocks(rng, count):
    return [ClockModel(2.31e-21 * a, 6.8e-23 * b) for a, b in rng.uniform(0.1, 2, (count, 2))]


def node_noise(clock, interval_s):
    t, q1, q2 = interval_s, clock.q1_s, clock.q2_hz
    unit = [[q1 + q2 * t**2 / 3, q2 * t / 2], [q2 * t / 2, q2]]
    return (math.tau * CARRIER_HZ) ** 2 * t * np.array(unit)


def dense_model(transmitters, receivers, interval_s, kind="unified"):
    """F, H and Q of the paper's equations 8 to 10. The lesser trackers leave out parts of Q."""
    nt, nr = len(transmitters), len(receivers)
    incidence = np.hstack([np.tile(np.eye(nt), (nr, 1)), -np.repeat(np.eye(nr), nt, axis=0)])
    g = np.kron(incidence, np.eye(2))
    q = g @ block_diag(*(node_noise(c, interval_s) for c in [*transmitters, *receivers])) @ g.T
    size = {"unified": 2 * nt * nr, "local": 2 * nt, "individual": 2}[kind]
    q *= np.kron(np.eye(len(q) // size), np.ones((size, size)))
    links = np.eye(nt * nr)
    return np.kron(links, [[1, interval_s], [0, 1]]), np.kron(links, [[1.0, 0]]), q


class PlainFilter:
    """Takes unwrapped phases. It starts at time 0 from a wide prior, the same for every link."""

    def __init__(self, transmitters, receivers, kind="unified", frequency_variance=1e6):
        self.clocks, self.kind = (transmitters, receivers), kind
        self.shape = (len(receivers), len(transmitters))
        self.x = np.zeros(2 * math.prod(self.shape))
        self.p = np.diag(np.tile([1e6, frequency_variance], math.prod(self.shape)))
        self.time_s = 0.0

    def ahead(self, time_s):
        f, h, q = dense_model(*self.clocks, time_s - self.time_s, self.kind)
        return f @ self.x, f @ self.p @ f.T + q, h

    def update(self, time_s, phase_rad, r_rad2):
        x, p, h = self.ahead(time_s)
        seen = np.isfinite(phase_rad).ravel()
        h, r = h[seen], np.diag(np.broadcast_to(r_rad2, self.shape).ravel()[seen])
        gain = np.linalg.solve(h @ p @ h.T + r, h @ p).T
        left = np.eye(len(p)) - gain @ h
        self.x = x + gain @ (phase_rad.ravel()[seen] - h @ x)
        self.p, self.time_s = left @ p @ left.T + gain @ r @ gain.T, time_s

    def predict(self, time_s):
        """Phases, and their covariance as (receiver, transmitter, receiver, transmitter)."""
        x, p, _ = self.ahead(time_s)
        return x[::2].reshape(self.shape), p[::2, ::2].reshape(self.shape * 2)


class TrueArray:
    """Wandering nodes, and channels with random static phases."""

    def __init__(self, rng, transmitters, receivers, offset_hz=0.1):
        self.rng, self.clocks, self.count = rng, [*transmitters, *receivers], len(transmitters)
        self.nodes = np.zeros((len(self.clocks), 2))
        self.nodes[:, 1] = math.tau * rng.uniform(-offset_hz, offset_hz, len(self.clocks))
        self.channel_rad = rng.uniform(-math.pi, math.pi, (len(receivers), len(transmitters)))
        self.time_s = 0.0

    def links(self, state):
        return self.nodes[: self.count, state] - self.nodes[self.count :, state, None]

    def phase_at(self, time_s):
        if interval_s := time_s - self.time_s:
            roots = np.linalg.cholesky([node_noise(clock, interval_s) for clock in self.clocks])
            self.nodes[:, 0] += interval_s * self.nodes[:, 1]
            self.nodes += np.einsum("nab,nb->na", roots, self.rng.normal(size=self.nodes.shape))
        self.time_s = time_s
        return self.links(0) + self.channel_rad

    def observe(self, time_s, r_rad2=R_RAD2, missed=0.0):
        phase_rad = self.phase_at(time_s)
        phase_rad += np.sqrt(r_rad2) * self.rng.normal(size=phase_rad.shape)
        return np.where(self.rng.random(phase_rad.shape) < missed, np.nan, phase_rad)


def profile_of(clock, oscillators=2, variance_factor=None, r_rad2=R_RAD2, carrier_hz=CARRIER_HZ):
    """With `variance_factor`, a profile whose real errors had that share of the stated variance."""
    r_s2 = r_rad2 / (math.tau * carrier_hz) ** 2
    estimates = (Estimate(value, value, value) for value in (r_s2, clock.q1_s, clock.q2_hz))
    tracking = variance_factor and TrackingModel(
        NoiseModel(clock), r_s2, (Horizon(1.0, variance_factor),)
    )
    return Profile(
        fit=NoiseFit(*estimates, adequate=True, p_value=0.5, method="likelihood"),
        oscillators=oscillators,
        carrier_hz=carrier_hz,
        period_s=1e-3,
        measuring_time_s=1e-3,
        tracking=tracking,
    )
