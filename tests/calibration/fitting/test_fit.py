import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.fitting.fit import METHODS, fit_noise
from calibration.phase_filter import PhaseFilter
from tests.support.three_terms import (
    filtered_record,
    power_law_record,
    sigmas_from,
    terms_of,
    three_term_record,
)

PERIOD_S, TRUTH = 0.25, (9.5e-22, 4.62e-21, 1.36e-22)


def link(points=14_400, seed=0):
    return three_term_record(np.random.default_rng(seed), points, PERIOD_S, *TRUTH)


def assert_recovers(fit, truth=TRUTH):
    assert fit.adequate
    for estimate, value in zip(terms_of(fit), truth, strict=True):
        assert not estimate.is_upper_bound
        assert sigmas_from(estimate, value) < 3.5


def test_intervals_are_as_wide_as_the_cramer_rao_bound():
    fit = fit_noise(link(), PERIOD_S)
    assert_recovers(fit)
    widths = [np.log(term.high / term.low) / 2 for term in terms_of(fit)]
    assert widths == pytest.approx([0.0262, 0.0297, 0.117], rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "runs"), [("likelihood", 150), ("weighted", 70)])
def test_intervals_and_p_values_are_calibrated(method, runs):
    fits = [fit_noise(link(2000, seed), PERIOD_S, method=method) for seed in range(runs)]
    errors = [list(map(sigmas_from, terms_of(fit), TRUTH)) for fit in fits]
    assert 0.6 < np.mean(np.array(errors) < 1) < 0.77
    assert 0.35 < np.mean([fit.p_value < 0.5 for fit in fits]) < 0.65
    assert np.mean([fit.adequate for fit in fits]) > 0.96


def test_the_plain_method_is_unweighted_least_squares():
    import allantools
    from scipy.optimize import nnls

    phase = link(4000)
    tau_s, sigma, _, _ = allantools.oadev(phase, rate=4, taus=PERIOD_S * 2 ** np.arange(10))
    expected, _ = nnls(np.column_stack([3 / tau_s**2, 1 / tau_s, tau_s / 3]), 1e20 * sigma**2)
    fit = fit_noise(phase, PERIOD_S, method="plain")
    assert [1e20 * term.value for term in terms_of(fit)] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["likelihood", "weighted"])
@pytest.mark.parametrize(
    "filter", [PhaseFilter(PERIOD_S), PhaseFilter(PERIOD_S, PERIOD_S), PhaseFilter(0.75, 0.25)]
)
def test_knows_the_filter(filter, method):
    phase = filtered_record(np.random.default_rng(1), 30_000, filter, PERIOD_S, *TRUTH)
    assert_recovers(fit_noise(phase, PERIOD_S, method=method, filter=filter))
    assert sigmas_from(fit_noise(phase, PERIOD_S, method=method).r_s2, TRUTH[0]) > 10


@pytest.mark.parametrize("method", ["likelihood", "weighted"])
@pytest.mark.parametrize("gaps", ["scattered", "long", "alternate", "breaks"])
def test_gaps_and_breaks(gaps, method):
    phase, breaks = link(30_000), []
    if gaps == "scattered":
        phase[np.random.default_rng(2).random(len(phase)) < 0.5] = np.nan
    elif gaps == "long":
        phase[:100] = phase[4000:22_000] = np.nan
    elif gaps == "alternate":
        phase[::2] = np.nan
    else:
        breaks = np.arange(1000, len(phase), 1000)
        phase += 1e-6 * (np.arange(len(phase)) // 1000) ** 2
    assert_recovers(fit_noise(phase, PERIOD_S, method=method, breaks=breaks))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("size", "stretch"), [(1e30, 1e-9), (1e-30, 1e5)])
def test_scale_and_frequency_offset_change_nothing(size, stretch, method):
    phase = link(3000)
    moved = size * (phase + 3 + 5e-5 * np.arange(3000))
    plain = terms_of(fit_noise(phase, PERIOD_S, method=method))
    scaled = terms_of(fit_noise(moved, PERIOD_S * stretch, method=method))
    for ours, expected, power in zip(scaled, plain, (0, 1, 3), strict=True):
        unit = size**2 / stretch**power
        assert ours.high / unit == pytest.approx(expected.high, rel=1e-3, abs=0)


@pytest.mark.parametrize("method", ["likelihood", "weighted"])
@pytest.mark.parametrize("truth", np.eye(3))
def test_an_absent_term_is_an_upper_bound(truth, method):
    fit = fit_noise(
        three_term_record(np.random.default_rng(4), 50_000, 1, *truth), 1, method=method
    )
    for estimate, value in zip(terms_of(fit), truth, strict=True):
        if value:
            assert estimate.value == pytest.approx(1, rel=0.04)
        else:
            assert estimate.is_upper_bound
            assert estimate.value < estimate.high < 0.1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("phase", [np.zeros(50), np.full(50, 7.0), 0.5 * np.arange(50)])
def test_a_noiseless_record_gives_zeros(phase, method):
    assert [term.high for term in terms_of(fit_noise(phase, 1, method=method))] == [0, 0, 0]


@pytest.mark.parametrize("method", ["likelihood", "weighted"])
@pytest.mark.parametrize("fault", ["flicker", "drift", "spur"])
def test_other_noises_are_inadequate(fault, method):
    phase, n = link(30_000), np.arange(30_000)
    if fault == "flicker":
        phase = 3e-11 * power_law_record(np.random.default_rng(5), len(n), -1) + phase / 10
    phase += {"flicker": 0, "drift": 4e-14 * n**2, "spur": 4e-11 * np.sin(0.5 * n)}[fault]
    fit = fit_noise(phase, PERIOD_S, method=method)
    assert not fit.adequate
    assert fit.p_value < 1e-3


@pytest.mark.slow
def test_a_misfit_too_small_to_matter_is_adequate():
    white = np.random.default_rng(6).standard_normal(1_000_002)
    fit = fit_noise(white[2:] + 0.015 * white[:-2], 1)
    assert fit.p_value < 1e-6
    assert fit.adequate


def test_a_counters_noise_floor(data):
    fit = fit_noise(np.loadtxt(data / "counter-noise-floor/tic_phase.txt"), 1)
    assert fit.r_s2.value == pytest.approx(1.04e-22, rel=0.03, abs=0)  # not quite white
    assert fit.q1_s.high < 1e-3 * fit.r_s2.value


def test_the_longest_taus_barely_affect_the_fit(data):
    phase = np.loadtxt(data / "stable32-phase-dat/PHASE.DAT")
    for method in ("likelihood", "weighted"):  # uniform white frequency noise, of variance 1/12
        assert sigmas_from(fit_noise(phase, 1, method=method).q1_s, 1 / 12) < 2


@pytest.mark.slow
@given(
    st.lists(st.sampled_from([0.0, 1.0, -1.0, 1e-9, 1e9, np.nan]), max_size=40),
    st.sampled_from(METHODS),
    st.lists(st.integers(0, 45), max_size=3),
    st.sampled_from([PhaseFilter(), PhaseFilter(1, 1)]),
)
def test_any_short_record_gives_ordered_intervals_or_a_reason(values, method, breaks, filter):
    try:
        fit = fit_noise(values * 2, 1, method=method, breaks=breaks, filter=filter)
    except ValueError as error:
        reason = str(error)
    else:
        assert all(0 <= term.low <= term.value <= term.high < np.inf for term in terms_of(fit))
        assert 0 <= fit.p_value <= 1
        return
    assert "record" in reason


@pytest.mark.parametrize(
    ("phase", "options", "cause"),
    [
        (np.arange(9), {}, "at least 10 points"),
        ([np.inf] * 20, {}, "infinite"),
        (np.arange(20), {"method": "best"}, "Choose from"),
        (np.arange(20), {"breaks": np.arange(0, 20, 2)}, "too broken"),
    ],
)
def test_bad_input_names_its_cause(phase, options, cause):
    with pytest.raises(ValueError, match=cause):
        fit_noise(phase, 1, **options)
