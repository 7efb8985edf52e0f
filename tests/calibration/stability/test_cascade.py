"""The streaming spectrum, against closed forms and plain numpy."""

import tracemalloc

import allantools
import numpy as np
import pytest

from calibration.stability.cross import PairedPoints, cross_deviation
from calibration.stability.spectrum import kernels
from calibration.stability.spectrum.cascade import Cascade
from calibration.stability.spectrum.curves import noise_curves

RATE_HZ = 1e4


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def curves(series, piece=1 << 16):
    cascade = Cascade(len(series), RATE_HZ)
    for start in range(0, series.shape[1], piece):
        cascade.feed(series[:, start : start + piece])
    return noise_curves(cascade.bands(), arms=len(series))


@pytest.mark.slow
def test_kernels_equal_their_plain_forms():
    values, taps, taper, starts = normal(5000), normal(88), normal(64), np.array([0, 17, 900])
    slower = np.empty(1200)
    kernels.decimate(values, taps, slower)
    np.testing.assert_allclose(slower, np.correlate(values, taps)[::4][:1200], atol=1e-12)
    tapered = np.empty((3, 64), np.float32)
    kernels.tapered_steps(values, starts, taper, tapered)
    steps = np.diff(values)[starts[:, None] + np.arange(64)]
    np.testing.assert_allclose(tapered, (steps.T - steps.mean(axis=1)).T * taper, atol=1e-5)
    transforms = normal(2, 3, 18).view(complex).astype(np.complex64)
    products = np.zeros((2, 2, 9), complex)
    kernels.add_products(transforms, products)
    plain = np.einsum("iwk,jwk->ijk", transforms, transforms.conj())
    np.testing.assert_allclose(products[np.triu_indices(2)], plain[np.triu_indices(2)], atol=1e-5)


def test_a_random_walk_has_its_level_at_every_offset():
    noise = curves(normal(1, 1 << 21).cumsum(axis=1)).phase
    truth = -10 * np.log10(RATE_HZ * 4 * np.sin(np.pi * noise.offset_hz / RATE_HZ) ** 2)
    assert noise.offset_hz[0] < 3 * RATE_HZ / 2**21
    assert noise.offset_hz[-1] > 0.45 * RATE_HZ
    assert np.abs(noise.level_dbc_hz - truth)[noise.averages > 3000].max() < 0.25
    assert 0.55 < np.mean((noise.low_dbc_hz < truth) & (truth < noise.high_dbc_hz)) < 0.8
    assert noise.spurs == ()


def test_a_strong_line_leaves_no_alias_in_slower_stages():
    line = np.sin(2 * np.pi * 2431 * np.arange(1 << 19) / RATE_HZ)
    (spur,) = curves(line + 1e-5 * normal(1, 1 << 19)).phase.spurs
    assert (spur.offset_hz, spur.level_dbc) == pytest.approx((2431, -6.02), abs=0.05)


def test_the_size_of_the_pieces_does_not_matter():
    series = normal(1, 300_000)
    whole, cut = (curves(series, piece).phase.level_dbc_hz for piece in (300_000, 7001))
    np.testing.assert_allclose(cut, whole, atol=1e-4)


def test_memory_does_not_grow():
    cascade, piece, held = Cascade(1, RATE_HZ), normal(1, 1 << 16), []
    tracemalloc.start()
    for count in (16, 240):
        for _ in range(count):
            cascade.feed(piece)
        cascade.bands()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 3e6  # two more stages, for 126 MB of values


@pytest.mark.slow
def test_cross_correlation_gains_five_decibels_for_each_decade_of_averages():
    cascade, rng, seen = Cascade(2, RATE_HZ), np.random.default_rng(3), []
    for count in range(1, 1001):
        cascade.feed(rng.standard_normal((2, 12_000)))
        if count in (1, 10, 100, 1000):
            noise = noise_curves(cascade.bands(), arms=2).phase
            top = noise.offset_hz > 700
            assert noise.upper_bound[top].mean() > 0.8
            seen.append([np.log10(noise.averages[top]).mean(), noise.level_dbc_hz[top].mean()])
    decades, level_db = np.transpose(seen)
    assert decades[-1] - decades[0] > 2.9
    own_db = -10 * np.log10(RATE_HZ)
    # The bound is about 2.4 standard errors, and each of those is 1/√(2·averages).
    np.testing.assert_allclose(level_db, own_db + 2.3 - 5 * decades, atol=0.8)


@pytest.mark.parametrize(("sign", "delay", "flag"), [(-1, 0, "negative"), (1, 1, "turned")])
def test_a_collapsed_cross_spectrum_is_marked(sign, delay, flag):
    shared, own = normal(1 << 17, seed=1), normal(2, 1 << 17)
    found = curves(own + np.array([shared, sign * np.roll(shared, delay)]))
    at = np.searchsorted(found.phase.offset_hz, 2000)
    assert getattr(found, flag)[at]
    assert found.phase.spoiled[at]
    assert not curves(own + shared).phase.spoiled.any()


def test_the_cross_deviation_is_that_of_what_is_shared():
    shared, own = 0.3 * normal(40_000, seed=1).cumsum(), normal(2, 40_000)
    found = cross_deviation(*(own + shared), 1.0)
    np.testing.assert_allclose(found.value[:8], allantools.oadev(shared)[1][:8], rtol=0.1)
    assert (cross_deviation(*own, 1.0).low == 0).mean() > 0.8


def test_paired_points_are_averaged_down_to_stay_few():
    paired, ramp = PairedPoints(1.0, most_points=100), np.arange(1000.0) ** 2
    for piece in np.array_split(np.array([ramp, ramp]), 37, axis=1):
        paired.add(piece)
    found = paired.cross_deviation(1.0)
    assert paired.period_s == 16
    np.testing.assert_allclose(found.value, np.sqrt(2) * found.tau_s)
