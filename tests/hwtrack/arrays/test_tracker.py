import copy
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibration.arrays import wrap_rad
from calibration.clock import ClockModel
from hwtrack import ArrayTracker
from hwtrack.arrays.covariance import unified
from hwtrack.arrays.covariance.equal import EqualCovariance
from hwtrack.arrays.covariance.nodes import NodeCovariance
from tests.support.arrays import (
    CARRIER_HZ,
    OCXO,
    PERIOD_S,
    R_RAD2,
    PlainFilter,
    TrueArray,
    profile_of,
    unequal_clocks,
)

KINDS = ("unified", "local", "individual")


def equal_array(nt, nr, seed=0, r_rad2=R_RAD2, **options):
    clocks = [OCXO] * nt, [OCXO] * nr
    truth = TrueArray(np.random.default_rng(seed), *clocks)
    return ArrayTracker(*clocks, r_rad2, CARRIER_HZ, **options), truth


def run(tracker, truth, steps, absent=None, missed=0.0, r_rad2=R_RAD2):
    """Each update's prediction errors, in the standard deviations that the tracker stated."""
    scores = []
    for _ in range(steps):
        time_s = truth.time_s + PERIOD_S
        prediction = tracker.predict(time_s)
        error_rad = wrap_rad(prediction.phase_rad - truth.phase_at(time_s))
        scores.append(error_rad / np.sqrt(prediction.variance_rad2))
        observed_rad = wrap_rad(truth.observe(time_s, r_rad2, missed))
        if absent is not None:
            observed_rad[absent] = np.nan
        tracker.update(time_s, observed_rad)
    return np.array(scores)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture
def large(monkeypatch):
    """Treat small arrays as large ones are treated."""
    monkeypatch.setattr(unified, "MOST_DENSE_LINKS", 0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    nt=st.integers(1, 4),
    nr=st.integers(1, 4),
    clocks=st.sampled_from(["equal", "equal on each side", "unequal"]),
    r=st.sampled_from(["one", "each link's", "changing"]),
    missed=st.sampled_from([0.0, 0.0, 0.1, 0.4]),
)
def test_each_tracker_equals_a_plain_dense_filter(kind, seed, nt, nr, clocks, r, missed):
    rng = np.random.default_rng(seed)
    drawn = unequal_clocks(rng, nt + nr)
    sides = {
        "equal": ([OCXO] * nt, [OCXO] * nr),
        "equal on each side": (drawn[:1] * nt, drawn[-1:] * nr),
        "unequal": (drawn[:nt], drawn[nt:]),
    }[clocks]
    r_rad2 = 0.003 if r == "one" else rng.uniform(0.001, 0.01, (nr, nt))
    tracker = ArrayTracker(*sides, r_rad2, CARRIER_HZ, kind=kind)
    plain, truth = PlainFilter(*sides, kind), TrueArray(rng, *sides)
    # Two full updates first, so that no gap is long enough to lose a turn.
    times_s = np.cumsum(rng.uniform(0.05, 0.15, 14))
    for step, time_s in enumerate(times_s):
        now_r_rad2 = rng.uniform(0.001, 0.01, (nr, nt)) if r == "changing" else None
        used_r_rad2 = r_rad2 if now_r_rad2 is None else now_r_rad2
        observed_rad = truth.observe(time_s, used_r_rad2, missed * (step > 1))
        tracker.update(time_s, wrap_rad(observed_rad), r_rad2=now_r_rad2)
        plain.update(time_s, observed_rad, used_r_rad2)
        if step:
            ours = tracker.predict(time_s + 0.1)
            phase_rad, covariance = plain.predict(time_s + 0.1)
            assert np.abs(wrap_rad(ours.phase_rad - phase_rad)).max() < 1e-4
            assert ours.variance_rad2 == pytest.approx(np.einsum("mnmn->mn", covariance), rel=1e-4)
            assert ours.covariance_rad2(nr - 1) == pytest.approx(covariance[-1, :, -1], abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_links_may_start_late_and_receivers_report_in_turn(kind):
    rng = np.random.default_rng(3)
    sides = unequal_clocks(rng, 3), unequal_clocks(rng, 3)
    tracker = ArrayTracker(*sides, R_RAD2, CARRIER_HZ, kind=kind)
    plain, truth = PlainFilter(*sides, kind), TrueArray(rng, *sides)
    for step in range(30):
        observed_rad = truth.observe(0.05 * step, missed=0.15)
        observed_rad[np.arange(3) != step % 3] = np.nan
        tracker.update(truth.time_s, wrap_rad(observed_rad))
        plain.update(truth.time_s, observed_rad, R_RAD2)
    ours, (phase_rad, covariance) = tracker.predict(1.6), plain.predict(1.6)
    assert np.abs(wrap_rad(ours.phase_rad - phase_rad)).max() < 1e-4
    assert ours.variance_rad2 == pytest.approx(np.einsum("mnmn->mn", covariance), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "expected"), [("unified", 0.0462364), ("individual", 0.0605023)])
def test_it_starts_itself_and_nears_the_steady_state(kind, expected):
    tracker, truth = equal_array(10, 5, kind=kind)
    scores = run(tracker, truth, 2000)
    assert tracker.predict(truth.time_s + PERIOD_S).variance_rad2 == pytest.approx(
        np.full((5, 10), expected), rel=1.5e-3
    )
    assert rms(scores[2:]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_a_link_missed_at_the_start_takes_its_alias_from_the_others(kind):
    sides = [OCXO] * 6, [OCXO] * 4
    truth = TrueArray(np.random.default_rng(8), *sides)
    truth.nodes[[0, 6], 1] = math.tau * 0.6, -math.tau * 0.6  # 0.3 of a turn in each period
    tracker = ArrayTracker(*sides, R_RAD2, CARRIER_HZ, kind=kind)
    run(tracker, truth, 1)
    run(tracker, truth, 3, absent=(0, 0))
    assert np.abs(run(tracker, truth, 30)[1:]).max() < 4.5


def test_what_is_not_known_yet_is_stated_as_unknown():
    tracker, _ = equal_array(2, 1)
    assert tracker.predict(0.0).variance_rad2.min() > 100
    tracker.update(0.0, [[1.0, np.nan]])
    assert tracker.predict(0.0).phase_rad[0, 0] == 1.0
    assert tracker.predict(0.0).variance_rad2[0, 0] == pytest.approx(R_RAD2, rel=1e-5)
    assert tracker.predict(0.0).variance_rad2[0, 1] > 100
    assert tracker.predict(PERIOD_S).variance_rad2.min() > 100


def test_frequencies_tens_of_kilohertz_apart_are_taken_from_outside():
    rng = np.random.default_rng(4)
    sides = [OCXO] * 3, [OCXO] * 2
    truth = TrueArray(rng, *sides, offset_hz=40e3)
    guess_hz = truth.links(1) / math.tau + rng.normal(0, 0.05, (2, 3))
    tracker = ArrayTracker(*sides, R_RAD2, CARRIER_HZ, frequency_hz=guess_hz, frequency_sd_hz=0.05)
    tracker.update(0.0, wrap_rad(truth.observe(0.0)))
    first = tracker.predict(PERIOD_S).variance_rad2
    added = 2 * (math.tau * CARRIER_HZ) ** 2 * OCXO.process_noise(PERIOD_S)[0, 0]
    assert first == pytest.approx(R_RAD2 + added + (math.tau * 0.05 * PERIOD_S) ** 2, rel=1e-5)
    assert rms(run(tracker, truth, 200)) == pytest.approx(1, abs=0.1)
    prediction = tracker.predict(truth.time_s)
    error_hz = prediction.frequency_hz - truth.links(1) / math.tau
    assert np.all(np.abs(error_hz) < 4 * np.sqrt(prediction.frequency_variance_hz2))
    assert prediction.frequency_variance_hz2.max() < 0.03**2


@pytest.mark.parametrize("absent", [np.s_[:, 1], np.s_[2], np.s_[:]])
@pytest.mark.parametrize("size", ["small", "large"])
def test_nodes_drop_out_and_return(absent, size, request):
    if size == "large":
        request.getfixturevalue("large")
    tracker, truth = equal_array(6, 4)
    run(tracker, truth, 40)
    run(tracker, truth, 200, absent)
    assert tracker.predict(truth.time_s).variance_rad2[absent].min() > 10
    scores = run(tracker, truth, 60)[1:]
    assert rms(scores) == pytest.approx(1, abs=0.15)
    assert np.abs(scores).max() < 5


@pytest.mark.parametrize("node", [1, 7])
def test_a_node_that_returns_half_a_turn_off_does_not_split_its_links(node):
    tracker, truth = equal_array(6, 4)
    run(tracker, truth, 40)
    absent = np.s_[:, node] if node < 6 else np.s_[node - 6]
    run(tracker, truth, 80, absent)
    error_rad = tracker.predict(truth.time_s + PERIOD_S).phase_rad - truth.phase_at(
        truth.time_s + PERIOD_S
    )
    truth.nodes[node, 0] += (math.pi + wrap_rad(error_rad)[absent][0]) * (1 if node < 6 else -1)
    tracker.update(truth.time_s, wrap_rad(truth.observe(truth.time_s)))
    after_rad = wrap_rad(tracker.predict(truth.time_s).phase_rad - truth.phase_at(truth.time_s))
    assert np.abs(after_rad).max() < 0.4


@pytest.mark.parametrize("kind", [*KINDS, "large"])
def test_a_restarted_node_may_have_new_channels_and_a_new_frequency(kind, request):
    if kind == "large":
        request.getfixturevalue("large")
    tracker, truth = equal_array(6, 4, kind=kind.replace("large", "unified"))
    run(tracker, truth, 100)
    truth.nodes[2] = [1.0, math.tau * 12_345.0]
    truth.channel_rad[:, 2] = [3.0, -1.0, 0.5, -2.5]
    tracker.restart(transmitter=2, frequency_hz=truth.links(1)[:, 2] / math.tau + 0.3)
    assert tracker.predict(truth.time_s).variance_rad2[:, 2].min() > 100
    scores = run(tracker, truth, 100)[2:]
    assert rms(scores) == pytest.approx(1, abs=0.1)
    assert np.abs(scores).max() < 5


@pytest.mark.slow
def test_a_wandering_channel_is_followed_when_it_is_declared():
    errors = {}
    for name, channel in [("static", None), ("wandering", ClockModel(1.3e-22, 0.0))]:
        tracker, truth = equal_array(4, 4, channel=channel)
        scores = []
        for _ in range(1000):
            truth.channel_rad += truth.rng.normal(0, 0.032, (4, 4))
            scores.append(run(tracker, truth, 1))
        errors[name] = rms(scores[500:])
    assert errors["wandering"] == pytest.approx(1, abs=0.06)
    assert errors["static"] > 1.15


@pytest.mark.parametrize("missed", [0.0, 0.2])
@pytest.mark.parametrize("size", ["small", "large"])
def test_nearly_exact_measurements_do_no_harm(missed, size, request):
    if size == "large":
        request.getfixturevalue("large")
    rng = np.random.default_rng(5)
    sides = unequal_clocks(rng, 4), unequal_clocks(rng, 3)
    tracker, truth = ArrayTracker(*sides, 1e-12, CARRIER_HZ), TrueArray(rng, *sides)
    scores = run(tracker, truth, 600, missed=missed, r_rad2=1e-12)
    assert rms(scores[10:]) == pytest.approx(1, abs=0.06)


def test_large_arrays_with_missed_links_stay_close_to_the_dense_filter(large):
    rng = np.random.default_rng(6)
    sides = unequal_clocks(rng, 12), unequal_clocks(rng, 8)
    tracker = ArrayTracker(*sides, R_RAD2, CARRIER_HZ)
    plain, truth = PlainFilter(*sides), TrueArray(rng, *sides)
    for step in range(30):
        observed_rad = truth.observe(step * PERIOD_S, missed=0.05)
        tracker.update(truth.time_s, wrap_rad(observed_rad))
        plain.update(truth.time_s, observed_rad, R_RAD2)
    ours, (phase_rad, covariance) = tracker.predict(7.5), plain.predict(7.5)
    variance_rad2 = np.einsum("mnmn->mn", covariance)
    assert 0 < rms(wrap_rad(ours.phase_rad - phase_rad) / np.sqrt(variance_rad2)) < 0.03
    assert ours.variance_rad2 == pytest.approx(variance_rad2, rel=0.06)


@pytest.mark.parametrize(("nt", "nr"), [(30, 10), (8, 5), (4, 1)])
def test_the_fastest_form_returns_after_missed_links(nt, nr):
    tracker, truth = equal_array(nt, nr)
    run(tracker, truth, 60)
    undisturbed = copy.deepcopy((tracker, truth))
    run(tracker, truth, 2, missed=0.3)
    assert not isinstance(tracker._covariance.form, EqualCovariance)
    steps = 100 if nt * nr > unified.MOST_DENSE_LINKS else 500
    scores = run(tracker, truth, steps)
    assert isinstance(tracker._covariance.form, EqualCovariance)
    assert rms(scores) == pytest.approx(1, abs=0.06)
    run(*undisturbed, steps + 2)
    ours, theirs = (t.predict(truth.time_s).variance_rad2 for t in (tracker, undisturbed[0]))
    assert ours == pytest.approx(theirs, rel=0.01 if steps == 100 else 3e-4)


def test_a_steady_r_for_each_link_needs_no_dense_filter():
    r_rad2 = np.random.default_rng(7).uniform(0.001, 0.05, (3, 4))
    tracker, truth = equal_array(4, 3, r_rad2=r_rad2)
    assert rms(run(tracker, truth, 100, r_rad2=r_rad2)[2:]) == pytest.approx(1, abs=0.15)
    assert isinstance(tracker._covariance.form, NodeCovariance)


def test_magnitudes_are_averaged_apart_from_phase():
    tracker = ArrayTracker([OCXO] * 2, [OCXO], R_RAD2, CARRIER_HZ, magnitude_time_s=1 / math.log(2))
    tracker.update(0.0, [[0.5, 0.0]], magnitude=[[2.0, np.nan]])
    tracker.update(1.0, [[0.5, 0.0]], magnitude=[[5.0, np.nan]])
    expected = [[(2 * 0.5 + 5) / 1.5 * np.exp(0.5j), 1.0]]
    assert tracker.predict(1.0).channel == pytest.approx(np.array(expected))


def test_update_returns_innovations_and_leaves_its_arguments_alone():
    tracker, _ = equal_array(2, 1)
    for time_s in (0.0, 1.0):
        tracker.update(time_s, [[3.1, 0.0]])
    observed_rad = np.array([[-3.1, np.nan]])
    innovation_rad = tracker.update(2.0, observed_rad, r_rad2=[[R_RAD2, np.nan]])
    assert innovation_rad == pytest.approx(np.array([[0.083185, np.nan]]), abs=1e-6, nan_ok=True)
    assert np.array_equal(observed_rad, [[-3.1, np.nan]], equal_nan=True)


def settled_variance(transmitters, receivers, **options):
    tracker = ArrayTracker(transmitters, receivers, R_RAD2, CARRIER_HZ, **options)
    for step in range(20):
        tracker.update(step * PERIOD_S, np.zeros(tracker.shape))
    prediction = tracker.predict(20 * PERIOD_S)
    assert prediction.covariance_rad2(0).diagonal() == pytest.approx(prediction.variance_rad2[0])
    return prediction.variance_rad2


def test_a_links_profile_is_halved_only_on_request():
    link, alone = profile_of(OCXO + OCXO), profile_of(OCXO, oscillators=1)
    with pytest.raises(ValueError, match=r"transmitters\[1\] describes a link.*halve_links"):
        settled_variance([alone, link], [alone])
    expected = settled_variance([OCXO] * 2, [OCXO])
    assert settled_variance([alone, link], [link], halve_links=True) == pytest.approx(expected)


def test_profiles_calibrate_the_stated_variance():
    modest = profile_of(OCXO, oscillators=1, variance_factor=0.25)
    plain = settled_variance([OCXO] * 2, [OCXO])
    assert settled_variance([modest] * 2, [modest]) == pytest.approx(plain / 4)
    assert settled_variance([modest, OCXO], [OCXO]) == pytest.approx(plain * [0.625, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: t.update(2.0, np.zeros((3, 2))), r"\(receivers, transmitters\) = \(2, 3\)"),
        (lambda t: t.update(2.0, np.ones((2, 3), complex)), "must be real"),
        (lambda t: t.update(2.0, np.full((2, 3), np.inf)), "infinite"),
        (lambda t: t.update(2.0, [[np.inf, -np.inf, 0]] * 2), "infinite"),
        (lambda t: t.update(0.5, np.zeros((2, 3))), "before the last update"),
        (lambda t: t.update(math.nan, np.zeros((2, 3))), "finite"),
        (lambda t: t.update(2.0, np.zeros((2, 3)), r_rad2=0), "r_rad2 must be a positive"),
        (lambda t: t.update(2.0, np.zeros((2, 3)), magnitude=-1), "magnitude"),
        (lambda t: t.predict(0.5), "before the last update"),
        (lambda t: t.restart(receiver=2), "no receiver 2"),
        (lambda t: t.restart(receiver=1, frequency_hz=[1, 2]), "1 or 3 finite"),
        (lambda t: ArrayTracker([], [OCXO], 1, 1), "one clock for each node"),
        (lambda t: ArrayTracker([OCXO], [1e-21], 1, 1), "ClockModel or a Profile"),
        (lambda t: ArrayTracker([OCXO], [OCXO], 1, 1, kind="joint"), "unified, local"),
        (lambda t: ArrayTracker([OCXO], [OCXO], [1, 2], 1), "r_rad2 must be one real"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    tracker, truth = equal_array(3, 2)
    run(tracker, truth, 4)
    before = tracker.predict(3.0)
    with pytest.raises(ValueError, match=message):
        call(tracker)
    assert np.array_equal(tracker.predict(3.0).variance_rad2, before.variance_rad2)
    assert np.array_equal(tracker.predict(3.0).phase_rad, before.phase_rad)
