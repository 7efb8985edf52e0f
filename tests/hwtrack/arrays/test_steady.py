import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel, flicker_frequency
from hwtrack import strong_riccati
from hwtrack.arrays.covariance.base import ArrayNoise
from hwtrack.arrays.covariance.equal import EqualCovariance
from hwtrack.arrays.steady import array_steady_state, large_array_covariance
from tests.support.arrays import CARRIER_HZ, OCXO, PERIOD_S, R_RAD2, dense_model, unequal_clocks


def steady(transmitters, receivers, kind="unified"):
    return array_steady_state(transmitters, receivers, R_RAD2, CARRIER_HZ, PERIOD_S, kind=kind)


@pytest.mark.parametrize(
    ("nt", "nr", "expected"),
    [
        (10, 5, [0.0462364, 0.0266384, 0.0216699, 0.0240592, -0.000507257]),
        (20, 10, [0.0428464, 0.0265501, 0.0206692, 0.0220353, -0.000141915]),
        (300, 300, [0.0387600, 0.0264425, 0.0193798, 0.0193798, -3.64619e-07]),
    ],
)
def test_reference_values(nt, nr, expected):
    solutions = [steady([OCXO] * nt, [OCXO] * nr)]
    if nt < 100:  # one clock a hair different takes the way of unequal clocks
        solutions.append(steady([OCXO.scaled(1 + 1e-12)] + [OCXO] * (nt - 1), [OCXO] * nr))
    for solution in solutions:
        own, *others = (solution.between((0, 0), link) for link in [(0, 0), (0, 1), (1, 0), (1, 1)])
        found = [own[0, 0], own[1, 1], *(block[0, 0] for block in others)]
        assert found == pytest.approx(expected, rel=3e-6)


def test_reference_values_of_a_link_alone():
    assert steady([OCXO], [OCXO]).between((0, 0), (0, 0)).diagonal() == pytest.approx(
        [0.0605023, 0.0270017], rel=2e-6
    )
    individual = steady([OCXO] * 3, [OCXO] * 2, "individual")
    assert individual.variance_rad2() == pytest.approx(np.full((2, 3), 0.0605023), rel=2e-6)
    with pytest.raises(ValueError, match="Only the unified"):
        individual.between((0, 0), (0, 1))


def test_the_recursion_nears_its_limit_slowly():
    noise = ArrayNoise.of_clocks([OCXO] * 10, [OCXO] * 5, CARRIER_HZ)
    covariance, variances = EqualCovariance(noise, np.dstack([np.eye(2)] * 4)), []
    for _ in range(401):
        covariance = covariance.corrected(np.zeros((5, 10)), R_RAD2)[0].advanced(PERIOD_S)
        variances.append(covariance.of_links()[0, 0].item())
    assert [variances[40], variances[400]] == pytest.approx([0.04858, 0.04646], abs=5e-6)


def test_the_large_array_closed_form():
    p = large_array_covariance(OCXO, CARRIER_HZ, PERIOD_S)
    assert p.ravel() == pytest.approx([0.01927051, 0.00323663, 0.00323663, 0.01321834], abs=6e-9)
    assert math.degrees(math.sqrt(2 * p[0, 0])) == pytest.approx(11.25, abs=0.005)
    white = ClockModel(2.31e-21, 0.0)
    limit = steady([white] * 3000, [white] * 3000).between((0, 0), (0, 0))
    assert 2 * large_array_covariance(white, CARRIER_HZ, PERIOD_S) == pytest.approx(limit, rel=1e-3)


@given(
    seed=st.integers(0, 2**32),
    nt=st.integers(1, 4),
    nr=st.integers(1, 3),
    kind=st.sampled_from(["unified", "local", "individual"]),
    equal=st.booleans(),
    walking=st.sampled_from([0.0, 0.5, 1.0]),
)
def test_it_is_the_dense_models_strong_solution(seed, nt, nr, kind, equal, walking):
    rng = np.random.default_rng(seed)
    drawn = unequal_clocks(rng, nt + nr)
    drawn = [ClockModel(clock.q1_s, clock.q2_hz * (rng.random() < walking)) for clock in drawn]
    sides = (drawn[:1] * nt, drawn[-1:] * nr) if equal else (drawn[:nt], drawn[nt:])
    dense = strong_riccati(*dense_model(*sides, PERIOD_S, kind), R_RAD2 * np.eye(nt * nr))
    solution = steady(*sides, kind)
    for ahead_s in (None, PERIOD_S):
        last = solution.covariance_rad2(nr - 1, ahead_s)
        assert last == pytest.approx(dense[::2, ::2][-nt:, -nt:], abs=1e-9)
    if kind == "unified":
        assert solution.between((0, 0), (nr - 1, nt - 1)) == pytest.approx(dense[:2, -2:], abs=1e-9)


@pytest.mark.parametrize("white", [0, 1e-12, 1, 1e12])
@pytest.mark.parametrize("walk", [0, 1e-6, 1, 1e20])
def test_the_two_state_closed_form_over_many_orders(white, walk):
    clock, perfect = ClockModel(white, walk), ClockModel(0, 0)
    closed = array_steady_state([clock], [perfect], 1.0, 1 / math.tau, 2.0).between((0, 0), (0, 0))
    solved = strong_riccati(clock.transition(2.0), [1, 0], clock.process_noise(2.0), 1)
    assert closed == pytest.approx(solved, rel=1e-6, abs=0)


def test_further_terms_are_refused_and_not_dropped():
    flickering = NoiseModel(OCXO, flicker_frequency(1e-9, 0.1, 10))
    with pytest.raises(ValueError, match="for a ClockModel, not a NoiseModel"):
        steady([flickering] * 2, [OCXO])
    plain = steady([NoiseModel(OCXO)] * 2, [OCXO]).variance_rad2()
    assert plain == steady([OCXO] * 2, [OCXO]).variance_rad2()
