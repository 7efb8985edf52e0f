import numpy as np
import pytest
from filterpy.kalman import KalmanFilter as Peer

from calibration.clock import ClockModel
from hwtrack.tracking.kalman import KalmanFilter, correct, factored, propagate, workspace


def test_any_model_matches_filterpy():
    random = np.random.default_rng(0)
    root, row = random.standard_normal((5, 3)), random.standard_normal(5)
    peer, ours = Peer(5, 1), KalmanFilter(np.zeros(5), np.eye(5))
    peer.F, peer.Q, peer.H = random.standard_normal((5, 5)) / 2, root @ root.T, row[None]
    for measured in random.standard_normal(40):
        peer.predict()
        peer.update(measured, 0.3)
        ours.predict(peer.F, peer.Q)
        innovation = ours.update(row, measured, 0.3)
    assert innovation == pytest.approx((peer.y.item(), peer.S.item()))
    assert ours.state == pytest.approx(peer.x.ravel())
    assert ours.covariance == pytest.approx(peer.P)


def test_covariance_stays_positive_definite_at_any_scale():
    gains = []
    for unit in (1.0, 1e18):  # seconds, then nanoseconds
        clock = ClockModel(1e-22 * unit, 1e-28 * unit)
        step, row = (clock.transition(1), *factored(clock.process_noise(1))), np.array([1.0, 0.0])
        kalman = KalmanFilter([0, 0], np.diag([1, 1e-6]) * unit)
        for count in range(100_000):
            propagate(kalman.unit, kalman.diagonal, *step, workspace(2))
            correct(kalman.unit, kalman.diagonal, row, 1e-24 * unit, kalman.gain)
            if count < 100 or count % 1000 == 0:
                (a, b), (c, d) = kalman.covariance
                assert b == c
                assert min(a, a * d - b * c) > 0
        gains.append(kalman.gain)
    assert gains[0] == pytest.approx(gains[1], rel=1e-9)
    assert gains[0][1] == pytest.approx(1e-3, rel=0.02)  # about √(q2/q1)


def test_a_matrix_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match="transition must have shape"):
        KalmanFilter([0, 0], np.eye(2)).predict(np.eye(3), np.eye(2))
