"""What the soundings show that the tracker does not model: each link's shape across the band,
and the changes of its size. Weights are flat and slow, so both leak into the nulls."""

import math

import numpy as np

from calibration.arrays import Complexes, Floats
from hwtrack.closed_loop.air.pulses import SIDE_CYCLES, SIDE_HEIGHT
from hwtrack.closed_loop.messages import Soundings

_MEMORY_UPDATES = 60
_SIZES_AVERAGED = 400  # at most, by the tracker
_SIGNIFICANT_SD = 3.0
# Gauss-Legendre for a flat spectrum: its outer nodes, against its RMS frequency, and their weight.
_NODE, _NODE_WEIGHT = math.sqrt(9 / 5), 5 / 18


class LinkSurvey:
    """Running means for each link, receivers by transmitters.

    For `settling_frames` after a lock, a link's delay is mostly its transmitter's own bad timing.
    """

    def __init__(self, shape: tuple[int, int], settling_frames: int) -> None:
        self._settling_frames = settling_frames
        self.r_rad2 = np.ones(shape)
        self._locks = np.zeros(shape, int)
        self._heard = np.zeros(shape, int)
        self._sizes = _Means(shape, 2)  # the squared error of size, and the noise's share of it
        self._sides = _Means(shape, 4)  # the lower and upper response, their noise and mean square

    def add(self, row: int, soundings: Soundings, magnitude: Floats) -> None:
        """`magnitude` is what was predicted for that receiver's links, or 0."""
        locks = np.array([reading.locked_frame for reading in soundings.links])
        for counts in (self._sides.counts, self._heard):
            counts[row, locks != self._locks[row]] = 0
        self._sizes.counts[row] *= (locks == self._locks[row]).all()  # they are judged together
        magnitude = magnitude * (locks == self._locks[row])
        self._locks[row] = locks
        heard = [(n, link.pulse) for n, link in enumerate(soundings.links) if link.pulse]
        for column, pulse in heard:
            self.r_rad2[row, column] = pulse.r_rad2
            self._heard[row, column] += 1
        sized = [(column, pulse) for column, pulse in heard if magnitude[column] and pulse.snr]
        if (count := len(sized)) > 1:
            errors = np.array([pulse.magnitude / magnitude[column] for column, pulse in sized])
            noise = np.array([1 / (2 * pulse.snr) for _, pulse in sized])
            # A change that all of a receiver's links share does no harm.
            errors = (errors / errors.mean() - 1) ** 2 * count / (count - 1)
            noise = (noise * (count - 2) + noise.mean()) / (count - 1)
            for (column, _), error, its_noise in zip(sized, errors, noise, strict=True):
                self._sizes.add(row, column, [error, its_noise])
        settled = soundings.frame - locks >= self._settling_frames
        sided = [(n, pulse.sides, pulse.snr) for n, pulse in heard if pulse.sides and settled[n]]
        if sided:
            responses = np.array([sides for _, sides, _ in sided]).view(complex)
            # The receiver's own timing turns all its links alike, and so does no harm.
            common = np.exp(-1j * np.angle(np.array([snr for *_, snr in sided]) @ responses))
            turned = (responses * common).tolist()
            for (column, _, snr), (low, up) in zip(sided, turned, strict=True):
                variance = 1 / (max(snr, 1.0) * SIDE_HEIGHT**2)
                square = (abs(low) ** 2 + abs(up) ** 2) / 2
                self._sides.add(row, column, [low, up, variance, square])

    def size_leak(self, arriving: Complexes) -> Floats:
        """The power that errors of size add at each receiver. `arriving` is channel × weights."""
        powers, counts = np.abs(arriving) ** 2, np.maximum(self._sizes.counts, 1)
        squared, noise = self._sizes.values.real
        excess = np.sum(powers * (squared - noise), axis=1)
        doubt = np.sqrt(np.sum(2 * (powers * noise) ** 2 / counts, axis=1))
        return np.where(excess > _SIGNIFICANT_SD * doubt, excess, 0.0)

    def size_noise(self, arriving: Complexes) -> Floats:
        """The same from the noise that is left in the sizes of links that stand still."""
        variance = self._sizes.values[1].real / np.clip(self._heard, 1, _SIZES_AVERAGED)
        return np.sum(np.abs(arriving) ** 2 * variance, axis=1)

    def band_change(self, arriving: Complexes, rms_cycles: float) -> Floats:
        """The power at each receiver over the payload's band, less that at the carrier."""
        known = self._sides.counts > 0
        if not (rms_cycles and known.any()):
            return np.zeros(len(arriving))
        lower, upper = np.log(np.where(known, self._sides.values[:2], 1.0))
        x = _NODE * rms_cycles / SIDE_CYCLES
        near, far = (x * x + x) / 2, (x * x - x) / 2  # the parabola through the three responses
        edges = np.exp([near * lower + far * upper, near * upper + far * lower])
        change = np.abs(np.sum(arriving * edges, axis=2)) ** 2 - np.abs(arriving.sum(axis=1)) ** 2
        # Delays are steady. What scatters the responses, such as an image, is no sign of them.
        values = self._sides.values
        scatter = values[3].real - np.mean(np.abs(values[:2]) ** 2, axis=0)
        variances = known * np.maximum(values[2].real, [0 * scatter, scatter])
        shares = 2 * (near**2 + far**2) * np.abs(arriving) ** 2 / np.maximum(self._sides.counts, 1)
        noise, doubt = np.sum(shares * variances, axis=2)
        change = change.sum(axis=0)
        return _NODE_WEIGHT * np.where(np.abs(change) > _SIGNIFICANT_SD * doubt, change - noise, 0)


class _Means:
    def __init__(self, shape: tuple[int, int], kinds: int) -> None:
        self.values = np.zeros((kinds, *shape), complex)
        self.counts = np.zeros(shape, int)

    def add(self, row: int, column: int, values: list[complex]) -> None:
        count = self.counts[row, column] = min(self.counts[row, column] + 1, _MEMORY_UPDATES)
        self.values[:, row, column] += (values - self.values[:, row, column]) / count
