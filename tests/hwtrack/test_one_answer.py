"""Every tracker and command gives the same answer to the same question."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import hwtrack
from calibration.arrays import wrap_rad
from calibration.noise.calibrated import Horizon, TrackingModel
from calibration.noise.model import GaussMarkov
from hwtrack import ArrayTracker, NoiseModel, Periodic, Tracker
from tests.support.arrays import profile_of
from tests.support.links import CARRIER_HZ, CLOCK, LINK, R_RAD2, link, power_law, rms

TIME_S = np.arange(1500.0)
AT_REST = hwtrack.MotionModel(sensitivity_s2_m=(0.0,), direction=(0.0,))
RICH = NoiseModel(
    CLOCK, (GaussMarkov(30, 1e-5),), (GaussMarkov(3, 1e-4),), 1e-6, periodic=(Periodic(0.1, 0.1),)
)
OTHER = NoiseModel(
    CLOCK.scaled(0.3),
    (GaussMarkov(30, 4e-5), GaussMarkov(5, 1e-5)),
    periodic=(Periodic(0.2, 0.03, 0.01),),
)


def rich_profile(factor=1.0):
    tracking = TrackingModel(RICH, R_RAD2, (Horizon(1.0, factor),))
    return replace(profile_of(CLOCK, r_rad2=R_RAD2, carrier_hz=CARRIER_HZ), tracking=tracking)


def predictions(tracker, phase_rad):
    """Rows of the phase and its variance, stated before each point."""
    rows = []
    for time_s, point in zip(TIME_S, wrap_rad(phase_rad), strict=False):
        ahead = tracker.predict(time_s)
        rows.append([np.ravel(ahead.phase_rad)[0], np.ravel(ahead.variance_rad2)[0]])
        tracker.update(time_s, [[point]] if hasattr(tracker, "shape") else point)
    return np.array(rows)[20:].T


DOORS = {
    **{
        kind: lambda profile, kind=kind: ArrayTracker(
            [profile], [profile], R_RAD2, CARRIER_HZ, kind=kind, halve_links=True, robust=True
        )
        for kind in ("individual", "local", "unified")
    },
    "aided": lambda profile: hwtrack.AidedTracker.from_profile(profile, AT_REST, calibrated=False),
    "aided array": lambda profile: hwtrack.AidedArrayTracker(
        [profile], [profile], R_RAD2, CARRIER_HZ, motion=[None], halve_links=True, robust=True
    ),
}


@pytest.mark.parametrize("door", DOORS)
def test_each_tracker_uses_the_whole_of_a_profile(door):
    measured = link(200, rate=1.0)[1] + 0.14 * np.sin(math.tau * 0.1 * TIME_S[:200])
    whole = predictions(Tracker.from_profile(rich_profile(), calibrated=False), measured)
    ours = predictions(DOORS[door](rich_profile()), measured)
    assert ours[0] == pytest.approx(whole[0], abs=2e-3)
    assert ours[1] == pytest.approx(whole[1], rel=0.01)
    three_terms = predictions(Tracker(**LINK), measured)
    assert rms(three_terms[0] - measured[20:]) > 2 * rms(ours[0] - measured[20:])


@pytest.mark.parametrize("door", DOORS)
def test_each_tracker_meets_glitches_alike(door):
    measured = link(400, rate=1.0)[1]
    measured += 1.5 * (TIME_S[:400] == 100) - 0.9 * (TIME_S[:400] >= 200)
    measured += 0.6 * np.maximum(TIME_S[:400] - 299, 0)
    profile = profile_of(CLOCK, r_rad2=R_RAD2, carrier_hz=CARRIER_HZ)
    alone = predictions(Tracker.from_profile(profile, calibrated=False), measured)
    # Only while a jump is in doubt do the aided trackers differ: they do not lean towards it.
    apart = np.abs(predictions(DOORS[door](profile), measured)[0] - alone[0]) > 2e-3
    assert set(20 + np.flatnonzero(apart)) <= ({101, 201, 301, 302} if "aided" in door else set())


@pytest.mark.parametrize("door", ["link", "unified", "aided"])
def test_scatter_that_no_point_shows_is_stated_against_the_true_phase(door):
    plain, build = rich_profile(), DOORS.get(door, Tracker.from_profile)
    scattered = replace(plain, tracking=replace(plain.tracking, scatter_s2=0.02))
    variances = [predictions(build(each), link(30)[1])[1] for each in (plain, scattered)]
    assert variances[1] - variances[0] == pytest.approx(0.02)


def van_loan(model, interval_s):
    rates, diffusion = model.dynamics.rates, model.dynamics.diffusion
    both = expm(np.block([[-rates, diffusion], [0 * rates, rates.T]]) * interval_s)
    transition = both[len(rates) :, len(rates) :].T
    return transition, transition @ both[: len(rates), len(rates) :]


class NodeFilter:
    """The textbook filter on each node's own states, and each link's phase and frequency."""

    def __init__(self, transmitters, receivers):
        self.nodes, count = [*transmitters, *receivers], len(transmitters) * len(receivers)
        priors = [np.diag(node.dynamics.covariance).copy() for node in self.nodes]
        for node, prior in zip(self.nodes, priors, strict=True):
            prior[2 : 2 + node.drifts] = (2 * node.drift_hz) ** 2
        self.p = np.diag(np.concatenate([*priors, np.full(2 * count, 1e4)]))
        self.x, self.count = np.zeros(len(self.p)), count
        phases = block_diag(*(node.dynamics.observation for node in self.nodes))
        links = phases[: len(transmitters)] - phases[len(transmitters) :, None]
        self.h = np.hstack([links.reshape(count, -1), np.kron(np.eye(count), [1, 0])])

    def update(self, phase_rad):
        steps = [van_loan(node, 1.0) for node in self.nodes]
        f = block_diag(*(step[0] for step in steps), *[[[1, 1], [0, 1]]] * self.count)
        q = block_diag(*(step[1] for step in steps), np.zeros((2 * self.count,) * 2))
        seen = np.isfinite(phase_rad)
        h = self.h[seen]
        gain = np.linalg.solve(h @ self.p @ h.T + R_RAD2 * np.eye(len(h)), h @ self.p).T
        left = np.eye(len(self.p)) - gain @ h
        self.x = f @ (self.x + gain @ (phase_rad[seen] - h @ self.x))
        self.p = f @ (left @ self.p @ left.T + R_RAD2 * gain @ gain.T) @ f.T + q


@pytest.mark.parametrize("missed", [0.0, 0.15])
@pytest.mark.parametrize(
    ("kind", "transmitters", "receivers"),
    [
        ("unified", [RICH] * 3, [OTHER] * 2),
        ("unified", [RICH, OTHER, NoiseModel(CLOCK)], [RICH.scaled(2), OTHER]),
        ("local", [RICH, OTHER, RICH], [OTHER]),
    ],
)
def test_an_array_of_rich_clocks_equals_the_textbook_filter(kind, transmitters, receivers, missed):
    random = np.random.default_rng(3)
    nodes = np.array([link(60, seed=seed)[0] for seed in range(3 + len(receivers))])
    ours = ArrayTracker(transmitters, receivers, R_RAD2, CARRIER_HZ, kind=kind)
    plain = NodeFilter(transmitters, receivers)
    for k, time_s in enumerate(TIME_S[:60]):
        seen = nodes[:3, k] - nodes[3:, k, None] + random.normal(0, 0.01, ours.shape)
        seen[(random.random(ours.shape) < missed) & (k > 2)] = np.nan
        ours.update(time_s, seen)
        plain.update(seen.ravel())
    ahead, covariance = ours.predict(60.0), plain.h @ plain.p @ plain.h.T
    assert ahead.phase_rad.ravel() == pytest.approx(plain.h @ plain.x, abs=1e-4)
    assert ahead.covariance_rad2(0) == pytest.approx(covariance[:3, :3], rel=2e-3)
    assert not ours.findings


@pytest.mark.slow
def test_a_large_array_keeps_its_terms_through_missed_links_and_glitches():
    random, (senders, listeners) = np.random.default_rng(4), (16, 8)
    hum = np.sin(math.tau * 0.1 * TIME_S[:120] + random.uniform(0, 7, (24, 1)))
    nodes = np.array([link(120, seed=seed)[0] for seed in range(24)]) + 0.14 * hum
    tracker = ArrayTracker([RICH] * senders, [RICH] * listeners, R_RAD2, CARRIER_HZ, robust=True)
    scores = []
    for k, time_s in enumerate(TIME_S[:120]):
        true = nodes[:senders, k] - nodes[senders:, k, None]
        ahead = tracker.predict(time_s)
        scores.append((ahead.phase_rad - true) / np.sqrt(ahead.variance_rad2))
        seen = true + random.normal(0, 0.01, true.shape)
        seen[(random.random(true.shape) < 0.1) & (k > 2)] = np.nan
        seen[0, 0] = true[0, 0] + 2.0 * (k == 100)
        tracker.update(time_s, seen)
        assert np.argwhere(tracker.stray).tolist() == [[0, 0]] * (k == 100)
    assert 0.6 < rms(scores[30:]) < 1.1
    assert np.abs(scores[30:]).max() < 5


def test_an_array_too_large_for_the_whole_model_says_so():
    tracker = ArrayTracker([RICH] * 400, [RICH] * 100, R_RAD2, CARRIER_HZ)
    assert [finding["code"] for finding in tracker.findings] == ["model-simplified"]
    plain = ArrayTracker([CLOCK] * 400, [CLOCK] * 100, R_RAD2, CARRIER_HZ)
    for each in tracker, plain:
        each.update(0.0, np.zeros((100, 400)))
        each.update(1.0, np.zeros((100, 400)))
    assert tracker.predict(2.0).variance_rad2[0, 0] == plain.predict(2.0).variance_rad2[0, 0]


@pytest.mark.parametrize("aided", [False, True])
def test_unwrapped_phase_keeps_its_cycles_however_large_its_errors(aided):
    clock = CLOCK.scaled(1e8)
    measured = link(1500, clock, 1e4)[1] + 1e6
    options = {"r_rad2": 1e4, "carrier_hz": CARRIER_HZ, "wrapped": False, "robust": True}
    tracker = (
        hwtrack.AidedTracker(clock, AT_REST, **options) if aided else Tracker(clock, **options)
    )
    assert tracker.predict(0.0).band95_rad == math.inf
    run = tracker.update_many(TIME_S, measured)
    assert run.predicted_rad[2:] + run.error_rad[2:] == pytest.approx(measured[2:])
    assert rms(run.error_rad[2:] / np.sqrt(run.error_variance_rad2[2:])) == pytest.approx(1, 0.05)
    assert tracker.locked


def test_an_aided_tracker_takes_a_richer_model_without_a_jump():
    tracker = hwtrack.AidedTracker(CLOCK, AT_REST, r_rad2=R_RAD2, carrier_hz=CARRIER_HZ)
    tracker.update_many(TIME_S[:100], link(100, rate=2.0)[1])
    before = tracker.predict(99)
    tracker.set_noise(RICH, R_RAD2)
    assert vars(tracker.predict(99)) == pytest.approx(vars(before))


@pytest.fixture
def flickering(tmp_path):
    time_error_s = np.cumsum(1e-11 * power_law(6000, -1)) + 2e-12 * power_law(6000, 0, seed=1)
    time_error_s[2000] += 1e-8
    np.savetxt(tmp_path / "clock.txt", time_error_s)
    return "clock.txt", "--kind", "time", "--rate", 100, "--carrier", 10e6


@pytest.mark.slow
def test_commands_share_one_fit_and_one_forecast(cli, flickering):
    alone = cli("characterize", *flickering, "-o", "result", "--json").json
    beside = cli("compare", "clock.txt", *flickering, "--json").json["runs"][0]
    for term in "r_s2", "q1_s", "q2_hz":
        assert beside["fit"][term] == alone["fit"][term]
    planned = cli("plan", "result", "--null-depth", 20, "--json").json["longest"][0]
    assert planned["update_period_s"] == pytest.approx(alone["forecast"]["null_period_s"], 1e-3)
    for options, method in ((), "running-allan"), (("--profile", "result"), "profile"):
        summary = cli("track", *flickering, *options, "--json").stdout.splitlines()[-1]
        assert f'"method":"{method}"' in summary
