import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov
from scipy.stats import ortho_group

from calibration.clock import ClockModel
from hwtrack import strong_riccati
from tests.support.arrays import OCXO, PERIOD_S, R_RAD2, dense_model, unequal_clocks


def residual_and_poles(p, f, h, q, r):
    gain = f @ p @ h.T @ np.linalg.inv(h @ p @ h.T + r)
    residual = f @ p @ f.T - gain @ h @ p @ f.T + q - p
    return np.abs(residual).max() / np.abs(p).max(), np.abs(np.linalg.eigvals(f - gain @ h))


def turning(size, angle):
    return size * np.array(
        [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    )


UNREACHABLE = {
    "inside": [[0.6]],
    "zero": [[0.0]],
    "one": [[1.0]],
    "minus one": [[-1.0]],
    "clock": [[1.0, 0.7], [0.0, 1.0]],
    "drifting clock": [[1.0, 1.0, 0.5], [0.0, 1.0, 1.0], [0.0, 0.0, 1.0]],
    "turning": turning(1.0, 0.9),
    "outside": [[-1.7]],
    "barely outside": [[-1.01]],
    "spiral": turning(1.3, 2.0),
    "repeated outside": [[1.5, 1.0], [0.0, 1.5]],
}


def unstabilizable(seed, reachable, modes):
    rng = np.random.default_rng(seed)
    f = block_diag(rng.normal(size=(reachable, reachable)) * 0.6, *map(UNREACHABLE.get, modes))
    size = len(f)
    f[:reachable, reachable:] = rng.normal(size=(reachable, size - reachable))
    g = np.zeros((size, rng.integers(1, 4)))
    g[:reachable] = rng.normal(size=g[:reachable].shape)
    outputs = rng.integers(3, 5)
    root = rng.normal(size=(outputs, outputs))
    t = ortho_group.rvs(size, random_state=rng) * rng.uniform(0.5, 2, size)
    h, r = rng.normal(size=(outputs, size)), root @ root.T + np.eye(outputs)
    return t @ f @ np.linalg.inv(t), h, t @ g @ g.T @ t.T, r


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.integers(0, 2**32),
    st.integers(1, 5),
    st.lists(st.sampled_from(list(UNREACHABLE)), min_size=1, max_size=3, unique=True),
)
def test_random_unstabilizable_systems_get_the_strong_solution(seed, reachable, modes):
    system = unstabilizable(seed, reachable, modes)
    p = strong_riccati(*system)
    residual, poles = residual_and_poles(p, *system)
    assert residual < 1e-10
    assert poles.max() < 1.002  # a triple pole at 1 cannot be computed much better
    assert np.linalg.eigvalsh(p)[0] > -1e-10 * np.abs(p).max()


@pytest.mark.slow
@given(st.integers(0, 2**32), st.sampled_from(list(UNREACHABLE)))
def test_the_units_of_the_states_do_not_matter(seed, mode):
    f, h, q, r = unstabilizable(seed, 3, [mode])
    unit = 10.0 ** np.random.default_rng(seed).uniform(-12, 6, len(f))
    units = np.outer(unit, unit)
    p = strong_riccati(f * unit[:, None] / unit, h / unit, q * units, r) / units
    expected = strong_riccati(f, h, q, r)
    assert np.abs(p - expected).max() < 1e-7 * np.abs(expected).max()


@given(st.integers(0, 2**32), st.integers(1, 8))
def test_ordinary_systems_agree_with_scipy(seed, size):
    rng = np.random.default_rng(seed)
    f, g, h = (rng.normal(size=shape) for shape in [(size, size), (size, 2), (2, size)])
    f /= math.sqrt(size)
    expected = solve_discrete_are(f.T, h.T, g @ g.T, np.eye(2))
    assert strong_riccati(f, h, g @ g.T, np.eye(2)) == pytest.approx(expected, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(("f", "expected"), [(0.5, 0), (1, 0), (-1, 0), (2, 3), (1.001, 0.002001)])
def test_scalar_systems_without_noise(f, expected):
    assert strong_riccati(f, 1, 0, 1) == pytest.approx(np.array([[expected]]), rel=1e-9, abs=0)


@pytest.mark.parametrize("q", [1e-6, 1e-20, 1e-40])
def test_the_solution_is_continuous_as_noise_vanishes(q):
    assert strong_riccati(2, 1, q, 1).item() == pytest.approx(3, rel=1e-5)


def test_with_no_noise_and_only_growing_modes_it_is_the_inverse_gramian():
    f, h = block_diag(turning(1.4, 1.0), [[-2.0]]), np.array([[1.0, 0.3, -0.5]])
    back = np.linalg.inv(f).T
    psi = solve_discrete_lyapunov(back, back @ h.T @ h @ back.T / 2)
    assert strong_riccati(f, h, np.zeros((3, 3)), 2) == pytest.approx(np.linalg.inv(psi), rel=1e-9)


@pytest.mark.parametrize("unit", [1.0, 1e-22])
def test_a_clock_without_random_walk(unit):
    q, r = 0.3 * unit, 2.0 * unit
    p = strong_riccati([[1, 0.25], [0, 1]], [1, 0], [[q, 0], [0, 0]], r)
    phase = (q + math.sqrt(q * q + 4 * q * r)) / 2
    assert p == pytest.approx(np.array([[phase, 0], [0, 0]]), rel=1e-12, abs=0)


def test_a_faint_random_walk_is_not_taken_for_none():
    clock = ClockModel(1e-22, 1e-38)
    p = strong_riccati(clock.transition(1.0), [1, 0], clock.process_noise(1.0), 1e-24)
    assert p[1, 1] == pytest.approx(math.sqrt(1e-22 * 1e-38), rel=1e-5, abs=0)


@pytest.mark.parametrize(("nt", "nr"), [(3, 2), (10, 5), (20, 10)])
@pytest.mark.parametrize("clocks", ["equal", "unequal", "no random walk"])
def test_arrays_on_which_scipy_fails(nt, nr, clocks):
    nodes = {
        "equal": [OCXO] * (nt + nr),
        "unequal": unequal_clocks(np.random.default_rng(nt), nt + nr),
        "no random walk": [OCXO, *[ClockModel(2.31e-21, 0.0)] * (nt + nr - 1)],
    }[clocks]
    system = (*dense_model(nodes[:nt], nodes[nt:], PERIOD_S), R_RAD2 * np.eye(nt * nr))
    p = strong_riccati(*system)
    residual, poles = residual_and_poles(p, *system)
    assert residual < 1e-10
    assert poles.max() < 1 + 1e-6
    if clocks == "equal" and nt > 3:
        assert p[0, 0] == pytest.approx({10: 0.0462364, 20: 0.0428464}[nt], rel=2e-6)


@pytest.mark.parametrize("hidden", ["one", "clock", "turning", "outside"])
def test_undetectable_systems_are_refused(hidden):
    f = block_diag([[0.5]], UNREACHABLE[hidden])
    t = ortho_group.rvs(len(f), random_state=1)
    with pytest.raises(ValueError, match="not detectable"):
        strong_riccati(t @ f @ t.T, t.T[:1], np.eye(len(f)), 1)


def test_a_hidden_mode_that_decays_is_accepted():
    p = strong_riccati(np.diag([2.0, 0.5]), [1, 0], np.diag([0.0, 3.0]), 1)
    assert p == pytest.approx(np.diag([3.0, 4.0]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(2), [1, 0, 0], np.eye(2), 1), "as many columns"),
        ((np.eye(2), np.eye(2), 1, np.eye(2)), "Q must have shape"),
        ((1, 1, -1, 1), "Q must be a covariance"),
        ((np.eye(2), np.eye(2), [[1, 1], [0, 1]], np.eye(2)), "symmetric"),
        ((1, 1, 1, 0), "R must be positive definite"),
        ((math.nan, 1, 1, 1), "finite"),
        ((1j, 1, 1, 1), "real"),
    ],
)
def test_bad_matrices_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        strong_riccati(*arguments)
