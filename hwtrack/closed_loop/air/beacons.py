"""Beacons: long pulses at random times and frequencies, by which nodes find the array.

A beacon says nothing, not even who sent it. The master lists those that it hears. A node that
finds the pattern of its own beacons in that list, whether it sent or heard them, thereby knows
the master's time and carrier, however late the list came.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from calibration.arrays import Complexes, Flags, Floats, Indices
from hwtrack.closed_loop.air.frame import Frame
from hwtrack.closed_loop.air.pulses import WIDTHS_PER_PULSE, SampleHistory, pulse, tone
from hwtrack.closed_loop.air.timebase import TimeBase
from hwtrack.closed_loop.messages import Beacon

# The lists must overlap however late the master's comes, yet matching costs their product.
_KEPT = 96
_KEPT_OF_EACH_SENDER, _LEAST_KEPT_SENT = 12, 24
# As shares of the sample rate: clear of the soundings, yet leaving room for the carriers' offsets.
_HOPS = (0.1, 0.2)
_HOPS_BESIDE_DATA = (0.28, 0.35)
_SENT_SNR = 1e12
_EAGER_BEACONS = 100
_BACK_OFF = 4

_LEAST_SNR = 30.0
_PROMINENCE = 8.0
_MOST_MISSHAPEN = 0.2
_MOST_CANDIDATES = 32
_SPECTRA_AT_ONCE = 64
_BINS_PER_FLOOR = 32

_LEAST_MATCHES = 6
_NEIGHBOURS = 24
_TOLERATED_SD, _TOLERATED_WIDTHS = 5.0, 0.05
_WANTED_SD_PULSE_WIDTHS = 0.4


class BeaconSender:
    """The beacons of one transmitter, by its own clock. They thin out when nobody answers."""

    def __init__(self, frame: Frame, rate_hz: float, random: np.random.Generator) -> None:
        kept = max(min(_KEPT, 4 * _KEPT // frame.slots), _LEAST_KEPT_SENT)
        self.sent: deque[Beacon] = deque(maxlen=kept)
        self._width_s = frame.beacon_width_s
        self._length_s = WIDTHS_PER_PULSE * self._width_s
        self._mean_gap_s = self._length_s * math.sqrt(frame.slots)
        self._rate_hz = rate_hz
        self._hops = _HOPS_BESIDE_DATA if frame.side_hz else _HOPS
        self._random = random
        self._next_s = -math.inf
        self._in_a_row = 0

    def samples(self, own_s: Floats, wanted: bool) -> Complexes:
        """The waveform at consecutive samples. Unless `wanted`, no further beacon begins."""
        if wanted:
            self._schedule(own_s[0], own_s[-1])
        else:
            self._in_a_row = 0
        waveform = np.zeros(len(own_s), complex)
        for beacon in reversed(self.sent):
            if beacon.time_s + self._length_s / 2 < own_s[0]:
                break
            offset_s = own_s - beacon.time_s
            hop_hz = beacon.frequency_hz
            turning = tone(hop_hz * offset_s[0], hop_hz / self._rate_hz, len(own_s))
            waveform += pulse(offset_s, self._width_s) * turning
        return waveform

    def _schedule(self, start_s: float, end_s: float) -> None:
        if self._next_s < start_s - self._length_s:
            self._next_s = start_s + self._random.uniform(0, self._mean_gap_s)
        while self._next_s <= end_s:
            centre_s = max(self._next_s, start_s) + self._length_s / 2
            hop_hz = (
                self._random.choice((-1, 1)) * self._random.uniform(*self._hops) * self._rate_hz
            )
            self.sent.append(Beacon(centre_s, hop_hz, _SENT_SNR))
            self._in_a_row += 1
            gap_s = self._mean_gap_s * (1 if self._in_a_row < _EAGER_BEACONS else _BACK_OFF)
            self._next_s = centre_s + self._length_s / 2 + self._random.uniform(0, 2 * gap_s)


class BeaconSearch:
    """Finds beacons as peaks of a spectrogram that are narrow in both time and frequency."""

    def __init__(self, frame: Frame, history: SampleHistory) -> None:
        self._listed = _KEPT_OF_EACH_SENDER * frame.slots
        self.heard: deque[Beacon] = deque(maxlen=max(_KEPT, self._listed))
        self._history = history
        self._width_s = frame.beacon_width_s
        self._length = round(WIDTHS_PER_PULSE * self._width_s * history.rate_hz)
        self._hop = self._length // 4
        offset_s = (np.arange(self._length) - self._length / 2) / history.rate_hz
        window = pulse(offset_s, self._width_s)
        self._window = (window / np.sum(window**2)).astype(np.float32)
        self._bins = 1 << (self._length - 1).bit_length()
        self._next = 0
        self._has_data = bool(frame.side_hz)

    @property
    def needed_samples(self) -> int:
        """How many of the newest samples must still be there at the next search."""
        return self._length + 5 * self._hop

    @property
    def newest(self) -> list[Beacon]:
        """Enough of those heard for each sender to find its own."""
        return list(self.heard)[-self._listed :]

    def search(self) -> bool:
        """Look at the samples that are new. True if any beacon was found."""
        history, found = self._history, []
        self._next = max(self._next, history.first)
        # Each spectrum is judged against two on either side.
        while (count := (history.end - self._next - self._length) // self._hop + 1) > 4:
            firsts = self._next + self._hop * np.arange(min(count, _SPECTRA_AT_ONCE))
            found += self._beacons_in(firsts)
            self._next = int(firsts[-4])
        self.heard.extend(sorted(found, key=lambda beacon: beacon.time_s))
        return bool(found)

    def _beacons_in(self, firsts: Indices) -> list[Beacon]:
        history = self._history
        spectra = np.fft.fft(history.windows(firsts, self._length) * self._window, self._bins)
        power = spectra.real**2 + spectra.imag**2
        floor = self._floor(power)
        rows, columns = self._peaks(power, floor)
        if not len(rows):
            return []
        time_s = (firsts[rows] + self._length / 2) / history.rate_hz
        frequency_hz = ((columns / self._bins + 0.5) % 1 - 0.5) * history.rate_hz
        for _ in range(2):
            seen = history.project(time_s, frequency_hz, self._width_s)
            time_s = time_s + seen.late_s
            frequency_hz = frequency_hz + seen.offset_hz
        snr = np.abs(seen.height) ** 2 / np.maximum(seen.noise, floor[columns])
        good = (snr > _LEAST_SNR) & (seen.misshape < _MOST_MISSHAPEN)
        return [Beacon(*row) for row in np.c_[time_s, frequency_hz, snr][good].tolist()]

    def _floor(self, power: Floats) -> Floats:
        """The noise in each bin. A payload's data is noise to the search, in its own band."""
        level = np.full(self._bins, np.median(power[:, ::8]))
        if self._has_data:
            width = min(_BINS_PER_FLOOR, self._bins)
            bands = np.median(power.reshape(len(power), -1, width), axis=2).max(axis=0)
            level = np.repeat(bands, width)
        return level / math.log(2) + 1e-30

    def _peaks(self, power: Floats, floor: Floats) -> tuple[Indices, Indices]:
        rows, columns = np.nonzero(power[2:-2] > _LEAST_SNR / 2 * floor)
        rows += 2
        height, far = power[rows, columns], round(4 * self._bins / self._length)

        def beside(down: int, across: int) -> Floats:
            return power[rows + down, (columns + across) % self._bins]

        near = [beside(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)]
        around = [beside(-2, 0), beside(2, 0), beside(0, -far), beside(0, far)]
        is_peak = (height >= np.max(near, axis=0)) & (height > _PROMINENCE * np.max(around, axis=0))
        chosen = np.flatnonzero(is_peak)
        chosen = chosen[np.argsort(-height[chosen])[:_MOST_CANDIDATES]]
        return rows[chosen], columns[chosen]


def match_beacons(
    own: Sequence[Beacon], masters: Sequence[Beacon], frame: Frame, carrier_hz: float
) -> TimeBase | None:
    """The time base under which enough of the two lists agree, closely enough to find the slots."""
    if min(len(own), len(masters)) < _LEAST_MATCHES:
        return None
    own_s, own_hz, own_snr = _columns(own)[:, -_KEPT:, None]
    master_s, master_hz, master_snr = _columns(masters)[:, None, :]
    # Each pairing of two beacons implies a shift, and an array time for one instant of our own.
    anchor_s = own[-1].time_s
    shift_hz = carrier_hz * (own_hz - master_hz) / (carrier_hz + master_hz)
    array_s = master_s + (anchor_s - own_s) * (1 + shift_hz / carrier_hz)
    snr = 1 / (1 / own_snr + 1 / master_snr)
    heard_s = np.broadcast_to(master_s, snr.shape)
    shift_hz, array_s, snr, heard_s = (grid.ravel() for grid in (shift_hz, array_s, snr, heard_s))

    width_s = frame.beacon_width_s
    agreeing = _largest_cluster(array_s / width_s + 1j * math.tau * width_s * shift_hz, snr)
    # The newest that suffice, since the carriers wander.
    agreeing = agreeing[np.argsort(-heard_s[agreeing])]
    wanted_snr = (width_s / (_WANTED_SD_PULSE_WIDTHS * frame.pulse_width_s)) ** 2
    needed = max(int(np.searchsorted(np.cumsum(snr[agreeing]), wanted_snr)) + 1, _LEAST_MATCHES)
    if needed > len(agreeing):
        return None
    used = agreeing[:needed]
    mean_s, mean_hz = np.average([array_s[used], shift_hz[used]], axis=1, weights=snr[used])
    return TimeBase(carrier_hz, anchor_s, float(mean_s), float(mean_hz))


def _columns(beacons: Sequence[Beacon]) -> Floats:
    return np.array([(beacon.time_s, beacon.frequency_hz, beacon.snr) for beacon in beacons]).T


def _largest_cluster(points: Complexes, snr: Floats) -> Indices:
    """The most points that lie together. Each coordinate's variance is 1 / `snr`."""
    order = np.argsort(points.real)
    points, variance = points[order], 1 / snr[order]

    def together(some: slice | int, others: slice) -> Flags:
        tolerance = _TOLERATED_SD * np.sqrt(variance[some] + variance[others]) + _TOLERATED_WIDTHS
        return np.abs(points[some] - points[others]) < tolerance

    # Closeness to a vague point means little, so it is the sharper points that score.
    scores = np.zeros(len(points))
    for step in range(1, _NEIGHBOURS):
        earlier = np.flatnonzero(together(slice(None, -step), slice(step, None)))
        evidence = -np.log(variance[earlier] + variance[earlier + step])
        scores[earlier] += evidence
        scores[earlier + step] += evidence
    return order[together(int(scores.argmax()), slice(None))]
