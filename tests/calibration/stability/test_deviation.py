import subprocess
import sys

import allantools
import numpy as np
import pytest

from calibration.stability import rare
from calibration.stability.deviation import STATISTICS, deviation
from calibration.stability.differences import Difference, plain_squared_sums, squared_sums
from calibration.stability.kernels import overlapping_sums
from tests.support.three_terms import three_term_record

NBS14 = np.append(0, np.cumsum([892, 809, 823, 798, 671, 644, 883, 903, 677]))


def noisy(points, seed=0):
    return three_term_record(np.random.default_rng(seed), points, 1, 1, 1, 1e-3)


@pytest.mark.parametrize(
    ("statistic", "expected"),
    [
        ("adev", [91.22945, 115.8082]),
        ("oadev", [91.22945, 85.95287]),
        ("mdev", [91.22945, 74.78849]),
    ],
)
def test_nbs14(statistic, expected):
    assert deviation(NBS14, 1, statistic).value[:2] == pytest.approx(expected, rel=1e-6)


def test_a_period_other_than_one_second():
    from_frequency, from_phase = deviation(300 * NBS14, 300), deviation(NBS14, 300)
    assert from_phase.tau_s[:2].tolist() == [300, 600]
    assert from_frequency.value[:2] == pytest.approx([91.22945, 85.95287], rel=1e-6)
    assert from_phase.value[:2] == pytest.approx([0.3040982, 0.2865096], rel=1e-6)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_agrees_with_allantools(statistic):
    phase, factors = noisy(300), np.array([2, 4, 10, 32])
    _, expected, _, _ = getattr(allantools, statistic)(phase, rate=4, taus=factors / 4)
    ours = deviation(phase, 0.25, statistic, factors=factors)
    np.testing.assert_allclose(ours.value, expected, rtol=1e-10)
    np.testing.assert_allclose(ours.tau_s, factors / 4 * (0.75 if statistic == "theo1" else 1))


def test_gaps_agree_with_allantools():
    phase = noisy(500)
    phase[np.random.default_rng(1).random(500) < 0.1] = np.nan
    _, expected, _, terms = allantools.gradev(phase, taus=[1, 4, 16])
    ours = deviation(phase, 1, factors=[1, 4, 16])
    np.testing.assert_allclose(ours.value, expected, rtol=1e-12)
    np.testing.assert_array_equal(ours.terms, terms)


def test_missing_rows_leave_a_pure_drift_exact():
    phase = 0.5e-12 * np.arange(100.0) ** 2
    phase[40:45] = np.nan
    result = deviation(phase, 1)
    np.testing.assert_allclose(result.value, 7.0711e-13 * result.tau_s, rtol=1e-5)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_no_term_spans_a_break(statistic):
    phase = noisy(400)
    stepped = phase + 1e4 * (np.arange(400) >= 171)
    smooth, broken = (deviation(x, 1, statistic, breaks=[171]) for x in (phase, stepped))
    np.testing.assert_allclose(broken.value, smooth.value, rtol=1e-8)
    assert broken.terms[0] < deviation(phase, 1, statistic).terms[0]


@pytest.mark.parametrize("statistic", STATISTICS)
def test_gaps_cost_terms_but_add_no_bias(statistic):
    phase = noisy(4000)
    holed = np.where(np.random.default_rng(2).random(4000) < 0.02, np.nan, phase)
    holed[:3] = holed[1000:1200] = np.nan
    whole, part = (deviation(x, 1, statistic, factors=[2, 4]) for x in (phase, holed))
    np.testing.assert_allclose(part.value, whole.value, rtol=0.05)
    assert np.all(part.terms < whole.terms)


@pytest.mark.slow
@pytest.mark.parametrize("difference", [Difference(2), Difference(3), Difference(2, modified=True)])
def test_kernels_match_the_plain_version(difference):
    phase = noisy(230_001) + np.polyval([0.1, 1e5, 0], np.arange(230_001))
    factors, breaks = np.array([1, 2, 3, 7, 4096, 5000, 40_000, 70_000, 10**6]), np.array([5, 9000])
    cases = [
        (phase, overlapping_sums(phase, breaks, difference.order, difference.modified, factors))
    ]
    holed = np.where(np.arange(len(phase)) % 30_011 == 17, np.nan, phase)
    cases.append((holed, squared_sums(holed, breaks, difference, factors)))
    for series, (sums, counts) in cases:
        plain_sums, plain_counts = plain_squared_sums(series, breaks, difference, factors)
        np.testing.assert_array_equal(counts, plain_counts)
        np.testing.assert_allclose(sums, plain_sums, rtol=1e-7)


def test_theo1_thins_its_windows_on_a_long_record(monkeypatch):
    phase = noisy(5000)
    whole = deviation(phase, 1, "theo1", factors=[512])
    monkeypatch.setattr(rare, "_MOST_PRODUCTS", 100_000)
    thinned = deviation(phase, 1, "theo1", factors=[512])
    assert thinned.terms[0] < whole.terms[0] / 10
    assert thinned.value == pytest.approx(whole.value, rel=0.01)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_constant_record_gives_zeros(statistic):
    assert not deviation(np.full(100, 3.0), 1, statistic).value.any()


def test_rows_have_no_nan():
    row = deviation(NBS14, 1, intervals=False).rows()[0]
    assert row == {
        "tau_s": 1,
        "value": pytest.approx(91.22945),
        "low": None,
        "high": None,
        "terms": 8,
    }


@pytest.mark.parametrize(
    ("phase", "options", "cause"),
    [
        ([], {}, "too short"),
        ([1, 2], {}, "too short"),
        ([np.nan] * 9, {}, "too short"),
        ([0, 1, np.inf, 3, 4], {}, "infinite"),
        (NBS14, {"statistic": "xdev"}, "Choose from"),
        (NBS14, {"factors": [1.5]}, "whole numbers"),
        (NBS14, {"factors": [64]}, "at these taus"),
        (NBS14, {"statistic": "theo1", "factors": [3]}, "even"),
        (NBS14, {"breaks": [2.5]}, "indices"),
        (NBS14, {"confidence": 95}, "between 0 and 1"),
    ],
)
def test_bad_input_names_its_cause(phase, options, cause):
    with pytest.raises(ValueError, match=cause):
        deviation(phase, 1, **options)


def test_a_short_record_loads_no_slow_library():
    program = (
        "import sys; from calibration.stability.deviation import deviation;"
        "deviation([n**3 % 7 for n in range(99)], 1);"
        "print(*{'allantools', 'numba', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""
