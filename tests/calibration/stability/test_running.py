import pickle

import numpy as np
import pytest

from calibration.fitting.fit import StepwiseFit
from calibration.phase_filter import PhaseFilter
from calibration.stability.deviation import deviation
from calibration.stability.running import RunningAllan
from tests.support.three_terms import filtered_record, sigmas_from, terms_of, three_term_record

PHASE = three_term_record(np.random.default_rng(0), 20_000, 0.5, 1, 1, 1e-3)


def fed(*parts, **options):
    running = RunningAllan(0.5, **options)
    for part in parts:
        running.add(part)
    return running


def test_follows_the_overlapping_deviation():
    ours, whole = fed(PHASE).deviation(), deviation(PHASE, 0.5)
    np.testing.assert_allclose(ours.value[:4], whole.value[:4], rtol=1e-12)
    np.testing.assert_allclose(ours.value[:11], whole.value[:11], rtol=0.02)
    widths = (ours.high / ours.low - 1) / (whole.high / whole.low - 1)
    np.testing.assert_allclose(widths[:10], 1, atol=0.3)


@pytest.mark.parametrize("memory_s", [None, 300])
def test_does_not_depend_on_how_points_arrive(memory_s):
    parts = [*PHASE[:50], [], *np.split(PHASE[50:], [1, 700, 701, 9999])]
    whole, pieces = (fed(*each, memory_s=memory_s).deviation() for each in ([PHASE], parts))
    np.testing.assert_allclose(pieces.value, whole.value, rtol=1e-9)


def test_a_skip_equals_missing_points():
    skipping = fed(PHASE[:3001])
    skipping.skip(777)
    skipping.add(PHASE[3778:])
    holed = fed(PHASE[:3001], np.full(777, np.nan), PHASE[3778:])
    np.testing.assert_allclose(skipping.deviation().value, holed.deviation().value, rtol=1e-12)


def test_no_term_spans_a_restart():
    running = fed(PHASE[:5000])
    running.restart()
    running.add(PHASE[5000:] + 1e5)
    expected = deviation(PHASE, 0.5, breaks=[5000]).value
    np.testing.assert_allclose(running.deviation().value[:4], expected[:4], rtol=1e-9)


def test_memory_stays_small():
    running = fed(*[PHASE] * 30)
    running.skip(10**12)
    assert len(pickle.dumps(running)) < 12_000


def test_old_terms_fade():
    recent = fed(100 * PHASE[:10_000], PHASE[10_000:], memory_s=200).deviation()
    assert recent.value[0] == pytest.approx(deviation(PHASE, 0.5).value[0], rel=0.1)


def test_starts_empty():
    running = fed([0.0, 1.0])
    assert running.deviation().rows() == []
    with pytest.raises(ValueError, match="too short"):
        StepwiseFit(running).result()


def test_the_fit_knows_the_filter():
    filter, truth = PhaseFilter(0.5, 0.25), (0.2, 1, 1e-3)
    phase = filtered_record(np.random.default_rng(1), 20_000, filter, 0.5, *truth)
    fit = StepwiseFit(fed(phase), filter).result()
    assert fit.adequate
    for estimate, value in zip(terms_of(fit), truth, strict=True):
        assert estimate.low > 0.7 * estimate.value
        assert sigmas_from(estimate, value) < 3
