"""What happens to samples inside a receiver, and on their way to a file."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Indices
from sim_backend.emissions import Tuning
from sim_backend.faults.mixer import turned
from sim_backend.faults.receiver import FrontEnd
from sim_backend.faults.schedule import noise_scale
from sim_backend.medium import Medium, Station
from sim_backend.numerics import Samples


class Reception:
    """One stream of a node's samples, read in order. `origin_s` is when it started.

    While its loop is off, the DC correction goes on subtracting `dc_estimate`.
    """

    def __init__(self, medium: Medium, node: Station, origin_s: float = 0.0) -> None:
        self.origin_s = origin_s
        self.dc_estimate = 0j
        self._medium = medium
        self._node = node
        self._dc_loop_state: NDArray[np.complex128] | None = None
        self.set_dc_loop(True)

    def set_dc_loop(self, running: bool) -> None:
        """The loop runs between streams too, so once on it has found the leakage."""
        self._dc_loop, self._dc_loop_state = running, None
        if running and self._node.front_end:
            self.dc_estimate = self._node.front_end.mixer.leakage

    def converted(self, tuning: Tuning, first: int, count: int, real: bool = False) -> Samples:
        """Samples `first` onward, with the receiver's noise and faults.

        A `real` input has half its amplitude at positive frequencies.
        """
        samples = self._medium.receive(self._node, tuning, first, count)
        if real:
            samples /= 2
        noise = self._node.noise(count, tuning.rate_hz)
        if self._node.front_end:
            return self._impaired(self._node.front_end, samples, noise, tuning, first)
        samples += noise
        return samples

    def _impaired(
        self, front_end: FrontEnd, signal: Samples, noise: Samples, tuning: Tuning, first: int
    ) -> Samples:
        rate_hz = tuning.rate_hz
        mixer, faults = front_end.mixer, front_end.faults
        time_s = tuning.time_s(first, len(signal))
        if faults.noise_changes:
            noise = noise * noise_scale(faults.noise_changes, time_s)
        samples = mixer.modulated(signal, time_s, rate_hz) + noise
        if front_end.gain_steps and (steps := faults.gain_steps):
            level = front_end.gain_steps.level(time_s)
            samples *= (10 ** (steps.step_db / 20 * level)).astype(np.float32)
            samples = turned(samples, steps.turn_deg / 360 * level)
        local = tuning.local or tuning.carrier
        local_hz = local.frequency_hz - tuning.carrier.frequency_hz
        if abs(local_hz) >= rate_hz / 2:
            return samples
        cycles = local_hz * time_s + (local.phase_cycles - tuning.carrier.phase_cycles)
        if mixer.image and abs(2 * local_hz) < rate_hz / 2:
            samples += turned(samples.conj(), 2 * cycles, mixer.image)
        if mixer.leakage or faults.dc_notch_hz:
            at_local = turned(samples, -cycles) + np.complex64(mixer.leakage)
            if faults.dc_notch_hz:
                at_local -= self._dc_estimates(at_local, faults.dc_notch_hz / rate_hz)
            samples = turned(at_local, cycles)
        return samples

    def lost_before(self, tuning: Tuning, index: Indices) -> Indices:
        """How many samples vanished, unmarked, before each of the stream's ascending `index`."""
        front_end = self._node.front_end
        if not (front_end and front_end.losses and (losses := front_end.faults.unmarked_losses)):
            return np.zeros_like(index)
        time_s = index / tuning.rate_hz + tuning.start_s
        loss_s = front_end.losses.times_s(time_s[-1])
        earlier = np.searchsorted(loss_s, self.origin_s, "right")
        return (np.searchsorted(loss_s, time_s, "right") - earlier).clip(min=0) * losses.samples

    def delivered(
        self, take: Callable[[int, int], Samples], tuning: Tuning, first: int, count: int
    ) -> Samples:
        """The stream's samples `first` onward, from those that `take(first, count)` converts."""
        if not (self._node.front_end and self._node.front_end.losses):
            return take(first, count)
        index = np.arange(first - 1, first + count)
        taken = index + self.lost_before(tuning, index)
        start = int(taken[0]) + 1
        return take(start, int(taken[-1]) + 1 - start)[taken[1:] - start]

    def _dc_estimates(self, samples: Samples, corner_cycles: float) -> Samples:
        """A first-order low-pass, so that what is left is the N210's high-pass."""
        from scipy.signal import lfilter

        if not self._dc_loop:
            return np.full_like(samples, self.dc_estimate)
        weight = 1 / (1 + 1 / (math.pi * corner_cycles))
        if self._dc_loop_state is None:
            self._dc_loop_state = np.array([(1 - weight) * self.dc_estimate], complex)
        estimates, self._dc_loop_state = lfilter(
            [weight, weight], [1, 2 * weight - 1], samples, zi=self._dc_loop_state
        )
        self.dc_estimate = complex(estimates[-1])
        return estimates.astype(np.complex64)
