"""Records of known noise, made without the product's own clock model."""

import numpy as np


def three_term_record(rng, points, period_s=1.0, r_s2=0.0, q1_s=0.0, q2_hz=0.0):
    """Exact samples of time error: white phase, white frequency and random-walk frequency noise."""
    step, bridge, white = rng.standard_normal((3, points))
    step *= np.sqrt(q2_hz * period_s)
    bridge *= np.sqrt(q1_s * period_s + q2_hz * period_s**3 / 12)
    mean_frequency = np.cumsum(step) - step / 2
    return np.cumsum(mean_frequency * period_s + bridge) + np.sqrt(r_s2) * white


def power_law_record(rng, points, alpha):
    """Phase whose frequency spectrum goes as f^alpha, by Kasdin's fractional integration."""
    k = np.arange(1, points)
    response = np.append(1.0, np.cumprod((k - alpha / 2) / k))
    spectra = np.fft.rfft([response, rng.standard_normal(points)], 2 * points)
    return np.fft.irfft(spectra.prod(axis=0))[:points]


def filtered_record(rng, points, filter, period_s, r_s2, q1_s, q2_hz, steps=32):
    """A finely sampled clock and thermal noise, passed through the filter's own taps."""
    step_s = period_s / steps
    taps = filter.taps(step_s)
    thermal_s2 = r_s2 * filter.averaging_s / step_s
    fine = three_term_record(rng, points * steps + len(taps), step_s, thermal_s2, q1_s, q2_hz)
    return np.lib.stride_tricks.sliding_window_view(fine, len(taps))[::steps][:points] @ taps


def terms_of(fit):
    return fit.r_s2, fit.q1_s, fit.q2_hz


def sigmas_from(estimate, truth):
    """The error of an estimate, in lengths of its interval on that side."""
    reach = estimate.high if truth > estimate.value else estimate.low
    return 0.0 if truth == estimate.value else (truth - estimate.value) / (reach - estimate.value)
