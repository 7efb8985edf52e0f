import numpy as np

from calibration.fitting.hat import separate_deviations
from calibration.stability.deviation import deviation


def test_pairs_of_unequal_length_keep_the_marks_of_their_shared_taus():
    random = np.random.default_rng(0)
    pairs = [
        deviation(np.cumsum(random.normal(size=points)), 1.0, breaks=breaks, summed=True)
        for points, breaks in ((4000, np.arange(50, 4000, 97)), (1000, ()), (1000, ()))
    ]
    rows = separate_deviations(pairs, simultaneous=False)[0].rows()
    assert [row["bridged"] for row in rows] == [tau_s >= 64 for tau_s in pairs[1].tau_s]
