"""A mixture's capture as whole arrays, from numpy and scipy, with none of the simulator's code.

Where a fault's shape is open, it differs on purpose: temperature is a sine, the pedestal has one
pole, steps come at a loose beat, and the gain control leaves the noise as it was.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import bilinear, lfilter

from calibration.arrays import Floats
from sim_backend.faults.settings import NoiseChange, TransmitFaults
from sim_backend.scenario import Scenario

Samples = NDArray[np.complex128]


class PlainLink:
    """Gain steps and losses are added last, so one link gives its capture with them or without."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._random = scenario, np.random.default_rng([seed, 13])
        self._time_s = np.arange(round(scenario.duration_s * scenario.rate_hz)) / scenario.rate_hz
        self._clock_rad = self._clocks_rad()
        self._tone_rad = 2 * np.pi * scenario.tone_hz * self._time_s
        self._synthesizer_rad, ripple = self._synthesizer()
        sent = _mixed(scenario.amplitude * np.exp(1j * self._tone_rad), scenario.transmit_faults)
        self._signal = sent * ripple * np.exp(1j * (self._clock_rad + self._synthesizer_rad))
        power = scenario.amplitude**2 * scenario.rate_hz / 10 ** (scenario.cn0_dbhz / 10)
        self._noise = self._random.standard_normal(2 * len(sent)).view(complex)
        self._noise *= np.sqrt(power / 2 * self._factor(scenario.receive_faults.noise_changes))

    def phase_rad(self, time_s: Floats) -> Floats:
        nearest = np.rint(time_s * self._scenario.rate_hz).astype(int)
        smooth_rad = np.interp(time_s, self._time_s, self._clock_rad + self._tone_rad)
        return smooth_rad + self._synthesizer_rad[nearest]

    def samples(self, recorded: bool) -> Samples:
        """`recorded` samples have the gain steps and the losses."""
        faults, signal = self._scenario.receive_faults, self._signal
        if recorded and (steps := faults.gain_steps):
            level = self._staircase(steps.interval_s, steps.reach_steps)
            per_step = steps.step_db / 20 * np.log(10) + 1j * np.radians(steps.turn_deg)
            signal = signal * np.exp(per_step * level)
        samples = _mixed(signal + self._noise, faults)
        if faults.dc_notch_hz:
            high_pass = [1, 0], [1, 2 * np.pi * faults.dc_notch_hz]
            samples = lfilter(*bilinear(*high_pass, self._scenario.rate_hz), samples)
        if recorded and (losses := faults.unmarked_losses):
            starts = np.searchsorted(self._time_s, self._beats_s(losses.interval_s))
            lost = (starts[:, None] + np.arange(losses.samples)).ravel()
            samples = np.delete(samples, lost[lost < len(samples)])
        return samples

    def _clocks_rad(self) -> Floats:
        scenario, time_s = self._scenario, self._time_s
        clock, step_s = scenario.transmitter, 1 / scenario.rate_hz
        white, walk = self._random.standard_normal((2, len(time_s)))
        scale = np.sqrt(self._factor(clock.noise_changes))
        frequency = np.sqrt(scenario.link.q1_s / step_s) * scale * white
        frequency += np.cumsum(np.sqrt(scenario.link.q2_hz * step_s) * scale * walk)
        ppm = np.full(len(time_s), clock.offset_ppm)
        if steps := clock.frequency_steps:
            ppm += steps.step_ppm * self._staircase(steps.interval_s, 10)
        if warm_up := clock.warm_up:
            ppm += warm_up.offset_ppm * np.exp(-time_s / warm_up.time_constant_s)
        if cycle := clock.temperature:
            ppm += cycle.ppm_per_k * cycle.swing_k / 2 * self._sine(time_s / cycle.period_s)
        sent_hz = scenario.carrier_hz + scenario.tone_hz
        return 2 * np.pi * sent_hz * step_s * np.cumsum(frequency + 1e-6 * ppm)

    def _synthesizer(self) -> tuple[Floats, Floats]:
        """Its phase, and its relative amplitude."""
        faults, time_s = self._scenario.transmit_faults, self._time_s
        phase_rad, ripple = np.zeros(len(time_s)), np.ones(len(time_s))
        for spur in faults.spurs:
            phase_rad += 2 * 10 ** (spur.level_dbc / 20) * self._sine(spur.offset_hz * time_s)
        if mains := faults.mains:
            cycles = mains.frequency_hz * time_s + 10 * mains.wander_hz * self._sine(time_s / 63)
            for total, levels_dbc in (phase_rad, mains.phase_dbc), (ripple, mains.amplitude_dbc):
                for order, level_dbc in enumerate(levels_dbc, 1):
                    total += 2 * 10 ** (level_dbc / 20) * self._sine(order * cycles)
        if pedestal := faults.pedestal:
            rate_hz = self._scenario.rate_hz
            pole = np.exp(-2 * np.pi * pedestal.bandwidth_hz / rate_hz)
            rms_rad = np.sqrt(10 ** (pedestal.level_dbc_hz / 10) * rate_hz)
            white_rad = self._random.normal(0, rms_rad, len(time_s))
            phase_rad += lfilter([1 - pole], [1, -pole], white_rad)
        return phase_rad, ripple

    def _sine(self, cycles: Floats) -> Floats:
        return np.sin(2 * np.pi * (cycles + self._random.random()))

    def _factor(self, changes: tuple[NoiseChange, ...]) -> Floats:
        factor = np.ones(len(self._time_s))
        for change in changes:
            factor[(change.start_s <= self._time_s) & (self._time_s < change.end_s)] = change.factor
        return factor

    def _beats_s(self, interval_s: float) -> Floats:
        count = int(self._scenario.duration_s / interval_s) + 1
        return interval_s * (np.arange(count) + self._random.uniform(0.1, 0.9, count))

    def _staircase(self, interval_s: float, reach: int) -> Floats:
        beats_s, levels = self._beats_s(interval_s), [0]
        for step in self._random.choice([-1, 1], len(beats_s)):
            levels.append(levels[-1] + (step if abs(levels[-1] + step) <= reach else -step))
        return np.array(levels, float)[np.searchsorted(beats_s, self._time_s)]


def _mixed(samples: Samples, faults: TransmitFaults) -> Samples:
    if faults.iq_gain_db or faults.iq_phase_deg:
        skewed = (samples * np.exp(1j * np.radians(faults.iq_phase_deg))).imag
        samples = samples.real + 1j * 10 ** (faults.iq_gain_db / 20) * skewed
    if faults.lo_leakage_dbfs is not None:
        samples = samples + (0.6 + 0.8j) * 10 ** (faults.lo_leakage_dbfs / 20)
    return samples
