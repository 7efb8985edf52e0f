from dataclasses import replace

import allantools
import numpy as np
import pytest

from calibration.record import PhaseRecord
from hwtrack.analysis.bench.hat import three_cornered_hat
from tests.support.three_terms import sigmas_from, terms_of, three_term_record

TRUTH = [(1, 0.3, 2e-3), (1, 3, 1e-2), (2, 0.5, 3e-3)]


def pair_records(rng, points, simultaneous=True, truth=TRUTH):
    def clocks():
        return [three_term_record(rng, points, 1, *terms) for terms in truth]

    first = clocks()
    second, third = (first, first) if simultaneous else (clocks(), clocks())
    phases = (first[0] - first[1], second[1] - second[2], third[0] - third[2])
    return [PhaseRecord(phase, "s", 1.0) for phase in phases]


@pytest.mark.slow
@pytest.mark.parametrize("simultaneous", [True, False])
def test_intervals_cover_each_oscillators_noise(simultaneous):
    rng, errors = np.random.default_rng(0), []
    for _ in range(25):
        hat = three_cornered_hat(*pair_records(rng, 4000, simultaneous), taus=[1])
        assert hat.simultaneous == simultaneous
        for profile, truth in zip(hat.profiles, TRUTH, strict=True):
            errors += map(sigmas_from, terms_of(profile.fit), truth)
    assert 0.6 < np.mean(np.array(errors) < 1) < 0.8


def test_deviations_agree_with_allantools():
    records, taus = pair_records(np.random.default_rng(1), 5000), [1, 4, 16]
    hat = three_cornered_hat(*records, taus=taus)
    phases = [record.phase for record in records]
    for corner, ours in enumerate(hat.deviations):
        turned = phases[corner:] + phases[:corner]
        _, expected, _, _ = allantools.three_cornered_hat_phase(*turned, 1, taus, allantools.oadev)
        np.testing.assert_allclose(ours.value, expected, rtol=1e-9)
        assert np.all((ours.low < ours.value) & (ours.value < ours.high))


def test_a_much_quieter_oscillator_gets_upper_bounds():
    truth = [(0, 0, 0), *TRUTH[1:]]
    hat = three_cornered_hat(*pair_records(np.random.default_rng(2), 4000, truth=truth))
    assert all(term.is_upper_bound for term in terms_of(hat.profiles[0].fit))
    assert np.mean(hat.deviations[0].low == 0) > 0.8
    assert any("negative" in warning for warning in hat.warnings)


def test_records_must_share_a_period():
    ab, bc, ca = pair_records(np.random.default_rng(3), 100)
    with pytest.raises(ValueError, match="same --period"):
        three_cornered_hat(ab, bc, PhaseRecord(ca.phase, "s", 2.0))


def test_a_step_in_one_pair_is_reported_and_left_out_of_the_profiles():
    ab, bc, ca = pair_records(np.random.default_rng(4), 4000)
    plain = three_cornered_hat(ab, bc, ca)
    hat = three_cornered_hat(replace(ab, phase=ab.phase + 200 * (ab.time_s > 1500)), bc, ca)
    assert "steps" not in [finding["code"] for finding in plain.findings]
    assert hat.findings[0]["code"] == "steps"
    assert hat.findings[0]["message"].startswith("AB: ")
    assert hat.simultaneous
    assert hat.profiles[0].fit.q1_s.value == pytest.approx(plain.profiles[0].fit.q1_s.value, 0.05)
    assert hat.deviations[0].value[3] > 2 * plain.deviations[0].value[3]


def with_channel_noise(rng, records, sigma):
    return [replace(each, phase=each.phase + rng.normal(0, sigma, len(each))) for each in records]


@pytest.mark.slow
def test_the_covariance_sees_through_the_channels_noise():
    rng, truth = np.random.default_rng(5), [(0, 1, 0), (0, 2, 0), (0, 4, 0)]
    records = with_channel_noise(rng, pair_records(rng, 20_000, truth=truth), 2.0)
    records[1] = replace(records[1], phase=-records[1].phase)
    hat, plain = (three_cornered_hat(*records, name, [1, 4]) for name in ("gcodev", "oadev"))
    for own, (_, q1, _) in zip(hat.deviations, truth, strict=True):
        assert np.all(np.abs(own.value - np.sqrt(q1 / own.tau_s)) < 1.5 * (own.high - own.low))
    assert plain.deviations[0].value[0] > 2.5
    expected = allantools.gcodev(records[0].phase, records[1].phase, taus=[1, 4])[1]
    np.testing.assert_allclose(hat.deviations[1].value, expected, rtol=1e-9)
    assert list(hat.to_json()["oscillators"][0]["stability"]) == ["gcodev"]
    records[2].phase[700:720] = np.nan
    gapped = three_cornered_hat(*records, "gcodev", [1, 4])
    np.testing.assert_allclose(gapped.deviations[1].value, expected, rtol=0.02)


def test_the_covariance_refuses_separate_records():
    ab, bc, ca = pair_records(np.random.default_rng(6), 3000, simultaneous=False)
    with pytest.raises(ValueError, match="no noise in common"):
        three_cornered_hat(ab, bc, ca, "gcodev")
    with pytest.raises(ValueError, match="from 2000 to 3000 points"):
        three_cornered_hat(ab, bc, ca.part(0, 2000), "gcodev")
