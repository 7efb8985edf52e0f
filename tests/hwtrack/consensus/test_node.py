import math
from itertools import islice

import numpy as np
import pytest
from numpy.linalg import inv

from hwtrack.consensus.batch import iterate
from hwtrack.consensus.graph import components, linked, metropolis_weights, random_graph
from hwtrack.consensus.node import FUSIONS, Belief, Covariance2x2, measured
from hwtrack.consensus.oscillators import DRAWS, Conditions, about_mean_rad, spread_rad

PAPER = Conditions()


def matrices(covariance):
    frequency, cross, phase = covariance
    return np.moveaxis(np.array([[frequency, cross], [cross, phase]]), [0, 1], [-2, -1])


def papers_iteration(algorithm, weights, means, covariances, measurements, q, noises):
    """Equations 7 to 11 as printed, with phase on a line."""
    omega, u = inv(covariances + q), inv(noises)
    vectors = omega @ means[..., None] + u @ measurements[..., None]
    information = omega + u
    if algorithm in ("KF-HCMCI", "HA-DKF"):
        vectors = np.einsum("nm,mij->nij", weights, vectors)
        information = np.einsum("nm,mij->nij", weights, information)
    covariances = inv(information)
    means = (covariances @ vectors)[..., 0]
    if algorithm != "KF-HCMCI":
        means = weights @ means
    if algorithm in ("KF-DFPC", "HA-DKF"):
        covariances = np.einsum("nm,mij->nij", weights**2, covariances)
    return means, covariances


def ring(nodes):
    return metropolis_weights(linked(nodes, [(n, (n + 1) % nodes) for n in range(nodes)]))


def at_phases(phase_rad):
    return measured(None, 0 * phase_rad, phase_rad, PAPER.process_noise, PAPER.measurement_noise)


@pytest.mark.parametrize("algorithm", FUSIONS)
def test_near_agreement_a_step_is_the_papers_even_with_unequal_noise(algorithm):
    random, nodes = np.random.default_rng(0), 7
    weights = metropolis_weights(random_graph(nodes, 0.5, random))
    means, measurements = random.normal((500, 2), (100, 0.002), (2, nodes, 2))
    prior = Covariance2x2(*(random.uniform(1, 2, (3, nodes)) * [[1e4], [0.1], [1e-4]]))
    noise = Covariance2x2(*(random.uniform(1, 9, (3, nodes)) * [[1e5], [0], [1e-4]]))
    belief = Belief(*means.T, np.ones(nodes), prior)
    belief = measured(belief, *measurements.T, PAPER.process_noise, noise)
    for fuse in FUSIONS[algorithm]:
        belief = fuse(belief, belief, weights)
    q = matrices(PAPER.process_noise)
    expected, covariances = papers_iteration(
        algorithm, weights, means, matrices(prior), measurements, q, matrices(noise)
    )
    np.testing.assert_allclose(belief.frequency_hz, expected[:, 0], atol=1e-2)
    np.testing.assert_allclose(belief.phase_rad, expected[:, 1], atol=1e-6)
    np.testing.assert_allclose(matrices(belief.covariance), covariances, rtol=1e-9)


@pytest.mark.parametrize("algorithm", FUSIONS)
def test_phases_either_side_of_the_cut_meet_there(algorithm):
    belief = at_phases(np.radians([179.0, -179.0]))
    for fuse in FUSIONS[algorithm]:
        belief = fuse(belief, belief, np.full((2, 2), 0.5))
    np.testing.assert_allclose(np.abs(belief.phase_rad), math.pi)


def test_a_ring_that_starts_a_full_turn_around_does_not_stay_twisted():
    """Averaging wrapped differences would hold this for ever."""
    nodes, weights = 16, ring(16)
    belief = at_phases(math.tau * np.arange(nodes) / nodes + 0.01 * (np.arange(nodes) == 0))
    for _ in range(300):
        belief = measured(belief, *belief[:2], PAPER.process_noise, PAPER.measurement_noise)
        for fuse in FUSIONS["HA-DKF"]:
            belief = fuse(belief, belief, weights)
    assert np.abs(about_mean_rad(belief.phase_rad)).max() < 1e-3


def test_the_bounds_and_the_floor_are_the_reference_ones():
    assert PAPER.measurement_errors == pytest.approx((12328, 0.002), rel=1e-4)
    assert Conditions(bounds="textbook").measurement_errors == pytest.approx(
        (123.3, 0.0447), rel=1e-3
    )
    assert math.degrees(PAPER.floor_rad) == pytest.approx(1.28, abs=0.005)


@pytest.mark.parametrize("bounds", ["printed", "textbook"])
def test_a_complete_graph_sits_on_the_floor(bounds):
    random, weights = np.random.default_rng(0), metropolis_weights(~np.eye(50, dtype=bool))
    conditions = Conditions(bounds=bounds)
    steps = iterate(
        "DKF", conditions, lambda: random.standard_normal((DRAWS, 50)), lambda _: weights
    )
    spreads = [spread_rad(*state, 1e-4) for state in islice(steps, 1, 200)]
    assert np.mean(spreads) == pytest.approx(PAPER.floor_rad, rel=0.03)


def test_metropolis_weights_of_a_path():
    expected = [[2, 1, 0], [1, 1, 1], [0, 1, 2]]
    np.testing.assert_allclose(3 * metropolis_weights(linked(3, [(0, 1), (1, 2)])), expected)


def test_random_graphs_are_connected_and_have_the_stated_share_of_links():
    graph = random_graph(20, 0.2, np.random.default_rng(0))
    assert graph.sum() == 2 * 38
    assert np.linalg.eigvalsh(np.diag(graph.sum(axis=0)) - graph)[1] > 1e-6
    assert components(linked(5, [(0, 3), (1, 2), (2, 4)])) == [[0, 3], [1, 2, 4]]
    with pytest.raises(ValueError, match="disconnected"):
        random_graph(20, 0.05, np.random.default_rng(0))
