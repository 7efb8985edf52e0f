"""How fast the tone's frequency wanders, from its ridge through short spectra.

A wandering tone is spread over the search's long frames, and so looks weaker than it is. Frames
within its coherence time show its true power, and their peaks the clocks' noise.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from calibration.arrays import Complexes, Floats
from hwtrack.extraction.finding.baseband import baseband
from hwtrack.extraction.finding.tone import Tone

_BAND_BINS, _MOST_POINTS = 64, 1 << 13
_SHORTEST_FRAME, _FEWEST_FRAMES, _PADDING = 8, 8, 4
_RESOLVED_BINS = 1.5  # from the tone to halfway to a rival
_CLEAR_SNR, _COHERENT = 10.0, 0.8
_MEDIAN_OF_SQUARED_NORMAL = 0.455
# For Hann frames that overlap by half: the noise bandwidth in bins; the variance of a change of
# angular frequency from thermal noise, times C/N0 and the frame's length cubed; and the same from
# a random walk, over its strength and the frame's length.
_HANN_BINS, _THERMAL_CHANGE, _WALK_CHANGE = 1.5, 30.0, 0.32
_PLAIN = 2.5  # times the thermal part


@dataclass(frozen=True)
class _Ridge:
    frame_s: float
    frequency_hz: Floats
    power: float
    noise_density: float

    @property
    def snr(self) -> float:
        return self.power * self.frame_s / (_HANN_BINS * self.noise_density)


def with_wander(samples: NDArray[Any], rate_hz: float, tone: Tone) -> Tone:
    """The tone with its wander, and its true power and start, if it plainly wanders."""
    line = tone.line
    step = max(1, int(rate_hz / (_BAND_BINS * tone.bin_hz)))
    edge = step if step > 1 else 0
    samples = samples[: _MOST_POINTS * step]
    points = baseband(samples, line.frequency_hz / rate_hz, step, edge, tone.dc)
    reach_hz = min([rate_hz / step / 4, *(tone.apart_hz(r, rate_hz) / 2 for r in tone.rivals)])
    shorter = ridge = None
    frame = _SHORTEST_FRAME
    while frame * reach_hz < _RESOLVED_BINS * rate_hz / step:
        frame *= 2
    while frame * _FEWEST_FRAMES <= len(points) + 1:
        longer = _ridge(points, rate_hz / step, frame, reach_hz)
        if ridge and longer.power < _COHERENT * ridge.power:
            break
        if longer.snr > _CLEAR_SNR:
            shorter, ridge = ridge or longer, longer
        frame *= 2
    if not (ridge and shorter):
        return tone
    density = min(ridge.noise_density, line.noise_density)
    changes = math.tau * np.diff(ridge.frequency_hz)
    variance = float(np.median(changes**2)) / _MEDIAN_OF_SQUARED_NORMAL
    thermal = _THERMAL_CHANGE * ridge.noise_density / (ridge.power * ridge.frame_s**3)
    if variance < _PLAIN * thermal:
        return tone
    wander = (variance - thermal) / (_WALK_CHANGE * ridge.frame_s)
    return replace(
        tone,
        line=replace(line, power=max(shorter.power, line.power), noise_density=density),
        starting_hz=line.frequency_hz + _start_hz(ridge, float(np.sqrt(variance)) / math.tau),
        wander_rad2_s3=wander,
    )


def _start_hz(ridge: _Ridge, usual_change_hz: float) -> float:
    """The first frame's frequency, unless its peak was only noise."""
    first, early = ridge.frequency_hz[0], np.median(ridge.frequency_hz[:5])
    return float(first if abs(first - early) < 5 * usual_change_hz else early)


def _ridge(points: Complexes, rate_hz: float, frame: int, reach_hz: float) -> _Ridge:
    taper = np.hanning(frame + 1)[:-1] * 2 / frame
    frames = sliding_window_view(points, frame)[:: frame // 2] * taper
    size = _PADDING * frame
    powers = np.abs(np.fft.fft(frames, size)) ** 2 + 1e-300
    frequency_hz = np.fft.fftfreq(size, 1 / rate_hz)
    noise = float(np.median(powers[:, np.abs(frequency_hz) <= rate_hz / 4])) / math.log(2)
    peak = np.where(np.abs(frequency_hz) <= reach_hz, powers, 0).argmax(axis=1)
    rows = np.arange(len(peak))
    below, at, above = (np.log(powers[rows, (peak + side) % size]) for side in (-1, 0, 1))
    shift = (above - below) / np.maximum(2 * (2 * at - below - above), 1e-12)
    return _Ridge(
        frame_s=frame / rate_hz,
        frequency_hz=frequency_hz[peak] + shift.clip(-1, 1) * rate_hz / size,
        power=float(np.median(np.exp(at))) - noise,
        noise_density=noise * frame / (_HANN_BINS * rate_hz),
    )
